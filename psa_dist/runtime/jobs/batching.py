"""Which of the waiting jobs go together next.

A task costs the client and the scheduler a few milliseconds, and the store a file. So cheap jobs
go in batches of about half a second, which shrink towards the end so that all workers end together.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from psa_dist.runtime.jobs.batch import MOST_SECONDS
from psa_dist.runtime.jobs.job import Job

_USUAL_SECONDS, _LEAST_SECONDS = MOST_SECONDS / 2, 0.02
_LEAST_FORECAST, _MOST_FORECAST = 1e-6, 1e6
_MEMORY = 0.7  # the weight of all earlier batches in the pace, beside the latest


class Backlog:
    """The indices of the jobs that wait. Measured times correct the scale of their forecasts."""

    def __init__(self, jobs: Sequence[Job], waiting: Iterable[int]) -> None:
        self._jobs, self._waiting = jobs, deque(waiting)
        self._forecasts = [min(max(job.seconds, _LEAST_FORECAST), _MOST_FORECAST) for job in jobs]
        self._left = sum(self._forecasts[index] for index in self._waiting)
        self._measured = self._forecast = 0.0

    def __len__(self) -> int:
        return len(self._waiting)

    def take(self, threads: int, share: int) -> list[int]:
        """The next batch. A job that needs more memory than a thread's `share` goes alone."""
        batch = [self._waiting.popleft()]
        first, work = self._jobs[batch[0]], self._forecasts[batch[0]]
        if first.memory <= share and (first.seconds or self._measured):
            pace = self._measured / self._forecast if self._measured else 1.0
            even = self._left / (2 * threads)
            most = min(max(even, _LEAST_SECONDS / pace), _USUAL_SECONDS / pace)
            while self._waiting and self._jobs[index := self._waiting[0]].memory <= share:
                if work + self._forecasts[index] > most:
                    break
                work += self._forecasts[index]
                batch.append(self._waiting.popleft())
        self._left -= work
        return batch

    def learn(self, done: Sequence[int], seconds: float) -> None:
        if done:
            self._measured = _MEMORY * self._measured + seconds
            self._forecast = _MEMORY * self._forecast + sum(self._forecasts[k] for k in done)

    def put_back(self, indices: Sequence[int]) -> None:
        self._waiting.extendleft(reversed(indices))
        self._left += sum(self._forecasts[index] for index in indices)
