"""The series of all the runs behind a solution, and what they say about a measure at a load."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from math import inf, isfinite, nan
from typing import Any, NamedTuple

from gmpy2 import mpfr

from psa_dist.runtime.running_job import check_stop
from psa_dist.series.acceleration.expansion import Accelerated, Expansion, precise
from psa_dist.series.acceleration.formula import Evaluated, evaluate, sums_of, value_of
from psa_dist.series.acceleration.fraction import Real
from psa_dist.series.driver.cap_error import (
    NO_CAP,
    CapError,
    Steps,
    cap_error,
    erratic_cap_error,
    longest_cap_error,
)
from psa_dist.series.form import SeriesForm
from psa_dist.series.measure import Measure, Ratio
from psa_dist.series.sweeps.recursion import SPREAD, SweepSettings, Vector

NEARLY_NO_LOAD = 2.0**-200  # stands for load 0, where formulas divide 0 by 0
FLOAT_ROUNDING = 5e-16
_CONTROL_SAFETY = 3.0
_VIOLATION_SAFETY = 3.0
_ROUGHNESS_SAFETY = 3.0
_MOST_DOUBT = 0.3  # beyond this, a probe says that the approximants follow nothing yet


class RunGoal(NamedTuple):
    """A run, as far as some order."""

    settings: SweepSettings
    order: int

    def opened(self) -> "RunGoal":
        """The same series, from the lattice with all its levels."""
        return self._replace(settings=replace(self.settings, is_closed=False))


@dataclass(frozen=True)
class Attempt:
    """The runs that one answer rests on."""

    main: RunGoal
    lower_caps: tuple[RunGoal, ...] = ()  # ascending
    # A small lattice at the main run's precision, and again at a far better one.
    controls: tuple[RunGoal, ...] = ()
    corrects_cap: bool = False

    @property
    def jobs(self) -> list[RunGoal]:
        return [*self.controls, *self.lower_caps, self.main]

    def changed(self, change: Callable[[RunGoal], RunGoal]) -> "Attempt":
        lower, controls = (tuple(map(change, jobs)) for jobs in (self.lower_caps, self.controls))
        return replace(self, main=change(self.main), lower_caps=lower, controls=controls)

    def to_dict(self) -> dict[str, Any]:
        def plain(job: RunGoal) -> dict[str, Any]:
            return {**job.settings.to_dict(), "order": job.order}

        return {
            "main": plain(self.main),
            "lower_caps": [plain(job) for job in self.lower_caps],
            "controls": [plain(job) for job in self.controls],
            "corrects_cap": self.corrects_cap,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Attempt":
        def job(plain: Mapping[str, Any]) -> RunGoal:
            fields = dict(plain)
            order = fields.pop("order")
            return RunGoal(SweepSettings.from_dict(fields), order)

        lower, controls = (tuple(map(job, stored[key])) for key in ("lower_caps", "controls"))
        return cls(job(stored["main"]), lower, controls, stored["corrects_cap"])


class Assessment(NamedTuple):
    """A value and its error by source, which tells the driver what to improve."""

    value: float
    series_error: float
    rounding: float  # the part of series_error that more terms will not remove
    cap: CapError
    is_drowned: bool = False  # rounding may hide a rule altogether, however many terms there are

    @property
    def error(self) -> float:
        return self.series_error + self.cap.error


class _Doubt(NamedTuple):
    size: float  # relative
    noisy_share: float = 0.0  # comes from rounding


def _roughness(sentinel: Evaluated) -> float:
    """While a sentinel is rough, a measure can rest on a plateau that the sentinel has left."""
    return float((_ROUGHNESS_SAFETY * sentinel.error / (1 + abs(sentinel.value))) ** 2)


def without_load(load: float, value: float, error: float) -> tuple[float, float]:
    """What vanishes with the load is 0 at load 0."""
    if load < NEARLY_NO_LOAD and abs(value) < NEARLY_NO_LOAD**0.4:
        return 0.0, error + (abs(value) if load else 0.0)
    return value, error


def expand(form: SeriesForm, job: RunGoal, sums: Vector) -> Expansion:
    states = form.recursion(job.opened().settings).states
    complete = states(job.order // 2) == states(job.order + 1)  # at order 0, too
    return Expansion(sums[: job.order + 1], job.settings, form.shape, complete)


class Evidence:
    def __init__(
        self, form: SeriesForm, attempt: Attempt, series: Mapping[RunGoal, Expansion]
    ) -> None:
        self.form, self.attempt = form, attempt
        self.series = {job: series[job] for job in attempt.jobs}
        self.main = series[attempt.main]
        self._lower = [series[job] for job in attempt.lower_caps]
        self._controls = [series[job] for job in attempt.controls]
        self._stride, self._identities = form.shape.stride, form.identities
        self._words = max(job.settings.words for job in attempt.jobs)
        stored = set(self.main.settings.sums)  # a store's older runs may lack some
        self.sentinels = [each for each in form.sentinels if set(sums_of(each)) <= stored]
        self._known: dict[float, dict[Measure, Assessment]] = {}
        self._doubt = lru_cache(maxsize=16)(self._shared_doubt)
        self._violation = lru_cache(maxsize=8)(self._check_identities)
        self._spread = lru_cache(maxsize=8)(self._spread_steps)
        self._ratio = lru_cache(maxsize=256)(self._controlled)

    def stopped_at(self, order: int) -> "Evidence":
        """What the same runs would have shown, had the main one ended at this order."""

        def shorter(job: RunGoal) -> RunGoal:
            return job._replace(order=max(job.order - self.attempt.main.order + order, 0))

        series = {
            shorter(job): expand(self.form, shorter(job), expansion.sums)
            for job, expansion in self.series.items()
        }
        return Evidence(self.form, self.attempt.changed(shorter), series)

    def is_drowned(self, load: float) -> bool:
        with precise(self._words):
            return (
                self.main.resolution.shows_all_rules
                and self.main.drowned(mpfr(load)) >= _MOST_DOUBT
            )

    def has_seen(self, load: float) -> bool:
        return load in self._known

    def assess_by(self, deadline: float, measure: Measure, load: float) -> Assessment | None:
        """None if the `time.monotonic()` deadline has passed, and the answer is not yet known."""
        known = self._known.get(load, {}).get(measure)
        if known is None and time.monotonic() < deadline:
            check_stop()
            known = self._known.setdefault(load, {})[measure] = self._assess(measure, load)
        return known

    def _assess(self, measure: Measure, load: float) -> Assessment:
        with precise(self._words):
            at = mpfr(max(load, NEARLY_NO_LOAD))
            exact, error, rounding, is_closed = evaluate(
                measure, self._ratio, at, self.main.settings.spread_cap
            )
            cap = self._cap_error(measure, at, exact, error)
            value = float(exact + cap.correction)
            if not isfinite(value):
                return Assessment(nan, inf, 0.0, cap)
            error += abs(value) * (FLOAT_ROUNDING + _VIOLATION_SAFETY * self._violation(at))
            doubt, noisy_share = self._doubt(at, is_closed)
            doubt = abs(value) * doubt if doubt < _MOST_DOUBT else inf
            rounding += noisy_share * doubt if isfinite(doubt) else 0.0
            error += doubt
        value, error = without_load(load, value, error)
        if measure.is_floored and value < measure.low:
            share = max(1 - (measure.low - value) / (error + cap.error), 0.0)
            cap = cap._replace(error=share * cap.error)
            return Assessment(measure.low, share * error, share * rounding, cap)
        inside = measure.clipped(value)
        # A value further outside its range than the estimate allows refutes the estimate.
        trusted = abs(inside - value) <= error + cap.error
        error = error if trusted else inf
        return Assessment(inside + 0.0, error, rounding, cap, self.is_drowned(load))

    def _controlled(self, ratio: Ratio, load: Real) -> Accelerated:
        """Rounding can hide a feature from all approximants alike. The controls show that."""
        found = self.main.accelerate(ratio, load)
        if self.form.survey and (crowding := self.form.survey.crowding):
            followed = self.main.order - self.main.resolution.look_back
            harm = crowding.harm(followed, float(load), float(found.value))
            found = found._replace(truncation=found.truncation + harm)
        if not self._controls:
            return found
        control, reference = self._controls
        miss = control.distance(ratio, load, reference.value(ratio, load), self._stride // 2 + 1)
        miss = _CONTROL_SAFETY * miss if miss >= 0 else inf
        return found._replace(rounding=max(found.rounding, miss))

    def _check_identities(self, load: Real) -> float:
        """The largest relative residual that its own error estimate does not cover."""
        cap = self.main.settings.spread_cap
        found = [
            evaluate(identity, self._ratio, load, cap) for identity in self._identities.values()
        ]
        return max((float(abs(r.value)) for r in found if abs(r.value) > r.error), default=0.0)

    def _shared_doubt(self, load: Real, is_closed: bool) -> _Doubt:
        """What the probes, the critical load and the sentinels add. A closed form needs none."""
        doubt = self._most_doubt(self.form.probes, load, lambda found: float(found.value))
        if is_closed:
            return doubt
        if load >= self.form.turn:
            return _Doubt(inf)
        return max(doubt, self._most_doubt(self.sentinels, load, _roughness))

    def _most_doubt(
        self, checks: Iterable[Measure], load: Real, doubt_of: Callable[[Evaluated], float]
    ) -> _Doubt:
        doubts = [_Doubt(0.0)]
        for check in checks:
            found = evaluate(check, self._ratio, load, self.main.settings.spread_cap)
            share = found.rounding / found.error if 0 < found.error < inf else 0.0
            doubts.append(_Doubt(doubt_of(found), share))
        return max(doubts) if all(doubt.size < inf for doubt in doubts) else _Doubt(inf)

    def _cap_error(self, measure: Measure, load: Real, value: Real, noise: float) -> CapError:
        cap = self.main.settings.spread_cap
        if measure.cap_doubt and (doubt := value_of(Measure(measure.cap_doubt), self.main, load)):
            return CapError(0.0, float(doubt + abs(value)), 0.0)  # the next cap may end it
        longest = self.form.longest_cap
        if cap is None or (longest and cap >= (longest.buffer or inf)):
            return NO_CAP
        if longest and cap < max(longest.least, measure.least_cap):
            return CapError(0.0, inf, 0.0)
        if self.main.order <= cap * (1 if longest else self._stride):
            return NO_CAP  # the series is that of the exact lattice
        steps = self._steps(measure, load, value, noise), self._spread(load)
        if measure.is_erratic:
            return erratic_cap_error(*steps)
        if longest:
            return longest_cap_error(steps[0], float(load))
        return cap_error(*steps, self.attempt.corrects_cap and measure.is_correctable)

    def _steps(self, measure: Measure, load: Real, value: Real, noise: float) -> Steps:
        values = [*(value_of(measure, lower, load) for lower in self._lower), value]
        changes = [float(after - before) for before, after in pairwise(values)]
        return Steps(changes, noise, float(abs(value)))

    def _spread_steps(self, load: Real) -> Steps:
        found = self._ratio(Ratio(SPREAD), load)
        return self._steps(Measure(lambda at: at.mean(SPREAD)), load, found.value, found.error)
