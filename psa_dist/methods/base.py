"""The interface of a method: can it take this model, what would it cost, and its estimates."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from math import inf, isnan, nan
from typing import Any, ClassVar, NamedTuple

from psa_dist.methods.budget import Failure, TimeBudget
from psa_dist.methods.question import Question
from psa_dist.runtime.clusters.base import GRACE_SECONDS
from psa_dist.runtime.clusters.threads import PROCESS_BYTES
from psa_dist.series.engine.engine import Engine
from psa_dist.series.measure import Measure
from psa_dist.series.sweeps.recursion import SweepSettings, Vector

Json = dict[str, Any]
Sums = Mapping[SweepSettings, Vector]
Measures = Mapping[str, Measure]


class Found(NamedTuple):
    value: float
    error: float  # absolute


NOTHING = Found(nan, inf)


class Method(ABC):
    """One method's work on one question. A deadline is a `time.monotonic()`, or inf."""

    name: ClassVar[str]  # as `method=` takes it
    key: ClassVar[str]  # in a store
    title: ClassVar[str]  # completes "by ..."
    is_exact: ClassVar[bool] = False  # no other method would do better, or need check it
    handicap: ClassVar[float] = 1.0  # as a rival, it must be this many times as fast as another
    is_random: ClassVar[bool] = False  # its figures depend on the seed
    loads_at_once: ClassVar[float] = inf  # it refines so many together, while further ones wait

    def __init__(self, question: Question) -> None:
        self.question = question
        self.found: dict[float, dict[str, Found]] = {}  # by load and measure
        self.obstacles: list[str] = []  # why results miss the tolerance, each with its remedy

    @abstractmethod
    def objection(self) -> str | None:
        """Why it cannot take this model, with the remedy. The answer must be quick."""

    @abstractmethod
    def seconds(self, loads: Sequence[float]) -> float:
        """A forecast for one core, or inf. It never reads a clock, so that choices repeat."""

    @abstractmethod
    def estimate(
        self, loads: Sequence[float], measures: Measures, engine: Engine | None, deadline: float
    ) -> None:
        """Adds to `found`: NOTHING where it cannot answer, and no entry where time ran out.

        After the solve it is called for further loads and measures, without an engine.
        """

    def attempt(
        self,
        loads: Sequence[float],
        names: Sequence[str],
        engine: Engine,
        deadline: float,
        budget: TimeBudget,
    ) -> Failure | None:
        """Works on these loads, where the measures `names` are still open. None is a success."""
        self.obstacles, before = [], self._copy_of_found()
        engine.watcher.working(self.title, lambda: self.seconds(loads))
        end = deadline + GRACE_SECONDS * self.is_exact
        self.estimate(loads, self.question.measures, engine, end)
        self._keep_better(before)
        if not self.missed(loads):
            return None
        return Failure.OUT_OF_TIME if time.monotonic() >= deadline else Failure.TOO_ROUGH

    def adopt(self, other: "Method") -> None:
        """Takes in what the same method found at another tolerance."""
        before = self._copy_of_found()
        self.restore(other.record(), {})
        self._keep_better(before)

    def _copy_of_found(self) -> dict[float, dict[str, Found]]:
        return {load: dict(row) for load, row in self.found.items()}

    def _keep_better(self, before: dict[float, dict[str, Found]]) -> None:
        """An attempt that is cut short may end rougher than an earlier one did."""
        for load, row in before.items():
            for name, old in row.items():
                new = self.found[load].get(name, NOTHING)
                if old.error < new.error or isnan(new.value):
                    self.found[load][name] = old

    def is_simulated(self, name: str) -> bool:
        """Whether its figures for this measure are to be labelled as simulated."""
        return False

    def jobs(self, loads: Sequence[float]) -> int:
        """About how many independent jobs it makes, which any workers can share."""
        return 1

    def plan(self, engine: Engine) -> Json:
        """The fields of `Plan` that it has values for. Raises InputError if the work cannot fit."""
        loads, budget = self.question.loads, engine.budget()
        jobs = self.jobs(loads)
        memory = budget.processes * PROCESS_BYTES + min(budget.threads, jobs) * self._job_bytes()
        return {"seconds": self.seconds(loads), "tasks": jobs, "memory": int(memory)}

    def _job_bytes(self) -> float:
        """About what the largest job adds to its process."""
        return 0.0

    def settings(self) -> Json:
        """The fields of `RunInfo` that it has values for."""
        return {}

    def setting_text(self) -> str:
        """For the footer of a table."""
        return ""

    def record(self) -> Json:
        """What `restore` needs. The keys are its own, as all methods share one record."""
        rows = [
            [load, {name: list(map(repr, each)) for name, each in row.items()}]  # JSON has no inf
            for load, row in self.found.items()
        ]
        return {self.key: rows}

    def restore(self, record: Json, sums: Sums) -> None:
        for load, row in record[self.key]:
            self.found[load] = {name: Found(*map(float, each)) for name, each in row.items()}

    def sums(self) -> Sums:
        """The series that `restore` needs, which a store keeps apart from the record."""
        return {}

    def is_converged(self, load: float, name: str) -> bool:
        value, error = self.found.get(load, {}).get(name, NOTHING)
        return error <= self.question.tolerance.allowed(value)

    def missed(self, loads: Sequence[float]) -> list[float]:
        """The loads at which some measure of the question misses the tolerance."""
        names = self.question.measures
        return [x for x in loads if not all(self.is_converged(x, name) for name in names)]

    def _note(self, obstacle: str) -> None:
        if obstacle not in self.obstacles:
            self.obstacles.append(obstacle)
