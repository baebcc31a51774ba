"""Coupled queues by the power-series algorithm: the whole load curve, with error estimates."""

from importlib import import_module
from typing import Any

from psa_dist.version import __version__ as __version__

# Loaded on first use, so that `psa-dist --help` does not wait for numba and Dask.
_HOMES = {
    "ConvergenceWarning": "errors",
    "Estimate": "solution",
    "InputError": "errors",
    "Plan": "planning",
    "Polling": "models.polling",
    "ShortestQueue": "models.shortest_queue",
    "Solution": "solution",
    "epsilon_table": "series.epsilon",
    "open": "api",
    "plan": "api",
    "read_model": "reading.model_file",
    "solve": "api",
}

__all__ = sorted(set(_HOMES) - {"open"})  # `import *` must not hide the built-in open


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psa_dist' has no attribute {name!r}")
    return getattr(import_module(f"psa_dist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
