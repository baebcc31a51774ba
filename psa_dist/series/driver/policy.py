"""Decides what to improve next. It reads only the series, so a resumed solve decides alike.

The order and the precision are settled first, while the spread cap is small and a sweep is cheap. A
cap on the longest queue comes first instead, since one that is too low also slows the series. The
constants are empirical.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import ceil, inf, log, nan
from typing import NamedTuple

from psa_dist.series.driver.cap_error import NO_CAP
from psa_dist.series.driver.evidence import Assessment, Evidence
from psa_dist.series.driver.request import MOST_CAP, Request
from psa_dist.series.driver.schedule import Refinement, RefinementSchedule

MOST_CHOSEN_ORDER = 3000  # a user may fix a higher one. The client's work grows with its square
_SERIES_SHARE = 0.5  # of the tolerance, when the cap's error needs the rest
_LEAST_GROWTH, _MOST_GROWTH = 1.04, 1.6  # of the order in one step
_LARGE_STATES = 300_000  # from here on the lattice may only double in one step
_HEAD_START = 4.0
_OVERDUE_ORDER = 400
_RESTART = 0.7  # of the stalled order, since more precision needs fewer terms
_UNASSESSED = Assessment(nan, inf, 0.0, NO_CAP)


class _Stall(NamedTuple):
    """A sign that rounding has stopped the series."""

    rounding: float  # is at least this share of the error,
    growth: float  # and this many times the order
    gain: float  # did not divide the error by this much


_STALLS = (_Stall(0.85, 1.1, 1.2), _Stall(0.2, 1.3, 4.0))
_FINAL_STALLS = (_Stall(0.2, 1.7, 4.0),)  # with no precision left to try


class Miss(NamedTuple):
    """A result outside its tolerance."""

    load: float
    measure: str
    found: Assessment
    allowed: float

    def _times_allowed(self, error: float) -> float:
        return error / self.allowed if self.allowed > 0 else inf if error else 0.0

    @property
    def excess(self) -> float:
        return self._times_allowed(self.found.error)

    @property
    def series_excess(self) -> float:
        return self._times_allowed(self.found.series_error) / _SERIES_SHARE

    @property
    def cap_excess(self) -> float:
        return self._times_allowed(self.found.cap.error) / (1 - _SERIES_SHARE)

    @property
    def missing_terms(self) -> float:
        """As a share of the order, to which the digits are about proportional."""
        return self.terms_to_go(_HEAD_START)

    def terms_to_go(self, head_start: float) -> float:
        """The same, for a series whose error at order 0 is exp(head_start) times its value."""
        if not 1 < self.series_excess < inf:
            return float(self.series_excess > 1)
        digits = log(max(abs(self.found.value) / self.found.series_error, 1.0))
        return log(self.series_excess) / max(digits + head_start, 1.0)

    @property
    def missing_caps(self) -> float:
        """An overestimate, since the ratio falls as the cap grows."""
        if not 1 < self.cap_excess < inf:
            return float(self.cap_excess > 1)
        return log(self.cap_excess) / -log(min(max(self.found.cap.ratio, 1e-9), 0.75))

    @property
    def foreseen_caps(self) -> int | None:
        """A best guess, or None while the series is too rough to show the cap's error."""
        excess, ratio, caps = self.cap_excess, self.found.cap.ratio, 0
        if excess > 1 and (self.series_excess > excess or not 0 < ratio < 0.8 or excess == inf):
            return None
        while excess > 1:  # the error is the next step times the next ratio, and a small one falls
            fall = min(max(2 * ratio, 0.2), 1)
            excess, ratio, caps = excess * ratio * fall**2, ratio * fall, caps + 1
        return caps


def misses_of(
    request: Request, evidence: Evidence, loads: Iterable[float], deadline: float = inf
) -> list[Miss]:
    misses = []
    for load in loads:
        for name, measure in request.measures.items():
            if load >= measure.valid_below[0]:
                continue  # no refinement would help
            found = evidence.assess_by(deadline, measure, load) or _UNASSESSED
            allowed = request.tolerance.allowed(found.value)
            if not found.error <= allowed:
                misses.append(Miss(load, name, found, allowed if allowed < inf else 0.0))
    return misses


class Policy:
    def __init__(self, schedule: RefinementSchedule) -> None:
        self._schedule = schedule
        self._history: dict[Refinement, float] = {}  # the worst excess of the series
        self.obstacles: list[str] = []  # why the last call had no further steps to offer

    def steps(
        self, refinement: Refinement, misses: Sequence[Miss], has_overflowed: bool
    ) -> Iterator[Refinement]:
        """The refinements to try next, best first."""
        self.obstacles = []
        slow = [miss for miss in misses if miss.series_excess > 1]
        capped = [miss for miss in misses if miss.cap_excess > max(miss.series_excess, 1)]
        is_cap_first = self._schedule.longest_cap and self._schedule.choices.spread_cap == "auto"
        if capped and is_cap_first:
            yield from self._for_cap(refinement, capped)
        if slow:
            yield from self._for_series(
                refinement, max(slow, key=lambda m: m.series_excess), has_overflowed
            )
        if capped and not is_cap_first:
            yield from self._for_cap(refinement, capped)

    def _for_cap(self, refinement: Refinement, misses: Sequence[Miss]) -> Iterator[Refinement]:
        cap = refinement.spread_cap
        if cap is None or self._schedule.choices.spread_cap != "auto" or cap >= MOST_CAP:
            self.obstacles.append(
                f"spread cap {cap} is too small: raise spread_cap or leave it out"
            )
            return
        needed = max(miss.missing_caps for miss in misses)
        most = _LARGE_STATES
        if self._schedule.longest_cap:  # a high one cuts off few states, so it may leap
            most = max(most, 2 * self._schedule.states(refinement))
        for more in range(min(max(round(0.9 * needed), 1), 2 * cap), 0, -1):
            step = refinement._replace(spread_cap=min(cap + more, MOST_CAP))
            if more == 1 or self._schedule.states(step) <= most:
                yield step

    def _for_series(
        self, refinement: Refinement, worst: Miss, has_overflowed: bool
    ) -> Iterator[Refinement]:
        schedule = self._schedule
        self._history[refinement] = worst.series_excess
        if schedule.choices.order is not None:
            self.obstacles.append(
                f"order {refinement.order} is too low: raise order or leave it out"
            )
            return
        is_last = refinement.precision + 1 == len(schedule.precisions)
        # At G = 0 some terms vanish exactly. The noisy copy's do not, and that looks like rounding.
        is_plain = schedule.longest_cap and schedule.precisions[refinement.precision][1] == 0
        signs = _FINAL_STALLS if is_last or is_plain else _STALLS
        has_stalled = worst.found.is_drowned or any(
            self._shows(sign, refinement, worst) for sign in signs
        )
        if has_overflowed or has_stalled or (not is_last and self._is_overdue(refinement)):
            if not is_last:
                levels = max(int(_RESTART * refinement.order / schedule.stride), 1)
                order = max(levels * schedule.stride, schedule.first().order)
                yield Refinement(order, refinement.spread_cap, refinement.precision + 1)
                return
            is_fixed = schedule.choices.words is not None or schedule.choices.g is not None
            remedy = (
                "leave out words and g" if is_fixed else "loosen the tolerance, or try another g"
            )
            if worst.found.is_drowned and schedule.choices.words in (None, 4):
                remedy = "the overload is too deep for rules this far out, so use a lower load"
            self.obstacles.append(f"rounding has stalled the series: {remedy}")
        elif refinement.order >= MOST_CHOSEN_ORDER:
            self.obstacles.append(f"order {MOST_CHOSEN_ORDER} is not enough: loosen the tolerance")
        else:
            yield from self._longer(refinement, worst)

    def _is_overdue(self, refinement: Refinement) -> bool:
        """Rounding can hide a late rule for good, and the error is then too wild to show why."""
        schedule, onset = self._schedule, self._schedule.form.shape.onset
        is_late = onset > 0 and refinement.order > max(
            _OVERDUE_ORDER, 8 * onset, 20 * schedule.stride
        )
        return is_late and schedule.states(refinement) <= _LARGE_STATES

    def _shows(self, sign: _Stall, refinement: Refinement, worst: Miss) -> bool:
        alike = [
            (r.order, excess) for r, excess in self._history.items() if r[1:] == refinement[1:]
        ]
        earlier = [excess for order, excess in alike if order * sign.growth <= refinement.order]
        if not earlier or refinement.order < 12 * self._schedule.stride + 40:
            return False
        is_noisy = worst.found.rounding > sign.rounding * worst.found.series_error
        return is_noisy and worst.series_excess * sign.gain > earlier[-1]

    def _longer(self, refinement: Refinement, worst: Miss) -> Iterator[Refinement]:
        schedule = self._schedule
        growth = 1 + 0.7 * worst.missing_terms
        order = min(
            ceil(refinement.order * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)),
            MOST_CHOSEN_ORDER,
        )
        most = max(2 * schedule.states(refinement), _LARGE_STATES)
        # The first few states of a level are half of it, so stop only at whole levels.
        reached = refinement.order // schedule.stride
        levels = range(max(round(order / schedule.stride), reached + 1), reached, -1)
        for level in levels:
            step = refinement._replace(order=level * schedule.stride)
            if level == levels[-1] or schedule.states(step) <= most:
                yield step
