"""The operations that kernels call. Their modules need numba, so they load only to compile."""

from typing import Any

from psa_dist.series.kernels.formats import LANES as LANES


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        from psa_dist.series.kernels import intrinsics, long_float, quads, rows

        for module in (intrinsics, rows, quads, long_float):
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(name)
