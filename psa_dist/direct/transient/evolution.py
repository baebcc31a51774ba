"""Carries the law of a chain through spans of constant load. Times are in the chain's unit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from psa_dist.direct.transient import steps
from psa_dist.direct.transient.region import FRONTIER, WANTED, Array, Labeller, TransientRegion
from psa_dist.direct.transient.settling import Law, Settling
from psa_dist.measures.uniformization import poisson_range, poisson_weights
from psa_dist.systems.chain import Chain
from psa_dist.systems.states import Numbers

_MOST_SPAN_STEPS = 6000  # a longer stretch is cut, so that starting a span again costs little
_HEADROOM = 1.15  # of the clock's rate, after a new state has proved too fast for it
_SMALL = 2000  # states, up to which a region is not worth tidying
_LEAST_STEPS, _CALL_WORK = 12, 2_000_000  # of one call of the kernel: steps, and steps times states
_EXPLORED_AT_ONCE = 4096  # states, between two checks of the memory
_NO_TRACE = np.zeros((0, 0))

Check = Callable[[int, int], None]  # takes the bytes in use, and the work since its last call


class Cuts(NamedTuple):
    """What a step may cut off: see steps.py."""

    share: float
    faint: float
    least: float
    is_tilted: bool = False
    may_lift: bool = False  # whether every state has a like one with a customer more in each queue


class Tracing(NamedTuple):
    """Asks for the arrivals of a stretch, as they come."""

    spare_rate: float  # by which the clock runs faster
    last: float  # only for so long before the end does it matter when a customer comes


class Trace(NamedTuple):
    """What arrivals find in one span: `rates[step, label - first_label]`, at load 1.

    A span in which the time of arrival does not matter has one row, and a clock rate of 0.
    """

    start: float  # after the beginning of the stretch
    duration: float
    clock_rate: float
    first_label: int
    rates: Array


@dataclass
class Stretch:
    """What a stretch leaves behind, beside the region's vector `mean` of the time average."""

    moved: float = 0.0  # these two are probabilities: see steps.py
    dropped: float = 0.0
    steps: int = 0
    unsettled: float = 0.0  # the relative error from taking the law to stand still
    traces: list[Trace] = field(default_factory=list)


class RegionTooLarge(Exception):
    """The law is spread over more states than can be held."""


class Evolution:
    """`check` is called every few milliseconds, and may raise to stop the work.

    `settling` makes the test of whether a long stretch has reached its steady state.
    """

    def __init__(
        self,
        chain: Chain,
        law: Law,
        labeller: Labeller | None,
        settling: Callable[[], Settling],
        check: Check,
    ) -> None:
        self._labeller, self._settling, self._check = labeller, settling, check
        self.restart(chain, law)

    def restart(self, chain: Chain, law: Law) -> None:
        self.region = TransientRegion(chain, law.states.take(slice(None)), self._labeller)
        self.region.of_states["law"][:] = law.chances
        self.region.explore(np.arange(len(law.chances), dtype=np.int32))

    @property
    def law(self) -> Law:
        chances = self.region.of_states["law"]
        held = np.flatnonzero(chances > 0)
        return Law(self.region.states.take(held), chances[held])

    def advance(
        self, load: float, duration: float, cuts: Cuts, tracing: Tracing | None = None
    ) -> Stretch:
        """A `duration` of infinity ends in the steady state, and leaves no time average."""
        if len(self.region) > _SMALL:
            self.region.tidy()
        own, stretch = self.region.of_states, Stretch()
        own["mean"][:] = 0
        if tracing is None:
            self._carry(stretch, load, 0.0, duration, cuts, None)
        else:
            # A second span has a Poisson tail of its own, which a short stretch does not repay.
            early = duration - tracing.last if 2 * tracing.last < duration else 0.0
            if early:
                self._carry(stretch, load, 0.0, early, cuts, None)
                stretch.traces.append(Trace(0.0, early, 0.0, 0, self.found("mean")[None] / early))
            self._carry(stretch, load, early, duration - early, cuts, tracing.spare_rate)
        own["mean"][:] /= own["mean"].sum()
        self.region.check_traps()
        return stretch

    def _carry(
        self,
        stretch: Stretch,
        load: float,
        start: float,
        duration: float,
        cuts: Cuts,
        spare_rate: float | None,
    ) -> None:
        """Through a part of a stretch. With a `spare_rate`, the arrivals are traced."""
        own, settling, done, spans = self.region.of_states, self._settling(), 0.0, 0
        while done < duration:
            span = self._span(load, duration - done, cuts, spare_rate)
            own["mean"][:] += own["span_mean"] * (span.duration / own["span_mean"].sum())
            stretch.moved += float(span.cut_off[steps.MOVED])
            stretch.dropped += float(span.cut_off[steps.DROPPED]) + span.neglected
            stretch.steps += len(span.poisson)
            if spare_rate is not None:
                stretch.traces.append(span.trace_from(start + done))
                self._check(sum(trace.rates.nbytes for trace in stretch.traces), 0)
            done = duration if span.duration == duration - done else done + span.duration
            spans += 1
            # The law is compared after 1, 2, 4, 8, ... spans, while that can still save work.
            if spans.bit_count() == 1 and 3 * done < duration and settling.has_settled(self.law):
                stretch.unsettled += settling.distance
                if duration == inf:
                    break
                # Customers who stay into the next stretch must arrive in spans that are traced.
                still = duration - done * (1 if spare_rate is None else 2)
                own["mean"][:] += own["law"] * still
                if spare_rate is not None:
                    found = self.found("law")[None]
                    stretch.traces.append(Trace(start + done, still, 0.0, 0, found))
                done = duration if spare_rate is None else done + still

    def found(self, vector: str) -> Array:
        """The rate of arrivals at load 1 by their labels, under one of the region's vectors."""
        arrivals = self.region.arrivals
        flows = self.region.of_states[vector][arrivals["source"]] * arrivals["rate"]
        return np.bincount(arrivals["label"], flows)

    def _span(self, load: float, left: float, cuts: Cuts, spare_rate: float | None) -> "_Span":
        own, headroom = self.region.of_states, 1.0
        while True:
            fastest = float((own["exit0"] + load * own["exit1"]).max()) + (spare_rate or 0.0)
            rate = max(headroom * fastest, 1 / left) or 1.0
            count = left * rate / _MOST_SPAN_STEPS
            duration = left / ceil(count) if count < 1e6 else _MOST_SPAN_STEPS / rate
            span = _Span(self.region, cuts, load, rate, duration, spare_rate)
            if span.run(self._check):
                break
            headroom = _HEADROOM
        if not own["end"].sum() > 0.5:  # no state had the share of its level that the cuts ask for
            raise RegionTooLarge
        own["law"][:] = own["end"] / own["end"].sum()
        return span


def step_weights(mean: float, neglected: float) -> Array:
    """For each step: its weight in the time average and in the law at the end, and its chance."""
    counts = range(poisson_range(mean).stop)
    chances = poisson_weights(mean, counts)
    at_least = np.cumsum(chances[::-1])[::-1]
    weights = np.column_stack([at_least[1:] / mean, chances[:-1], at_least[:-1]])
    weights[np.cumsum(weights[:, 1]) < neglected / 2, 1] = 0
    return weights[: np.count_nonzero(at_least > neglected / 2)]


class _Span:
    """A part of a stretch, with one Poisson clock."""

    def __init__(
        self,
        region: TransientRegion,
        cuts: Cuts,
        load: float,
        rate: float,
        duration: float,
        spare_rate: float | None,
    ) -> None:
        self._region, self._cuts, self._load, self._rate = region, cuts, load, rate
        self._spare_rate, self.duration = spare_rate, duration
        self.neglected = max(100 * cuts.least, 1e-30)
        self.poisson = step_weights(rate * duration, self.neglected)
        self.counters, self.cut_off = np.zeros(2, np.int64), np.zeros(2)
        self.levels = np.zeros((0, steps.COLUMNS))
        self.trace, self.first_label = _NO_TRACE, 0
        self._wanted, self._low = np.zeros(0, np.int32), 0
        own = region.of_states
        own["now"][:] = own["law"]
        own["next"][:] = own["end"][:] = own["span_mean"][:] = 0
        own["degree"][own["degree"] == WANTED] = FRONTIER
        self._prepare(np.flatnonzero(own["degree"] >= 0).astype(np.int32))

    def run(self, check: Check) -> bool:
        """False if the region grew by a state that is left faster than the clock ticks."""
        region, counters = self._region, self.counters
        own, moves = region.of_states, region.of_moves
        while counters[steps.STEP] < len(self.poisson):
            more, first = max(_CALL_WORK // len(region), _LEAST_STEPS), int(counters[steps.STEP])
            steps.take_steps(
                counters,
                self.cut_off,
                min(first + more, len(self.poisson)),
                (own["now"], own["next"], own["span_mean"], own["end"]),
                (own["first"], own["degree"], own["stay"]),
                (moves["target"], moves["chance"], moves["rate"], moves["label"]),
                (own["level"], own["unevenness"]),
                self.levels,
                self._low,
                self._cuts[:4],
                self.poisson,
                self._wanted,
                self.trace,
                self.first_label,
            )
            check(
                region.nbytes + self.trace.nbytes, int(counters[steps.STEP] - first) * len(region)
            )
            wanted, counters[steps.WANTED_COUNT] = self._wanted[: counters[steps.WANTED_COUNT]], 0
            if self._cuts.may_lift and (own["level"][wanted] == region.top_level).any():
                wanted = np.union1d(wanted, region.lifted())
            for start in range(0, len(wanted), _EXPLORED_AT_ONCE):
                check(region.nbytes, 0)
                new = region.explore(wanted[start : start + _EXPLORED_AT_ONCE])
                fastest = (own["exit0"][new] + self._load * own["exit1"][new]).max()
                if fastest + (self._spare_rate or 0.0) > self._rate * (1 + 1e-14):
                    return False
                self._prepare(new)
        return True

    def trace_from(self, start: float) -> Trace:
        seen = np.flatnonzero(self.trace.any(axis=0))
        low, stop = (int(seen[0]), int(seen[-1]) + 1) if len(seen) else (0, 0)
        rates = self.trace[:, low:stop] if len(seen) else np.zeros((len(self.poisson), 0))
        return Trace(start, self.duration, self._rate, self.first_label + low, rates)

    def _prepare(self, new: Numbers) -> None:
        """Give these states their chances, and make room for all that they reach."""
        region = self._region
        own, moves = region.of_states, region.of_moves
        rows = (own["first"], own["degree"], own["stay"])
        steps.set_chances(
            new, rows, moves["rate"], moves["scales"], moves["chance"], self._load, self._rate
        )
        self._low = int(own["level"].min())
        if more := region.top_level + 1 - len(self.levels):
            self.levels = np.vstack([self.levels, np.zeros((more, steps.COLUMNS))])
        if len(self._wanted) < len(region):
            self._wanted = np.zeros(2 * len(region), np.int32)
        if self._spare_rate is not None and len(labels := region.arrivals["label"]):
            low, stop = int(labels.min()), int(labels.max()) + 1
            if stop - low > self.trace.shape[1]:
                wider, offset = np.zeros((len(self.poisson), stop - low)), self.first_label - low
                if self.trace.size:
                    wider[:, offset : offset + self.trace.shape[1]] = self.trace
                self.trace, self.first_label = wider, low
