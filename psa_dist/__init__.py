"""Coupled queues by the power-series algorithm: the whole load curve, with error estimates."""

from importlib import import_module
from typing import Any

from psa_dist import aliases
from psa_dist.version import __version__ as __version__

aliases.install()

# Loaded on first use, so that `psa-dist --help` does not wait for numpy and Dask.
_HOMES = {
    "Bounds": "analysis.bounds",
    "ClockedSwitch": "models.clocked_switch",
    "CommonQueue": "models.common_queue",
    "ConvergenceWarning": "errors",
    "CoupledProcessors": "models.coupled_processors",
    "CustomModel": "models.custom",
    "Estimate": "results.values",
    "FitWarning": "errors",
    "InputError": "errors",
    "LoadBalancer": "models.load_balancer",
    "LongestQueue": "models.longest_queue",
    "Plan": "results.plan",
    "Polling": "models.polling",
    "ShortestQueue": "models.shortest_queue",
    "Sizing": "analysis.sizing",
    "Slotted": "models.slotted",
    "Solution": "results.solution",
    "UnusedFieldWarning": "errors",
    "Verification": "analysis.verification",
    "bounds": "analysis.bounds",
    "compare": "analysis.comparison",
    "distribution": "analysis.distribution",
    "epsilon_table": "series.acceleration.epsilon",
    "fit": "analysis.fitting.traffic",
    "heavy_traffic": "analysis.asymptotics",
    "light_traffic": "analysis.asymptotics",
    "many_hosts": "analysis.many_hosts",
    "open": "api",
    "plan": "api",
    "plot": "results.plotting.plots",
    "read_model": "models.model_file",
    "size": "analysis.sizing",
    "solve": "api",
    "study": "analysis.studies.study",
    "timeline": "analysis.timelines.timeline",
    "verify": "analysis.verification",
}

__all__ = sorted(set(_HOMES) - {"open"})  # `import *` must not hide the built-in open


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psa_dist' has no attribute {name!r}")
    return getattr(import_module(f"psa_dist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
