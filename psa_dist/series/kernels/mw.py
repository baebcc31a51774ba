"""The operations that kernels call. Their modules need numba, so they load only to compile."""

from types import ModuleType
from typing import Any

from psa_dist.runtime.compiled.jit import before_compiling
from psa_dist.series.kernels.formats import LANES as LANES


@before_compiling
def _modules() -> tuple[ModuleType, ...]:
    from psa_dist.series.kernels import intrinsics, long_float, quads, rows, selection

    return intrinsics, rows, quads, long_float, selection


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        for module in _modules():
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(name)
