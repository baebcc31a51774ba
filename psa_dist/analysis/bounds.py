"""Proven bounds on the means of identical shortest queues."""

import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.methods.question import checked_loads, checked_model
from psa_dist.models.base import Model
from psa_dist.models.load_balancer import LoadBalancer
from psa_dist.models.shortest_queue import ShortestQueue
from psa_dist.proof.certificate import Interval, means
from psa_dist.proof.refine import BoundRefinement, Obstacle
from psa_dist.results.values import json_row
from psa_dist.runtime.clusters.threads import IDLE_BYTES, USABLE, machine_memory
from psa_dist.series.driver.request import Tolerance
from psa_dist.systems.pool import Host, Pool
from psa_dist.text.checks import duration, memory_size, whole
from psa_dist.text.digits import MISSED, load_text, outwards, rounded_up
from psa_dist.text.results import describe, unit_notes
from psa_dist.text.table import Displayed, Table

_MARGIN = 0.99  # of the tolerance. The rest is for the rounding of the last step
_OBSTACLES = {
    Obstacle.TIME: "the time ran out: raise max_time, or loosen rtol",
    Obstacle.MEMORY: "a larger chain would not fit: raise max_memory, or loosen rtol",
    Obstacle.ROUNDING: "rounding allows no narrower ones: loosen rtol or atol",
}


@dataclass(frozen=True, repr=False)
class Bounds(Displayed, Mapping[str, Interval]):
    """Made by `bounds`. It maps each mean to a pair `(lower, upper)` that holds the true value.

    `reason` says why the pairs are wider than the tolerance, if they are. They hold all the same.
    """

    model: Model
    load: float
    reason: str | None
    _intervals: Mapping[str, Interval]
    _tolerance: Tolerance
    _shapes: int = field(compare=False)

    def __getitem__(self, name: str) -> Interval:
        return self._intervals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._intervals)

    def __len__(self) -> int:
        return len(self._intervals)

    @property
    def converged(self) -> bool:
        """Whether every pair is as narrow as was asked."""
        return all(map(self._is_narrow, self.values()))

    def _is_narrow(self, pair: Interval) -> bool:
        return pair.upper - pair.lower <= self._tolerance.allowed(pair.lower)

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        rows = [
            {
                "load": self.load,
                "measure": name,
                **pair._asdict(),
                "converged": self._is_narrow(pair),
            }
            for name, pair in self.items()
        ]
        about = {"model": self.model.to_dict()} | self.model._unit_field()
        return about | {"results": list(map(json_row, rows))}

    def _table(self) -> Table:
        table = table_of([self])
        return replace(table, notes=[*table.notes, *filter(None, [self.reason])])


def table_of(found: Sequence[Bounds]) -> Table:
    """The bounds of one model at several loads."""
    rows = [
        [
            load_text(each.load),
            name,
            *outwards(*pair),
            _relative_width(pair) + MISSED * (not each._is_narrow(pair)),
        ]
        for each in found
        for name, pair in each.items()
    ]
    notes = ["These bounds are proven: each true value lies between its two figures."]
    if not all(each.converged for each in found):
        notes.append(f"{MISSED} wider than the tolerance")
    header, model = ["load", "measure", "lower", "upper", "relative width"], found[0].model
    return Table(describe(model), header, rows, notes + unit_notes(model))


def _relative_width(pair: Interval) -> str:
    return rounded_up((pair.upper - pair.lower) / pair.lower) if pair.lower > 0 else "-"


def bounds(
    model: Model,
    load: float | str | None = None,
    rtol: float = 1e-4,
    *,
    arrival_rate: float | str | None = None,
    atol: float = 1e-12,
    workers: int | None = None,
    max_memory: int | str | None = None,
    max_time: float | str | None = None,
) -> Bounds:
    """Intervals that are proven to hold `mean_customers`, `mean_wait` and `mean_sojourn`.

    The model must be identical shortest queues without a capacity. Give the `load`, or the total
    `arrival_rate`. The work goes on until each interval is at most `atol + rtol * lower` wide. If
    `max_time` or `max_memory` ends it first, the intervals are wider and still true, and a
    `ConvergenceWarning` says so. It runs on this machine, on at most two of `workers` threads.
    """
    started, (queues, rate) = time.monotonic(), shortest_queues(model)
    loads = checked_loads(model._parts(), load, arrival_rate)
    if len(loads) > 1:
        raise InputError(f"bounds takes one load, and got {len(loads)}: call it once for each")
    load, tolerance = loads[0], Tolerance.checked(rtol, atol)
    threads = (os.cpu_count() or 1) if workers is None else whole("workers", workers, 1, 100_000)
    memory = memory_size("max_memory", max_memory) or USABLE * machine_memory()
    seconds = duration("max_time", max_time)
    offered = queues * load

    def allowed(waiting: float) -> float:
        """The width in the number waiting at which all three means are narrow enough."""
        for_wait = tolerance.rtol * waiting + tolerance.atol * offered * rate
        return _MARGIN * min(for_wait, tolerance.allowed(waiting + offered))

    deadline = inf if seconds is None else started + seconds
    outcome = BoundRefinement(queues, load, allowed, deadline, memory - IDLE_BYTES, threads).run()
    intervals = means(queues, load, rate, outcome.waiting)
    found = Bounds(model, load, None, intervals, tolerance, outcome.shapes)
    if found.converged:
        return found
    why = _OBSTACLES[outcome.obstacle or Obstacle.ROUNDING]
    reason = (
        f"the bounds at load {load_text(load)} hold, but are wider than the tolerance, as {why}"
    )
    warnings.warn(reason, ConvergenceWarning, stacklevel=2)
    return replace(found, reason=reason)


def shortest_queues(model: Model) -> tuple[int, float]:
    """The number of queues and their service rate. The proof covers no other system.

    The whole description is compared, so a field that is added to it later is refused too.
    """
    pool = checked_model(model)._parts().reference
    if type(model) in (ShortestQueue, LoadBalancer) and isinstance(pool, Pool):
        host = pool.kinds[0]
        plain = Pool(((Host(host.rate, weight=host.weight), pool.count),))
        if pool in (plain, plain.simplified()):
            return pool.count, host.rate
    raise InputError(
        f"no bounds can be proven for {describe(model)}: give identical shortest queues with "
        "Poisson arrivals, one exponential server each and no capacity, or use solve, which "
        "estimates its errors"
    )
