"""One run of the chain through a schedule, with given cuts."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from psa_dist.analysis.timelines.customers import (
    Customers,
    Doubt,
    follows_customers,
    horizon_of,
    is_of_arrivals,
)
from psa_dist.analysis.timelines.measures import (
    Sum,
    TimelineMeasures,
    figure_of,
    known_sum,
    sums_of,
)
from psa_dist.analysis.timelines.schedule import PERIODIC, STEADY, Schedule
from psa_dist.direct.transient.evolution import Cuts, Evolution, RegionTooLarge, Stretch, Tracing
from psa_dist.direct.transient.region import Array, weights_of
from psa_dist.direct.transient.remaining import Passed, time_spent
from psa_dist.direct.transient.settling import Law, Settling
from psa_dist.runtime import running_job
from psa_dist.runtime.clusters.base import OutOfTime
from psa_dist.series.driver.request import Tolerance
from psa_dist.series.measure import Measure
from psa_dist.systems.chain import Chain
from psa_dist.systems.generator import generator
from psa_dist.systems.states import States

_ROUNDING = 4e-16  # relative, of one step
_MARGIN = 2.0  # a path that was cut off may weigh more than any state that was kept
_PEAK_BYTES = 2.5  # times those of the region, while it grows or is tidied
_OF_ONE_QUEUE = ("@arrivals:", "@waits:", "@sojourns:")


class TooSlow(Exception):
    """The run has taken more work than it may."""


class TimelineBudget:
    """Stops a run for time, memory or work. Work counts states times steps."""

    def __init__(self, most_work: float = inf) -> None:
        self.work, self._most_work, self._allowance = 0, most_work, running_job.current()

    def __call__(self, used_bytes: int, work: int) -> None:
        running_job.check_stop()
        self.work += work
        if time.monotonic() > self._allowance.deadline:
            raise OutOfTime
        if _PEAK_BYTES * used_bytes > (self._allowance.memory or inf):
            raise RegionTooLarge
        if self.work > self._most_work:
            raise TooSlow


class Seen(NamedTuple):
    """Of one interval."""

    sums: dict[str, Sum]
    moved: float  # since the last one
    reach: int  # the later intervals whose servers matter to its customers


class Walk:
    """`cuts` has an entry for each interval."""

    def __init__(
        self,
        schedule: Schedule,
        names: Sequence[str],
        cuts: Sequence[Cuts],
        tolerance: Tolerance,
        budget: TimelineBudget,
    ) -> None:
        self._schedule, self._cuts, self._budget = schedule, cuts, budget
        self._catalogue = TimelineMeasures(schedule)
        self.measures: Mapping[str, Measure] = self._catalogue.named(names)
        self._reads = {name: sums_of(measure) for name, measure in self.measures.items()}
        self._sums = list(dict.fromkeys(name for each in self._reads.values() for name in each))
        self._weights = [name for name in self._sums if not name.startswith("@")]
        self._precision = (tolerance.rtol or min(tolerance.atol, 1e-6)) / 30
        self.faint = min(tolerance.atol / self._precision, 1e-6)
        self._settling = partial(Settling, self._precision, self.faint, schedule.is_plain_pool)
        self.doubt, self._most = Doubt(), dict.fromkeys(self._weights, 1.0)
        self._longest_line, self._moved, self._key = 1, 0.0, schedule.chain_key(0)
        self._queues = sorted(
            {int(name.partition(":")[2]) for name in self._sums if name.startswith(_OF_ONE_QUEUE)}
        )
        self._passed: list[Passed] = []
        chain = schedule.chain(0)
        self._visited = States(chain.lattice.queues)
        labeller = (
            schedule.labels if schedule.pool and any(map(is_of_arrivals, self._sums)) else None
        )
        self._evolution = Evolution(chain, at_rest(chain), labeller, self._settling, budget)

    @property
    def law(self) -> Law:
        return self._evolution.law

    def go_to(self, k: int, law: Law | None = None) -> None:
        """Take the chain of interval k, and this law or else the present one."""
        if (key := self._schedule.chain_key(k)) != self._key or law is not None:
            self._evolution.restart(self._schedule.chain(k), self.law if law is None else law)
            self._key = key

    def figures(self, sums: Mapping[str, Sum]) -> list[Sum]:
        return [figure_of(each, self._reads[name], sums) for name, each in self.measures.items()]

    def all_intervals(self, told: Callable[[int], None]) -> Iterator[Seen]:
        """From the schedule's start."""
        schedule, count = self._schedule, len(self._schedule)
        if schedule.start == STEADY:
            self.settle()
        if schedule.start != PERIODIC and not self._queues:
            for k in range(count):
                yield self.interval(k)
                told(k + 1)
            return
        settling, days = self._settling(), 0
        while True:
            self._passed, seen, days, before = [], [], days + 1, self.doubt.moved
            for k in range(count):
                seen.append(self.interval(k))
                told(k + 1)
            if schedule.start != PERIODIC or (
                not days & days - 1 and settling.has_settled(self.law)
            ):
                break
        seen[0] = seen[0]._replace(moved=seen[0].moved + before * (days > 1))
        if self._queues:
            self._add_times(seen)
        rest = settling.distance if schedule.start == PERIODIC else 0.0
        for each in seen:
            yield each._replace(sums={k: _widened(x, rest) for k, x in each.sums.items()})

    def settle(self) -> None:
        """Go to the steady state of the first interval."""
        self.go_to(0)
        self._advance(0, self._schedule.chain_load(0), inf, is_kept=False)

    def interval(self, k: int, is_frozen: bool = False) -> Seen:
        """Go through interval k and its gap. If `is_frozen`, its customers keep its servers."""
        schedule, tracing = self._schedule, None
        self.go_to(k)
        if schedule.traffic[k] and not is_frozen and any(map(follows_customers, self._sums)):
            tracing = self._tracing(k)
        stretch = self._advance(k, schedule.chain_load(k), schedule.durations[k], tracing)
        sums, reach = self._state_sums(), 0
        if schedule.pool and (asked := [name for name in self._sums if is_of_arrivals(name)]):
            found = self._evolution.found("mean")
            self._longest_line = max(self._longest_line, 1 + len(found) // schedule.lines)
            customers = Customers(
                schedule, k, found, stretch.traces, self.doubt, self._longest_line, self._precision
            )
            sums |= {name: customers.sum(name) for name in asked}
            reach = customers.reach
        for name in self._sums:
            if (known := known_sum(schedule, k, name)) is not None:
                sums[name] = Sum(known, 0.0, 0.0)
        if schedule.gaps[k]:
            self._advance(k, 0.0, schedule.gaps[k])
        moved, self._moved = self._moved, 0.0
        return Seen(sums, moved, reach)

    def _tracing(self, k: int) -> Tracing | None:
        """None unless the servers change later. A new customer's own rate must fit the clock."""
        schedule = self._schedule
        if schedule.pool is None:
            return None
        roster = schedule.roster(k, 0)
        if roster.steady_pieces() == len(roster.ends):
            return None
        speed, horizon = float(schedule.speeds[k]), max(map(horizon_of, self._sums))
        return Tracing(max(1.0, float(schedule.quittings[k]) / speed), horizon * speed)

    def _advance(
        self,
        k: int,
        load: float,
        duration: float,
        tracing: Tracing | None = None,
        is_kept: bool = True,
    ) -> Stretch:
        evolution, duration = self._evolution, float(duration * self._schedule.speeds[k])
        first = self._among_visited("law") if self._queues and is_kept else None
        stretch = evolution.advance(load, duration, self._cuts[k], tracing)
        self.doubt.moved += stretch.moved
        self._moved += stretch.moved
        self.doubt.dropped += stretch.dropped
        self.doubt.relative += _ROUNDING * stretch.steps
        self.doubt.unsettled(stretch.unsettled)
        if first is not None:
            mean = self._among_visited("mean")
            self._passed.append(Passed(evolution.region.chain, load, duration, first, mean))
        return stretch

    def _state_sums(self) -> dict[str, Sum]:
        region, sums = self._evolution.region, {}
        held = np.flatnonzero(region.of_states["mean"] > 0).astype(np.int32)
        law = region.of_states["mean"][held]
        for name, weights in weights_of(region.chain, region.states, self._weights, held).items():
            self._most[name] = max(self._most[name], _MARGIN * float(np.abs(weights).max()))
            rounding = self.doubt.relative * 2 * float(law @ np.maximum(-weights, 0))
            sums[name] = self.doubt.around(float(law @ weights), self._most[name], rounding)
        return sums

    def _among_visited(self, vector: str) -> Array:
        region = self._evolution.region
        held = np.flatnonzero(region.of_states[vector] > 0)
        places = self._visited.add(region.states.lengths[held], region.states.phases[held])
        return np.bincount(places, region.of_states[vector][held])

    def _add_times(self, seen: Sequence[Seen]) -> None:
        """Outside a pool, a customer's times need the whole run, and then one backwards."""
        schedule = self._schedule
        self._advance(len(schedule) - 1, 0.0, inf)
        places = np.arange(len(schedule)) + np.append(0, np.cumsum(schedule.gaps > 0)[:-1])
        for j in self._queues:
            weights = f"length:{j}", self._catalogue.served_weight(j)
            spent = time_spent(self._passed, self._visited, *weights, self._budget)
            for each, own in zip(seen, (spent[place] for place in places), strict=True):
                most, rounding = _MARGIN * own.most_time, _ROUNDING * own.most_time
                each.sums[f"@arrivals:{j}"] = self.doubt.around(own.arrivals, own.most_arrivals)
                each.sums[f"@sojourns:{j}"] = self.doubt.around(own.sojourn, most, rounding)
                each.sums[f"@waits:{j}"] = self.doubt.around(own.wait, most, rounding)


def _widened(found: Sum, relative: float) -> Sum:
    more = relative * abs(found.value) if relative else 0.0
    return Sum(found.value, found.floor + more, found.bound + more)


def at_rest(chain: Chain) -> Law:
    """The empty system, with its phases as they stand after a long time without arrivals."""
    empty = np.zeros((chain.phases, chain.lattice.queues), np.int32)
    if chain.phases == 1:
        return Law(States.of(empty), np.ones(1))
    from scipy.sparse.csgraph import breadth_first_order

    rates = generator(chain, States.of(empty, np.arange(chain.phases))).q0
    phases = breadth_first_order(rates != 0, chain.rest_phase, return_predecessors=False)
    balance = rates[phases][:, phases].toarray().T
    balance[0] = 1
    chances = np.linalg.solve(balance, np.eye(len(phases))[0])
    return Law(States.of(empty[: len(phases)], phases), np.maximum(chances, 0))
