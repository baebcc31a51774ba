"""Constant times as the limit of Erlang times, whose series reach more queues than a direct solve.

Each mean of a weight is solved with k phases in place of every constant time, and a polynomial in
1 / k carries it to 0. The measures follow from these means, with the constant times' own moments.
"""

import time
from collections.abc import Sequence
from dataclasses import astuple
from functools import partial
from math import inf, isfinite, prod
from typing import NamedTuple

from gmpy2 import mpfr

from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Found, Json, Measures, Method
from psa_dist.methods.names import SERIES
from psa_dist.methods.question import Question
from psa_dist.methods.series import Series
from psa_dist.models.base import Model
from psa_dist.runtime import running_job
from psa_dist.runtime.jobs import Failed, Job, JobRunner, Unfinished, key_of
from psa_dist.series.acceleration.expansion import Accelerated, precise
from psa_dist.series.acceleration.formula import evaluate
from psa_dist.series.acceleration.fraction import Real
from psa_dist.series.driver.evidence import FLOAT_ROUNDING, NEARLY_NO_LOAD, without_load
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.series.driver.request import LEAST_RTOL, Choices, Tolerance
from psa_dist.series.engine.engine import Engine
from psa_dist.series.measure import Measure, Number, Point, Ratio
from psa_dist.version import __version__

_ROUNDS = ((1, 2, 3, 4), (6,), (8,), (12,), (16,), (24,))  # of phases, each solved side by side
_TIGHTER = 500.0  # the polynomial multiplies the series' errors by up to 130
_SOLVES = 4.0  # empirical: a forecast, in solves with two phases
_TOO_ROUGH = (
    "more phases did not settle the extrapolation to constant times: loosen the tolerance, or "
    'give method="direct"'
)

Means = dict[tuple[float, Ratio], Found]  # by load
Table = list[list[Found]]  # the same, as a store can hold it


class ErlangJob(NamedTuple):
    model: Model
    loads: tuple[float, ...]
    ratios: list[Ratio]
    tolerance: Tolerance
    choices: Choices


class ErlangLimit(Method):
    name, key, title = SERIES, "phases", "the power series for Erlang times, extrapolated"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._forecasts: dict[frozenset[float], float] = {}

    def objection(self) -> str | None:
        return None if self.question.parts.with_phases else "this model has no constant times"

    def _job(self, phases: int, loads: Sequence[float], measures: Measures) -> ErlangJob:
        question, wanted = self.question, self.question.tolerance
        assert question.parts.with_phases is not None
        ratios: dict[Ratio, None] = {}

        def note(ratio: Ratio, load: Real) -> Accelerated:
            ratios[ratio] = None
            return Accelerated(mpfr(0.3), 0.0, 0.0)

        for measure in measures.values():
            evaluate(measure, note, mpfr(0.5), None)
        return ErlangJob(
            question.parts.with_phases(phases),
            tuple(max(load, NEARLY_NO_LOAD) for load in loads),
            list(ratios),
            Tolerance(max(wanted.rtol / _TIGHTER, LEAST_RTOL), wanted.atol / _TIGHTER),
            question.choices,
        )

    def seconds(self, loads: Sequence[float]) -> float:
        if (key := frozenset(loads)) not in self._forecasts:
            self._forecasts[key] = self._forecast(loads)
        return self._forecasts[key]

    def _forecast(self, loads: Sequence[float]) -> float:
        """It takes a trial sweep."""
        try:
            job = self._job(2, loads, self.question.measures)
            return _SOLVES * _series(job).seconds(job.loads) if job.ratios else 0.0
        except InputError:
            return inf

    def jobs(self, loads: Sequence[float]) -> int:
        return len(_ROUNDS[0])

    def plan(self, engine: Engine) -> Json:
        """The memory depends on how many phases it will come to."""
        return super().plan(engine) | {"memory": None}

    def estimate(
        self, loads: Sequence[float], measures: Measures, engine: Engine | None, deadline: float
    ) -> None:
        solved: dict[int, Means] = {}
        runner = JobRunner(max_memory=self.question.max_memory) if engine is None else engine.jobs
        for counts in _ROUNDS:
            loads = [x for x in loads if not all(self.is_converged(x, name) for name in measures)]
            if not loads:
                return
            try:
                jobs = [self._job(count, loads, measures) for count in counts]
            except InputError:  # the model would have too many phases
                break
            obstacles: list[str] = []
            keyed = [Job(job, _key(count, job)) for count, job in zip(counts, jobs, strict=True)]
            for index, result in runner.run(run, keyed, deadline, kind=self.key):
                if isinstance(result, Failed):
                    obstacles.append(f"a solve with Erlang times failed, as {result.reason}")
                else:
                    solved[counts[index]] = _means(jobs[index], result[0])
                    obstacles += result[1]
            for load in loads:
                row = self.found.setdefault(load, {})
                for name, measure in measures.items():
                    found = _evaluated(measure, solved, load)
                    row[name] = min(found, row.get(name, NOTHING), key=lambda each: each.error)
            if time.monotonic() >= deadline:
                obstacles = [OUT_OF_TIME]
            if obstacles and not all(
                isfinite(e.error) for x in loads for e in self.found[x].values()
            ):
                self._note(min(obstacles))
                return
        if not all(self.is_converged(x, name) for x in loads for name in measures):
            self._note(OUT_OF_TIME if time.monotonic() >= deadline else _TOO_ROUGH)


def _mean(ratio: Ratio, at: Point) -> Number:
    return at.mean(ratio.top, per=ratio.bottom, pole=ratio.pole)


def _series(job: ErlangJob) -> Series:
    measures = {str(ratio): Measure(partial(_mean, ratio), low=-inf) for ratio in job.ratios}
    parts = job.model._parts()
    return Series(Question(parts, job.loads, measures, job.tolerance, SERIES, job.choices))


def _key(phases: int, job: ErlangJob) -> str:
    settings = repr(job.ratios), repr(job.choices), astuple(job.tolerance)
    return key_of(phases, job.loads, *settings, __version__)


def run(job: ErlangJob) -> tuple[Table, list[str]] | Unfinished:
    """The means and the obstacles. It uses no store, as that belongs to the constant times."""
    if not job.ratios:
        return [], []
    series, deadline = _series(job), running_job.current().deadline
    try:
        with Engine(model={}) as engine:
            series.check_fit(engine)
            series.estimate(job.loads, series.question.measures, engine, deadline)
    except InputError as error:
        return Unfinished(([], [str(error)]))
    rows = (series.found.get(load, {}) for load in job.loads)
    table = [[row.get(str(ratio), NOTHING) for ratio in job.ratios] for row in rows]
    # More time or memory might remove an obstacle.
    return Unfinished((table, series.obstacles)) if series.missed(job.loads) else (table, [])


def _means(job: ErlangJob, table: Table) -> Means:
    return {
        (load, ratio): Found(*found)
        for load, row in zip(job.loads, table, strict=False)
        for ratio, found in zip(job.ratios, row, strict=True)
    }


def _evaluated(measure: Measure, solved: dict[int, Means], load: float) -> Found:
    at = max(load, NEARLY_NO_LOAD)

    def source(ratio: Ratio, _: Real) -> Accelerated:
        points = {k: solved[k].get((at, ratio), NOTHING) for k in sorted(solved)}
        value, error = _limit({k: each for k, each in points.items() if isfinite(each.error)})
        return Accelerated(mpfr(value), error, 0.0)

    with precise(2):
        found = evaluate(measure, source, mpfr(at), None)
    if not isfinite(value := float(found.value)):
        return NOTHING
    value, error = without_load(load, value, found.error + FLOAT_ROUNDING * abs(value))
    return Found(measure.clipped(value), error)


def _limit(points: dict[int, Found]) -> Found:
    """The last step can be small by chance, so the one before it counts too."""

    def through(counts: list[int]) -> Found:
        weights = {k: prod(k / (k - other) for other in counts if other != k) for k in counts}
        return Found(
            sum(weight * points[k].value for k, weight in weights.items()),
            sum(abs(weight) * points[k].error for k, weight in weights.items()),
        )

    counts = list(points)
    if len(counts) < len(_ROUNDS[0]):
        return Found(through(counts).value, inf) if counts else NOTHING
    best, before, earlier = (through(counts[: len(counts) - less]) for less in range(3))
    steps = abs(best.value - before.value), abs(before.value - earlier.value) / 4
    return Found(best.value, best.error + 2 * max(steps))
