"""The multi-word operations of intrinsics.py, which is imported only when a kernel is compiled."""

from importlib import import_module
from typing import Any

LANES = 8  # fixed, so that every processor adds in the same order


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module("psa_dist.kernels.intrinsics"), name)
