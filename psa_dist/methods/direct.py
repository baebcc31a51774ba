"""The direct solver as a method: one solve for each load, as independent jobs."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from math import ceil, inf, isfinite
from typing import NamedTuple

from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Found, Json, Measures, Method
from psa_dist.methods.closed_form import evaluated
from psa_dist.methods.names import DIRECT
from psa_dist.methods.question import Question
from psa_dist.runtime.clusters.base import Lost
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.series.driver.request import Tolerance
from psa_dist.series.engine.engine import Engine
from psa_dist.systems.description import System

_MOST_JOBS = 256  # further loads share them
_MOST_FORECASTS = 4  # further loads are interpolated
_BRIEF_SECONDS = 0.3  # one job of this length is not worth a trip to a worker
_RETURN_SECONDS = 0.5  # for the jobs to hand in what they have, once the time is up
NEARLY_NO_LOAD = (1e-28, 1e-32)
_BYTES_PER_STATE, _USUAL_STATES = 2000, 400_000
_LEAST_STATE_SECONDS = 2e-5
_TOO_LARGE = (
    "the chain is too large for a direct solve: use fewer queues, a lower load or more memory"
)
_TOO_ROUGH = (
    "the direct solve reached its largest truncation, or the limit of float64: loosen the "
    "tolerance, or use a lower load"
)

Row = dict[str, Found]


class DirectJob(NamedTuple):
    reference: System
    loads: Sequence[float]
    names: list[str]
    tolerance: Tolerance
    max_memory: int | None
    end: float  # by the wall clock, which other machines share


class Direct(Method):
    name, key, title = DIRECT, DIRECT, "a direct solve"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._forecasts: dict[float, float] = {}

    def objection(self) -> str | None:
        if self.question.parts.reference is None:
            return "this model has no reference in the direct solver: use the series"
        from psa_dist.direct.domain import objection

        return objection(self.question.parts.reference)

    def seconds(self, loads: Sequence[float]) -> float:
        """A higher load is taken to cost no less."""
        ordered, step = sorted(loads, reverse=True), ceil(len(loads) / _MOST_FORECASTS) or 1
        total = 0.0
        for k in range(0, len(ordered), step):
            if total < inf:
                total += len(ordered[k : k + step]) * self._forecast(ordered[k])
        return total

    def _forecast(self, load: float) -> float:
        from psa_dist.direct import forecast_seconds

        reference, tolerance = self.question.parts.reference, self.question.tolerance
        if reference is None:
            return inf
        if load not in self._forecasts:
            rtol = tolerance.rtol or min(tolerance.atol, 1e-2)
            self._forecasts[load] = float(
                forecast_seconds(reference, load or NEARLY_NO_LOAD[0], rtol)
            )
        return self._forecasts[load]

    def jobs(self, loads: Sequence[float]) -> int:
        return min(len(loads), _MOST_JOBS)

    def plan(self, engine: Engine) -> Json:
        if self.seconds(loads := self.question.loads) == inf:
            raise InputError(
                f"the model is too large to solve directly at load {max(loads):g}: use another "
                "method, a lower load or fewer queues"
            )
        return super().plan(engine)

    def _job_bytes(self) -> float:
        return _BYTES_PER_STATE * self._forecast(max(self.question.loads)) / _LEAST_STATE_SECONDS

    def estimate(
        self, loads: Sequence[float], measures: Measures, engine: Engine | None, deadline: float
    ) -> None:
        question, names = self.question, list(measures)
        if question.parts.reference is None:
            raise InputError("a store does not hold a model's functions: make the CustomModel anew")
        # The dearest first fills the workers best, but a deadline should leave the most results.
        open_loads = [x for x in loads if not all(self.is_converged(x, name) for name in names)]
        open_loads.sort(reverse=deadline == inf)
        step, end = (
            ceil(len(open_loads) / _MOST_JOBS) or 1,
            time.time() + deadline - time.monotonic(),
        )
        common = (names, question.tolerance, question.max_memory, end)
        jobs = [
            DirectJob(question.parts.reference, open_loads[k : k + step], *common)
            for k in range(0, len(open_loads), step)
        ]
        done: Iterable[tuple[int, dict[float, Row | str]]]
        if engine is None or (len(jobs) <= 1 and self.seconds(open_loads) <= _BRIEF_SECONDS):
            done = enumerate(map(run, jobs))
        else:
            done = engine.map(run, jobs, None if deadline == inf else deadline + _RETURN_SECONDS)
        try:
            for _, rows in done:
                for load, row in rows.items():
                    self._take(load, row, measures)
        except Lost as fault:
            self._note(f"a direct solve kept failing ({fault}): give the workers more memory")
        if time.monotonic() >= deadline:
            self._note(OUT_OF_TIME)
        elif not self.obstacles and self.missed(open_loads):
            self._note(_TOO_ROUGH)

    def _take(self, load: float, row: Row | str, measures: Measures) -> None:
        """A measure that the solver lacks may have a closed form."""
        known = self.found.setdefault(load, {})
        for name, measure in measures.items():
            if isinstance(row, str):
                known[name] = NOTHING
                self._note(row)
            elif name in row:
                known[name] = row[name]
            else:
                known[name] = evaluated(measure, load)
                if known[name] is NOTHING:
                    self._note(f"the direct solver has no measure {name}: use another method")


def run(job: DirectJob) -> dict[float, Row | str]:
    """For each load that there was time for: its row, or why the chain is too large."""
    from psa_dist.direct import TooLarge

    rows: dict[float, Row | str] = {}
    for load in job.loads:
        if time.time() >= job.end:
            break
        try:
            rows[load] = _solved(job, load) if load else _at_no_load(job)
        except TooLarge:
            rows[load] = _TOO_LARGE
    return rows


def _solved(job: DirectJob, load: float) -> Row:
    """Without the measures that the solver lacks."""
    from psa_dist.direct import solve_directly

    names, (rtol, atol) = list(job.names), astuple(job.tolerance)
    states = job.max_memory and job.max_memory // _BYTES_PER_STATE + 1
    limits: Json = {
        "max_states": states if states and states < _USUAL_STATES else None,
        "deadline": time.monotonic() + job.end - time.time(),
    }
    while names:
        try:
            found = solve_directly(job.reference, load, names, rtol=rtol, atol=atol, **limits)
        except InputError as error:
            if not (lacking := [k for k in names if str(error).startswith(f"measure {k!r} ")]):
                raise
            names.remove(lacking[0])
        else:
            return {name: _checked(*found[name]) for name in names}
    return {}


def _checked(value: float, error: float) -> Found:
    return Found(float(value), float(error)) if isfinite(value) and error >= 0 else NOTHING


def _at_no_load(job: DirectJob) -> Row:
    return without_load(*(_solved(job, load) for load in NEARLY_NO_LOAD))


def without_load(far: Row, near: Row) -> Row:
    """Load 0 is a limit, since the measures of customers divide 0 by 0 there."""

    def limit(far: Found, near: Found) -> Found:
        if abs(near.value) < abs(far.value) / 10:
            return Found(0.0, abs(near.value) + near.error)
        return Found(near.value, near.error + abs(near.value - far.value))

    return {name: limit(far[name], near[name]) for name in near}
