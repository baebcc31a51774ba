"""The operations of intrinsics.py and long_float.py, imported only when a kernel is compiled."""

from importlib import import_module
from typing import Any

LANES = 8  # fixed, so that every processor adds in the same order


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    home = "long_float" if name == "long_fma" else "intrinsics"
    return getattr(import_module(f"psa_dist.kernels.{home}"), name)
