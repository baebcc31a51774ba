"""Relative doubts about all results of a system with buffers. The constants are empirical.

Far from light traffic, approximants can agree for a hundred orders on a system that lacks one of
the buffers. Their spread does not show that, but a comparison of different sums does.
"""

from functools import partial
from math import inf

from psa_dist.models.polling.measures import PollingMeasures
from psa_dist.models.polling.stability import stability
from psa_dist.series.measure import Measure, Number, Point

_SAFETY = 10.0
_ROUGH = 0.3  # a relative error above which a ratio is no yardstick for others


def probes(measures: PollingMeasures) -> dict[str, Measure]:
    system = measures.system
    if system.is_lossless:
        return {}
    found = {"buffers": partial(_overlooked, measures)}
    for j in system.queues:
        if j not in system.unbounded:
            found[f"flow at queue {j + 1}"] = partial(_imbalance, measures, j)
        elif stability(system).limit is None:
            found[f"stability of queue {j + 1}"] = partial(_past_pole, measures, j)
    return {name: Measure(doubt) for name, doubt in found.items()}


def _unresolved(name: str, at: Point) -> float:
    """The error of a mean, if that is large beside it."""
    error = at.error(name)
    return 0.0 if error < _ROUGH * at.mean(name) else error


def _overlooked(measures: PollingMeasures, at: Point) -> Number:
    """Approximants that overlook a buffer also overlook an added term of the same size."""
    gap = at.mean("customers_and_full", pole=measures.pole) - measures.customers(at)
    unknown = 0.0
    for j, station in enumerate(measures.stations):
        if station.buffer:
            gap -= station.buffer * at.mean(f"blocked:{j}")
            unknown += station.buffer * _unresolved(f"blocked:{j}", at)
    return _SAFETY * abs(gap) + unknown


def _imbalance(measures: PollingMeasures, j: int, at: Point) -> Number:
    """Formulas divide by the throughput, so it must be known at least roughly."""
    gap = measures.utilization(j, at) / at.mean(f"serving:{j}") - 1
    return inf if _unresolved(f"admitted:{j}", at) else _SAFETY * abs(gap)


def _past_pole(measures: PollingMeasures, j: int, at: Point) -> Number:
    """An estimated limit can miss a quiet queue's weak pole, past which its mean is negative."""
    waiting = measures.waiting(j, at)
    return 0.0 if waiting > at.error(f"waiting:{j}", pole=1) else inf
