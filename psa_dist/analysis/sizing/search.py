"""Searches a range of loads or of sizes for the most demanding point that meets the targets.

The points that were tried cut the range into gaps. The search splits each gap that could hold a
better point than the best so far, until none is left. A gap is ruled out in one of two ways:

- A target with a known trend was missed at a point that is easier than the whole gap. If every
  target has a known trend, the search is thus a bisection.
- Some other target is missed at both ends of the gap, the neighbouring points do not suggest a
  peak that reaches its bound, and the gap holds none of the range's marks. The marks are a grid
  over the whole range. This is sampling, and the verdict says so.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from math import inf, isfinite
from typing import NamedTuple

from psa_dist.analysis.sizing.trials import Judge, Trial
from psa_dist.analysis.targets import Standing, Target
from psa_dist.models.base import Model

_SECANTS = 14  # after so many trials every other one halves its gap, which bounds their number


class Gap(NamedTuple):
    """Two neighbouring points that were tried. Beyond the outermost ones, an end is infinite."""

    low: float
    high: float


class Range(ABC):
    """The points from `first` to `last`. `direction` is 1 if the highest is wanted, or else -1."""

    direction: int
    first: float
    last: float
    marks: Sequence[float]

    @abstractmethod
    def system(self, point: float) -> tuple[Model, float]:
        """The model and the load at this point."""

    @abstractmethod
    def split(self, gap: Gap, aim: float | None, trials: Mapping[float, Trial]) -> float:
        """A point within the gap, near `aim` if that is sensible."""

    @abstractmethod
    def has_room(self, gap: Gap, trials: Mapping[float, Trial]) -> bool:
        """Whether the gap holds a point that is worth telling from its ends."""

    def marks_in(self, gap: Gap) -> Sequence[float]:
        return self.marks[bisect_right(self.marks, gap.low) : bisect_left(self.marks, gap.high)]


class Prospect(Enum):
    """What a gap may hold."""

    EMPTY = auto()  # a trend rules it out, or it has no room
    SAMPLED = auto()  # it is ruled out by its ends and their neighbours
    UNLIKELY = auto()  # likewise, but it holds marks that are yet to be tried
    LIKELY = auto()
    UNDECIDABLE = auto()  # its ends are undecided, and so would its inside be


class Search:
    """`trends` has 1 for a target that gets harder at higher points, -1 for easier, or else 0."""

    def __init__(self, within: Range, trends: Mapping[Target, int], judge: Judge) -> None:
        self.range, self._trends, self._judge = within, trends, judge
        self.trials: dict[float, Trial] = {}
        self._sampled: set[Gap] = set()

    @property
    def best(self) -> float | None:
        """The most demanding point that surely meets the targets."""
        met = (point for point, trial in self.trials.items() if trial.standing == Standing.MET)
        return max(met, key=lambda point: self.range.direction * point, default=None)

    def run(self, start: float | None = None) -> None:
        """Easy points go first, since systems that are nearly unstable are the dearest to solve."""
        if start is not None:
            self.trials[start] = self._judge.trial(*self.range.system(start))
        may_look = True
        while not self._judge.solver.is_late:
            prospects = self.prospects()
            likely = [gap for gap in prospects if prospects[gap] is Prospect.LIKELY]
            unlikely = [gap for gap in prospects if prospects[gap] is Prospect.UNLIKELY]
            if likely:
                point = self.range.split(likely[0], self._aim(likely[0]), self.trials)
                self.trials[point] = self._judge.trial(*self.range.system(point))
            elif unlikely and may_look:
                may_look = self.look(self._mark(unlikely))
            else:
                return

    def look(self, point: float) -> bool:
        """False if the point was too dear to decide."""
        if (found := self._judge.look(*self.range.system(point))) is not None:
            self.trials[point] = found
        return found is not None

    def _mark(self, gaps: Sequence[Gap]) -> float:
        """The next mark beyond the best point, or the lowest if there is no such point yet."""
        if self.best is None or self.range.direction > 0:
            return self.range.marks_in(min(gaps))[0]
        return self.range.marks_in(max(gaps))[-1]

    def prospects(self) -> dict[Gap, Prospect]:
        """The gaps beyond the best point that no trend rules out, from the easiest on."""
        points = [-inf, -inf, *sorted(self.trials), inf, inf]
        low, high = self._window()
        if (best := self.best) is not None:
            low, high = (
                (max(low, best), high) if self.range.direction > 0 else (low, min(high, best))
            )
        found = {}
        for k in range(1, len(points) - 2)[:: self.range.direction]:
            if low <= points[k] and points[k + 1] <= high:
                gap = Gap(points[k], points[k + 1])
                found[gap] = self._prospect(gap, points[k - 1], points[k + 2])
        return found

    def open_gaps(self) -> list[Gap]:
        """Those that may hold the exact answer, or have it at an end, from the easiest on.

        To say that there is no answer, the search must have sampled the whole range.
        """
        are_open = [Prospect.LIKELY, Prospect.UNDECIDABLE]
        are_open += [Prospect.UNLIKELY] if self.best is None else []
        return [
            gap
            for gap, prospect in self.prospects().items()
            if prospect in are_open
            or any(end.standing != Standing.MISSED for end in self._ends(gap))
        ]

    def _ends(self, gap: Gap) -> list[Trial]:
        return [self.trials[end] for end in gap if isfinite(end)]

    def _window(self) -> tuple[float, float]:
        """Outside these two points, a target with a known trend is missed."""
        missed: dict[int, list[float]] = {-1: [-inf], 1: [inf]}
        for target, trend in self._trends.items():
            if trend:
                pairs = self.trials.items()
                missed[trend] += [x for x, it in pairs if it.standings[target] == Standing.MISSED]
        return max(missed[-1]), min(missed[1])

    def _prospect(self, gap: Gap, before: float, after: float) -> Prospect:
        if gap in self._sampled:
            return Prospect.SAMPLED
        if not self.range.has_room(gap, self.trials):
            return Prospect.EMPTY
        ends = self._ends(gap)
        for target in (target for target, trend in self._trends.items() if not trend):
            is_missed = all(end.standings[target] == Standing.MISSED for end in ends)
            if is_missed and not self._may_peak(target, gap, before, after):
                if self.range.marks_in(gap):
                    return Prospect.UNLIKELY
                self._sampled.add(gap)
                return Prospect.SAMPLED
        if any(end.standing.is_decided for end in ends):
            return Prospect.LIKELY
        if len(ends) == 2:
            is_wide = not all(self._trends.values()) and bool(self.range.marks_in(gap))
        elif (gap.low == -inf) == (self.range.direction > 0):
            return Prospect.LIKELY  # easier points are easier to solve as well
        else:
            is_wide = True
        has_digits = all(end.relative_error < 1 for end in ends)
        return Prospect.LIKELY if is_wide and has_digits else Prospect.UNDECIDABLE

    def _may_peak(self, target: Target, gap: Gap, before: float, after: float) -> bool:
        """Whether the target improves towards the gap from both sides, fast enough to be met.

        Near a peak a curve lies below its secants, so each side's straight line bounds it. The
        lines are taken twice as far, for safety. Towards an end of the range any rise counts.
        """
        for outer, end in ((before, gap.low), (after, gap.high)):
            if isfinite(outer):
                slack = self.trials[end].slack(target)
                rise = (slack - self.trials[outer].slack(target)) / abs(end - outer)
                if rise <= 0 or slack + 2 * rise * (gap.high - gap.low) < 0:
                    return False
        return True

    def _aim(self, gap: Gap) -> float | None:
        """Where the secant through the two nearby trials closest to the bound crosses it."""
        if len(self.trials) > _SECANTS and len(self.trials) % 2:
            return None
        points = sorted(self.trials)
        inside = bisect_right(points, gap.low)
        margins = {x: self.trials[x].margin for x in points[max(inside - 2, 0) : inside + 2]}
        near = sorted((x for x in margins if isfinite(margins[x])), key=lambda x: abs(margins[x]))
        if len(near) < 2 or margins[near[0]] == margins[near[1]]:
            return None
        first, second = near[:2]
        aim = first - margins[first] * (first - second) / (margins[first] - margins[second])
        return aim if gap.low <= aim <= gap.high else None
