"""Runs the schedules of all loads side by side. The jobs of a round do not depend on each other."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from psa_dist.decomposition.schedule import FleetSchedule
from psa_dist.decomposition.small import Json, SmallSolve, run
from psa_dist.runtime.jobs import Failed, Job

# Like `JobRunner.run`: it takes a function and jobs, and gives each result with its job's index.
Map = Callable[[Callable[[Any], Any], Sequence[Job]], Iterable[tuple[int, Any]]]
SHAPE_BYTES = 1800  # Empirical: a job's peak, for each of its shapes.
_SHAPE_SECONDS = 5e-5  # Roughly. The runner corrects it by what it measures.


class Rounds:
    """It remembers its results, so further measures and tighter tolerances reuse them."""

    def __init__(self) -> None:
        self._results: dict[str, Json] = {}
        self.seconds: list[list[float]] = []  # By round: each job's, as its worker measured them.
        self.failure: Failed | None = None

    @property
    def jobs(self) -> int:
        return len(self._results)

    def climb(self, schedules: Sequence[FleetSchedule], run_jobs: Map) -> bool:
        """Whether all came to their end. If not, the time ran out, or there is a `failure`."""
        self.failure = None
        while wanted := {schedule: jobs for schedule in schedules if (jobs := schedule.jobs())}:
            takers, waiting = defaultdict(list), {}
            for schedule, jobs in wanted.items():
                for place, (job, shapes) in jobs.items():
                    takers[name := job.name()].append((schedule, place, job))
                    if name not in self._results:
                        waiting[name] = _as_job(job, name, shapes)
            self.seconds += [[]] * bool(waiting)
            names = list(waiting)
            for index, found in run_jobs(run, list(waiting.values())):
                if isinstance(found, Failed):
                    self.failure = found
                elif isinstance(found, dict):
                    self._results[names[index]] = found
                    self.seconds[-1].append(found["seconds"])
            for name in (name for name in takers if name in self._results):
                for schedule, place, job in takers[name]:
                    schedule.take(place, job, self._results[name])
            for schedule in wanted:
                schedule.assess()
            if not waiting.keys() <= self._results.keys():
                return False
        return True


def _as_job(solve: SmallSolve, name: str, shapes: float) -> Job:
    """Finding the next truncation takes about half as long as a solve."""
    work = shapes if solve.rarest is None else 1.5 * shapes
    return Job(solve, name, float(work * _SHAPE_SECONDS), int(shapes * SHAPE_BYTES))
