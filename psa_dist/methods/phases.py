"""Constant times as the limit of Erlang times, whose series reach more queues than a direct solve.

Each mean of a weight is solved with k phases in place of every constant time, and a polynomial in
1 / k carries it to 0. The measures follow from these means, with the constant times' own moments.
"""

import time
from collections.abc import Iterable, Sequence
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
from psa_dist.runtime.clusters.threads import Threads
from psa_dist.series.acceleration.expansion import Accelerated, precise
from psa_dist.series.acceleration.formula import evaluate
from psa_dist.series.acceleration.fraction import Real
from psa_dist.series.driver.evidence import FLOAT_ROUNDING, NEARLY_NO_LOAD, without_load
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.series.driver.request import LEAST_RTOL, Choices, Tolerance
from psa_dist.series.engine.engine import Engine
from psa_dist.series.measure import Measure, Number, Point, Ratio

_ROUNDS = ((1, 2, 3, 4), (6,), (8,), (12,), (16,), (24,))  # of phases, each solved side by side
_TIGHTER = 500.0  # the polynomial multiplies the series' errors by up to 130
_SOLVES = 4.0  # empirical: a forecast, in solves with two phases
_TOO_ROUGH = (
    "more phases did not settle the extrapolation to constant times: loosen the tolerance, or "
    'give method="direct"'
)

Means = dict[tuple[float, Ratio], Found]  # by load


class ErlangJob(NamedTuple):
    model: Model
    loads: tuple[float, ...]
    ratios: list[Ratio]
    tolerance: Tolerance
    choices: Choices
    max_memory: int | None
    end: float  # by the wall clock, which other machines share


class ErlangLimit(Method):
    name, key, title = SERIES, "phases", "the power series for Erlang times, extrapolated"

    def objection(self) -> str | None:
        return None if self.question.parts.with_phases else "this model has no constant times"

    def _job(
        self, phases: int, loads: Sequence[float], measures: Measures, end: float
    ) -> ErlangJob:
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
            question.max_memory,
            end,
        )

    def seconds(self, loads: Sequence[float]) -> float:
        try:
            job = self._job(2, loads, self.question.measures, inf)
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
        end = time.time() + deadline - time.monotonic()
        for counts in _ROUNDS:
            loads = [x for x in loads if not all(self.is_converged(x, name) for name in measures)]
            if not loads:
                return
            try:
                jobs = [self._job(count, loads, measures, end) for count in counts]
            except InputError:  # the model would have too many phases
                break
            done: Iterable[tuple[int, tuple[Means, list[str]]]]
            done = enumerate(map(run, jobs)) if engine is None else engine.map(run, jobs, deadline)
            obstacles: list[str] = []
            for index, (means, stops) in done:
                solved[counts[index]], obstacles = means, obstacles + stops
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


def run(job: ErlangJob) -> tuple[Means, list[str]]:
    """On one thread, and without the store, which belongs to the model of constant times."""
    if not job.ratios:
        return {}, []
    series, deadline = _series(job), time.monotonic() + job.end - time.time()
    try:
        with Engine(model={}, client=Threads(1), max_memory=job.max_memory) as engine:
            series.check_fit(engine)
            series.estimate(job.loads, series.question.measures, engine, deadline)
    except InputError as error:
        return {}, [str(error)]
    rows = series.found.items()
    means = {(x, r): row.get(str(r), NOTHING) for x, row in rows for r in job.ratios}
    return means, series.obstacles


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
