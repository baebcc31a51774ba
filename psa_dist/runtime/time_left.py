"""How far a whole command has come, and how long it may still take."""

import time
from collections.abc import Callable
from math import inf, isfinite
from typing import NamedTuple

from psa_dist.runtime.progress import Forecast, Watcher

_BRIEF_SECONDS = 2.0  # until then nothing is forecast, since that can cost as much as the solve
_SPARE_SECONDS = 20.0  # nor this near a deadline
_OVERDUE = 0.5  # the least time left, as a share of what a step has taken, unless it is counted
# A further step may always follow, so the bar keeps room: seconds, and a share of the time so far.
_ROOM_SECONDS, _ROOM_SHARE = 5.0, 0.1


class _Count(NamedTuple):
    """The coefficients or jobs of one step: `first` were done at `since`, and `done` at `last`."""

    since: float
    first: int
    last: float
    done: int
    total: int


class TimeLeft(Watcher):
    """The solve calls the methods of `Watcher`, and any thread may `look`."""

    def __init__(self, deadline: float = inf, clock: Callable[[], float] = time.monotonic) -> None:
        self.title = "solving"
        self._deadline, self._clock = deadline, clock
        self._started = self._solve_started = self._step_started = clock()
        self._solves, self._expected, self._share = 0, 1, 0.0
        self._forecast: float | None = None  # seconds for the method at work
        self._later = 0.0  # the work after this step, over the work up to its end
        self._count: _Count | None = None

    def expect(self, solves: int) -> None:
        self._expected = max(self._expected, self._solves + solves)

    def solving(self) -> None:
        self._solves, self._solve_started = self._solves + 1, self._clock()

    def working(self, title: str, forecast: Forecast | None) -> None:
        self.title, self._step_started = title, self._clock()
        self._count, self._later, self._forecast = None, 0.0, forecast and forecast()

    def sweeping(self, planned: Forecast, whole: Forecast) -> None:
        is_worth_it = max(self._clock() - self._solve_started, work := planned()) > _BRIEF_SECONDS
        is_worth_it &= self._deadline - self._clock() > _SPARE_SECONDS
        self._forecast = max(whole(), work) if is_worth_it else None
        self._later = self._forecast / work - 1 if self._forecast and 0 < work < inf else 0.0
        self._count = None

    def __call__(self, done: int, total: int, order: int) -> None:
        now, count = self._clock(), self._count
        # The first news may come only after a compilation, so the pace is taken from then on.
        if count is None or count.total != total or count.first == 0:
            count = _Count(now, done, now, done, total)
        self._count = count._replace(last=now, done=done)

    def finished(self, jobs: int, total: int) -> None:
        now, count = self._clock(), self._count
        self._count = _Count(count.since if count and jobs else now, 0, now, jobs, total)

    def look(self) -> tuple[float, float | None]:
        """The share that is done, which never falls, and the seconds left if they can be told."""
        now, left = self._clock(), self._seconds_left()
        if left is not None:
            taken = now - self._started
            whole = taken + left + _ROOM_SECONDS + _ROOM_SHARE * taken
            self._share = max(self._share, taken / whole)
        return self._share, left

    def _seconds_left(self) -> float | None:
        now, left = self._clock(), self._left_of_method()
        if now - self._started < _BRIEF_SECONDS:
            return None
        if self._expected > max(self._solves, 1):
            each = (now - self._started + (left or 0.0)) / max(self._solves, 1)
            left = (left or 0.0) + each * (self._expected - self._solves)
        left = min(inf if left is None else left, max(self._deadline - now, 0.0))
        return left if isfinite(left) else None

    def _left_of_method(self) -> float | None:
        now, count = self._clock(), self._count
        taken = now - self._step_started
        if self._forecast is None and taken < _BRIEF_SECONDS:
            return None
        left = (self._forecast or 0.0) - taken
        if count is not None and count.first < count.done < count.total:
            since, first, last, done, total = count
            step = max((total - done) * (last - since) / (done - first) - (now - last), 0.0)
            left = step + (taken + step) * self._later
            if done - first > 2:
                return max(left, _OVERDUE * (now - last), _ROOM_SHARE * taken)
        return max(left if isfinite(left) else taken, _OVERDUE * taken)
