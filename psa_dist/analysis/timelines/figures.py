"""A timeline's best figures so far, and the workers that its methods share."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from math import inf, nan
from typing import Any

import numpy as np

from psa_dist.analysis.timelines.measures import is_of_customers
from psa_dist.analysis.timelines.schedule import Schedule
from psa_dist.direct.transient.region import Array
from psa_dist.runtime.jobs import Job, JobRunner
from psa_dist.runtime.progress import Watcher, watcher_of
from psa_dist.series.driver.request import Tolerance

_KIND = "timelines"  # of the jobs in a store
_listeners: dict[str, Callable[[int], None]] = {}


class Shortfall(StrEnum):
    """Why the work ended before the tolerance was met, with the remedy."""

    TIME = "the time ran out: raise max_time, or loosen rtol"
    MEMORY = "the chain outgrew the memory: raise max_memory, or loosen rtol or atol"
    SIZE = 'the chain is large: loosen rtol or atol, or give method="direct" and more time'
    NOISE = "a simulation has few digits: loosen rtol or atol, or give it a longer max_time"
    ROUNDING = "finer cuts no longer help: loosen rtol or atol"


class Figures:
    """By interval and measure. A figure that has no meaning is NaN with an error of 0.

    A customer's measure has none in an interval without arrivals.
    """

    def __init__(self, schedule: Schedule, names: Sequence[str], tolerance: Tolerance) -> None:
        self.names, self.tolerance = list(names), tolerance
        self.is_asked = ~np.outer(schedule.traffic == 0, [is_of_customers(k) for k in names])
        if schedule.servers is not None:
            of_servers = [name.startswith("utilization") for name in names]
            self.is_asked &= ~np.outer(schedule.servers == 0, of_servers)
        self.values, self.errors = (
            np.full(self.is_asked.shape, nan),
            np.where(self.is_asked, inf, 0),
        )
        self.methods = np.full(self.is_asked.shape, "", object)
        self.shortfall: str | None = None

    def improve(self, values: Array, errors: Array, method: str) -> None:
        """Take the figures that are better. Where neither has an error, the later one wins."""
        is_better = self.is_asked & ~np.isnan(values) & (errors <= self.errors)
        self.values[is_better], self.errors[is_better] = values[is_better], errors[is_better]
        self.methods[is_better] = method

    def allowed(self, values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self.tolerance.atol + np.nan_to_num(self.tolerance.rtol * np.abs(values))

    @property
    def converged(self) -> Array:
        return np.asarray(self.errors <= self.allowed(self.values))

    @property
    def is_done(self) -> bool:
        return bool(self.converged.all())

    def needs(self, values: Array, errors: Array) -> Array:
        """By what factor each of these errors is too large. It is 0 where none is missing."""
        with np.errstate(all="ignore"):
            needs = np.nan_to_num(errors / self.allowed(values), nan=0.0, posinf=1e100)
        return np.where(self.converged, 0.0, needs)


class Report:
    """A job calls it with the intervals that it has done. A job on a cluster goes unheard."""

    def __init__(self, token: str = "") -> None:
        self._token = token

    def __call__(self, done: int) -> None:
        if listener := _listeners.get(self._token):
            listener(done)


class Workers:
    """A user's own `progress` function gets the intervals or jobs that are done, of each round."""

    def __init__(self, jobs: JobRunner, deadline: float, progress: Any) -> None:
        self._jobs, self.deadline, self._token = jobs, deadline, uuid.uuid4().hex
        self._watcher, self._total = watcher_of(progress), 0
        self._function = None if isinstance(progress, Watcher) else progress

    def announce(self, title: str, seconds: float, total: int) -> Report:
        self._watcher.working(title, (lambda: seconds) if seconds else None)
        self._watcher.finished(0, total)
        self._total = total
        return Report(self._token)

    def tell(self, done: int) -> None:
        self._watcher.finished(done, self._total)
        if self._function is not None:
            self._function(done, self._total, 0)

    def run(self, function: Callable[[Any], Any], jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        _listeners[self._token] = self.tell
        try:
            yield from self._jobs.run(function, jobs, self.deadline, kind=_KIND)
        finally:
            del _listeners[self._token]
