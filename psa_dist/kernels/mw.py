"""The operations that kernels call. Their modules need numba, so they load only to compile."""

from importlib import import_module
from typing import Any

LANES = 8  # fixed, so that every processor adds in the same order


def __getattr__(name: str) -> Any:
    for home in () if name.startswith("_") else ("intrinsics", "rows", "long_float"):
        if hasattr(module := import_module(f"psa_dist.kernels.{home}"), name):
            return getattr(module, name)
    raise AttributeError(name)
