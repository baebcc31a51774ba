"""The decomposition of unequal shortest queues as a method: rounds of small, independent jobs."""

from collections.abc import Sequence
from functools import cached_property, partial
from math import inf, isfinite
from typing import TYPE_CHECKING

from psa_dist.decomposition import domain
from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Found, Json, Measures, Method, Sums
from psa_dist.methods.direct import NEARLY_NO_LOAD, without_load
from psa_dist.methods.names import DECOMPOSITION
from psa_dist.methods.question import Question
from psa_dist.runtime.jobs import JobRunner
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.series.engine.engine import Engine
from psa_dist.systems.pool import Pool

if TYPE_CHECKING:
    from psa_dist.decomposition.fleet import UnequalFleet
    from psa_dist.decomposition.forecast import Forecast
    from psa_dist.decomposition.rounds import Rounds

_LOADS_AT_ONCE = 64  # so that a deadline finds the first ones finished


class Decomposition(Method):
    name, key, title = DECOMPOSITION, DECOMPOSITION, "decomposition"
    loads_at_once = _LOADS_AT_ONCE

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._forecasts: dict[float, Forecast] = {}
        self._jobs = self._reused = 0

    @cached_property
    def _fleet(self) -> "UnequalFleet":
        from psa_dist.decomposition.fleet import UnequalFleet

        assert isinstance(self.question.parts.reference, Pool)
        return UnequalFleet(self.question.parts.reference)

    @cached_property
    def rounds(self) -> "Rounds":
        from psa_dist.decomposition.rounds import Rounds

        return Rounds()

    def objection(self) -> str | None:
        if why := domain.objection(self.question.parts.reference):
            return why
        # A small fleet is its own small solve, and so no second opinion on the direct one.
        if self.question.method != self.name and self._is_small():
            return "this fleet is small enough for a direct solve"
        return self._fleet.objection(self.question.measures)

    def _is_small(self) -> bool:
        pool = self.question.parts.reference
        assert isinstance(pool, Pool)
        return len({host.rate for host in pool.kinds}) == 1 or self._fleet.is_small

    def _forecast(self, load: float) -> "Forecast":
        from psa_dist.decomposition.forecast import forecast

        load, tolerance = min(round(load, 2), 1.0), self.question.tolerance
        if load not in self._forecasts:
            rtol = tolerance.rtol or min(tolerance.atol, 1e-2)
            self._forecasts[load] = forecast(self._fleet, load, rtol)
        return self._forecasts[load]

    def seconds(self, loads: Sequence[float]) -> float:
        from psa_dist.direct.shortest.shape_counts import NUMBA_SECONDS

        return NUMBA_SECONDS + sum(self._forecast(load).seconds for load in loads)

    def jobs(self, loads: Sequence[float]) -> int:
        return sum(self._forecast(load).jobs for load in loads)

    def plan(self, engine: Engine) -> Json:
        if self.seconds(loads := self.question.loads) == inf:
            raise InputError(
                f"the decomposition is not expected to reach this tolerance at load "
                f"{max(loads):g}: loosen it, or use the simulation"
            )
        return super().plan(engine)

    def _job_bytes(self) -> float:
        from psa_dist.decomposition.rounds import SHAPE_BYTES

        return SHAPE_BYTES * self._forecast(max(self.question.loads)).shapes

    def estimate(
        self, loads: Sequence[float], measures: Measures, engine: Engine | None, deadline: float
    ) -> None:
        if (objection := self._fleet.objection(measures)) is not None:
            raise InputError(objection)
        names = list(measures)
        wanted = [x for x in loads if not all(self.is_converged(x, name) for name in names)]
        solved = sorted({x for load in wanted for x in ([load] if load else NEARLY_NO_LOAD)})
        rows: dict[float, dict[str, Found]] = {}
        for start in range(0, len(solved), _LOADS_AT_ONCE):
            if not self._solve(
                solved[start : start + _LOADS_AT_ONCE], names, engine, deadline, rows
            ):
                break
        if 0 in wanted and rows.keys() >= {*NEARLY_NO_LOAD}:
            rows[0.0] = without_load(*(rows[load] for load in NEARLY_NO_LOAD))
        for load in (load for load in wanted if load in rows):
            self.found.setdefault(load, {}).update(rows[load])
        if engine is not None and not solved:
            self._reused = self._jobs  # the store's record had every answer
        elif engine is not None:
            self._jobs = self.rounds.jobs

    def _solve(
        self,
        loads: list[float],
        names: list[str],
        engine: Engine | None,
        deadline: float,
        rows: dict[float, dict[str, Found]],
    ) -> bool:
        """Adds to `rows`. Returns whether it came to its end."""
        from psa_dist.decomposition.rounds import SHAPE_BYTES
        from psa_dist.decomposition.schedule import FleetSchedule

        runner = JobRunner(max_memory=self.question.max_memory) if engine is None else engine.jobs
        allowed, shapes = self.question.tolerance.allowed, runner.most_memory() / SHAPE_BYTES
        schedules = [FleetSchedule(self._fleet, load, names, allowed, shapes) for load in loads]
        run, reused = partial(runner.run, deadline=deadline, kind=self.key), runner.reused
        if not (ended := self.rounds.climb(schedules, run)):
            failure = self.rounds.failure
            self._note(f"a small solve failed, as {failure.reason}" if failure else OUT_OF_TIME)
        self._reused += runner.reused - reused
        for schedule in schedules:
            if schedule.found:
                rows[schedule.load] = {
                    name: Found(each.value, each.error) if isfinite(each.value) else NOTHING
                    for name, each in schedule.found.items()
                }
            if schedule.obstacle:
                self._note(schedule.obstacle)
        return ended

    def settings(self) -> Json:
        return {"jobs": self._jobs, "reused_jobs": self._reused}

    def setting_text(self) -> str:
        return f"{self._jobs:,} small solves" if self._jobs else ""

    def record(self) -> Json:
        return super().record() | {f"{self.key}_jobs": self._jobs}

    def restore(self, record: Json, sums: Sums) -> None:
        super().restore(record, sums)
        self._jobs = record[f"{self.key}_jobs"]
