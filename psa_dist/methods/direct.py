"""The direct solver as a method: one solve for each load, as independent jobs."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple
from math import ceil, inf, isfinite
from typing import TYPE_CHECKING, Any, NamedTuple

from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Found, Json, Measures, Method
from psa_dist.methods.closed_form import evaluated
from psa_dist.methods.names import DIRECT
from psa_dist.methods.question import Question
from psa_dist.runtime import running_job
from psa_dist.runtime.jobs import Failed, Job, JobRunner, Unfinished, key_of
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.series.driver.request import Tolerance
from psa_dist.series.engine.engine import Engine
from psa_dist.systems.description import System
from psa_dist.version import __version__

if TYPE_CHECKING:
    from psa_dist.direct import DirectValue

_MOST_FORECASTS = 4  # further loads are interpolated
NEARLY_NO_LOAD = (1e-28, 1e-32)
_BYTES_PER_STATE = 2000
_LEAST_STATE_SECONDS = 2e-5
_TOO_LARGE = (
    "the chain is too large for a direct solve: use fewer queues, a lower load or more memory"
)
_TOO_CRAMPED = (
    "the direct solve reached the largest truncation that fits the memory: give more memory, or "
    "loosen the tolerance"
)
_TOO_ROUGH = (
    "the direct solve reached its largest truncation, or the limit of float64: loosen the "
    "tolerance, or use a lower load"
)

Row = dict[str, Found]


class DirectJob(NamedTuple):
    reference: System
    load: float
    names: list[str]
    tolerance: Tolerance


class Direct(Method):
    name, key, title = DIRECT, DIRECT, "a direct solve"
    loads_at_once = 1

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
        return len(loads)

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
        runner = JobRunner(max_memory=question.max_memory) if engine is None else engine.jobs
        seconds = self.seconds(open_loads) if len(open_loads) == 1 else 0.0
        jobs = [
            Job(
                DirectJob(question.parts.reference, load, names, question.tolerance),
                key_of(load, names, astuple(question.tolerance), __version__),
                seconds,
            )
            for load in open_loads
        ]
        # Each load first gets one thread's share of the memory, and if it must a whole process's.
        most = runner.most_memory()
        while jobs:
            cramped = []
            for index, (row, memory) in _results(runner, jobs, deadline):
                is_draft = memory is not None and memory < most and not jobs[index].memory
                if is_draft:
                    cramped.append(jobs[index]._replace(memory=most))
                elif memory is not None and not isinstance(row, str):
                    self._note(_TOO_CRAMPED)
                self._take(jobs[index].argument.load, row, measures, is_draft)
            jobs = cramped
        if time.monotonic() >= deadline:
            self._note(OUT_OF_TIME)
        elif not self.obstacles and self.missed(open_loads):
            self._note(_TOO_ROUGH)

    def _take(self, load: float, row: Json | str, measures: Measures, is_draft: bool) -> None:
        """A measure that the solver lacks may have a closed form. A second try follows a draft."""
        known = self.found.setdefault(load, {})
        for name, measure in measures.items():
            if isinstance(row, str):
                known[name] = NOTHING
                if not is_draft:
                    self._note(row)
            elif name in row:
                found = Found(*row[name])
                known[name] = min(found, known.get(name, found), key=lambda each: each.error)
            else:
                known[name] = evaluated(measure, load)
                if known[name] is NOTHING:
                    self._note(f"the direct solver has no measure {name}: use another method")


def _results(runner: JobRunner, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Any]]:
    for index, result in runner.run(run, jobs, deadline, kind=DIRECT, in_order=True):
        if isinstance(result, Failed):
            result = f"a direct solve failed, as {result.reason}", None
        yield index, result


def run(job: DirectJob) -> tuple[Row | str, None] | Unfinished:
    """The load's row, or why there is none. Second comes the job's memory, if more might help."""
    from psa_dist.direct import TooLarge

    row: Row | str
    try:
        row = _solved(job, job.load) if job.load else _at_no_load(job)
    except TooLarge:
        row = _TOO_LARGE
    allowance, allowed = running_job.current(), job.tolerance.allowed
    if isinstance(row, str) or not all(error <= allowed(value) for value, error in row.values()):
        if not allowance.seconds_left:
            return Unfinished((row, None))
        if _most_states(job) is not None:
            return Unfinished((row, allowance.memory))
    return row, None


def _most_states(job: DirectJob) -> int | None:
    """None if the memory holds all that the solver would take anyway."""
    from psa_dist.direct.solve import most_states

    memory = running_job.current().memory
    states = None if memory is None else memory // _BYTES_PER_STATE + 1
    return states if states and states < most_states(job.reference) else None


def _solved(job: DirectJob, load: float) -> Row:
    limits: Json = {"max_states": _most_states(job), "deadline": running_job.current().deadline}
    found = solve_what_it_has(job.reference, load, job.names, **asdict(job.tolerance), **limits)
    return {name: _checked(*each) for name, each in found.items()}


def solve_what_it_has(
    system: System, load: float, names: Sequence[str] | None, **options: Any
) -> dict[str, "DirectValue"]:
    """As `solve_directly`, but it leaves out the measures that the solver lacks."""
    from psa_dist.direct import NoDirectValue, solve_directly

    while names is None or names:
        try:
            return solve_directly(system, load, names, **options)
        except NoDirectValue as lack:
            if names is None or lack.name not in names:
                raise
            names = [name for name in names if name != lack.name]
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
