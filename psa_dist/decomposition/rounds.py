"""Runs the schedules of all loads side by side. The jobs of a round do not depend on each other."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

from psa_dist.decomposition.schedule import FleetSchedule
from psa_dist.decomposition.small import Json, SmallSolve, run

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[tuple[int, Any]]]


class Shelf(Protocol):
    def read(self, name: str) -> Json | None: ...

    def write(self, name: str, result: Json) -> None: ...


class Workers(NamedTuple):
    map: Map  # Yields each job's index and result, in any order.
    processes: int
    threads: int  # In all.
    shapes: float  # That fit in the memory of one process.


class Rounds:
    """It remembers its results, so further measures and tighter tolerances reuse them."""

    def __init__(self) -> None:
        self._results: dict[str, Json] = {}
        self.seconds: list[list[float]] = []  # By round: each job's, as its worker measured them.
        self.reused = 0  # From the shelf.

    @property
    def jobs(self) -> int:
        return len(self._results)

    def climb(
        self,
        schedules: Sequence[FleetSchedule],
        workers: Workers,
        shelf: Shelf | None,
        deadline: float,
    ) -> bool:
        """Whether all came to their end in time."""
        solve = partial(run, end=time.time() + deadline - time.monotonic())
        while wanted := {schedule: jobs for schedule in schedules if (jobs := schedule.jobs())}:
            takers, waiting = defaultdict(list), {}
            for schedule, jobs in wanted.items():
                for place, (job, shapes) in jobs.items():
                    takers[name := job.name()].append((schedule, place, job))
                    if not self._recall(name, shelf):
                        waiting[name] = job, shapes
            self.seconds += [[]] * bool(waiting)
            for batch in _batches(waiting, workers):
                for index, found in workers.map(solve, [waiting[name][0] for name in batch]):
                    if found is not None:
                        self._results[batch[index]] = found
                        self.seconds[-1].append(found["seconds"])
                        if shelf is not None:
                            shelf.write(batch[index], found)
            for name in (name for name in takers if name in self._results):
                for schedule, place, job in takers[name]:
                    schedule.take(place, job, self._results[name])
            for schedule in wanted:
                schedule.assess()
            if not waiting.keys() <= self._results.keys():
                return False
        return True

    def _recall(self, name: str, shelf: Shelf | None) -> bool:
        if name not in self._results and shelf and (found := shelf.read(name)) is not None:
            self._results[name] = found
            self.reused += 1
        return name in self._results


def _work(job: SmallSolve, shapes: float) -> float:
    """Finding the next truncation takes about half as long as a solve."""
    return shapes if job.rarest is None else 1.5 * shapes


def _batches(jobs: dict[str, tuple[SmallSolve, float]], workers: Workers) -> Iterator[list[str]]:
    """The largest first. Those that would not fit on all threads at once go a few at a time."""
    names = sorted(jobs, key=lambda name: -_work(*jobs[name]))
    while names:
        largest = max(jobs[name][1] for name in names)
        at_once = workers.processes * max(int(min(workers.shapes / largest, 1e9)), 1)
        count = len(names) if at_once >= workers.threads else at_once
        yield names[:count]
        names = names[count:]
