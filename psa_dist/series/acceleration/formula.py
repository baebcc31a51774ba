"""Evaluates a measure's formula, and carries the errors of its ratios through it."""

from collections.abc import Callable
from math import inf, isfinite
from typing import NamedTuple

import gmpy2
from gmpy2 import mpfr

from psa_dist.series.acceleration.expansion import Accelerated, Expansion
from psa_dist.series.acceleration.fraction import Real
from psa_dist.series.measure import Blend, Measure, Ratio
from psa_dist.series.sweeps.recursion import MASS

Source = Callable[[Ratio, Real], Accelerated]


class Evaluated(NamedTuple):
    value: Real
    error: float
    rounding: float  # the part of the error that more terms will not remove
    is_closed: bool  # the formula read no series


class _Point:
    def __init__(self, load: Real, spread_cap: int | None, source: Source) -> None:
        self.load, self.spread_cap, self._source = load, spread_cap, source
        self.used: dict[tuple[str | Blend, str, int], Accelerated] = {}
        self.doubts = 0.0

    def mean(self, top: str | Blend, *, per: str = MASS, pole: int = 0) -> Real:
        found = self.used.get((top, per, pole))  # a plain tuple is far quicker to make
        if found is None:
            ratio = Ratio(top, per, pole)
            found = self.used[ratio] = self._source(ratio, self.load)
        return found.value

    def error(self, top: str, *, per: str = MASS, pole: int = 0) -> float:
        return self._source(Ratio(top, per, pole), self.load).error

    def peek(self, top: str | Blend) -> Real:
        return self._source(Ratio(top), self.load).value

    def sqrt(self, value: Real) -> Real:
        return -gmpy2.sqrt(-value) if value < 0 else gmpy2.sqrt(value)

    def doubt(self, error: float) -> None:
        self.doubts += float(error)


class _PlainPoint(_Point):
    """Leaves out the errors that the formula does not ask for."""

    def __init__(self, load: Real, expansion: Expansion) -> None:
        super().__init__(load, expansion.settings.spread_cap, expansion.accelerate)
        self._expansion = expansion

    def mean(self, top: str | Blend, *, per: str = MASS, pole: int = 0) -> Real:
        return self._expansion.value(Ratio(top, per, pole), self.load)


def value_of(measure: Measure, expansion: Expansion, load: Real) -> Real:
    return mpfr(measure.formula(_PlainPoint(load, expansion)))


def evaluate(measure: Measure, source: Source, load: Real, spread_cap: int | None) -> Evaluated:
    """Moves each ratio by its error, up and down, and adds the largest effects.

    A ratio that may be 0 is also moved to 0, because the formula may divide by it.
    """
    point = _Point(load, spread_cap, source)
    value = mpfr(measure.formula(point))
    error, rounding = point.doubts, 0.0
    for ratio, known in list(point.used.items()):
        effect = 0.0 if isfinite(known.error) else inf
        shifts = [known.error, -known.error] if 0 < known.error < inf else []
        if shifts and 0 < abs(known.value) < known.error:
            shifts.append(-known.value)
        for shift in shifts:
            point.used[ratio] = Accelerated(known.value + shift, *known[1:])
            change = float(abs(measure.formula(point) - value))
            effect = max(effect, change if change >= 0 else inf)
        point.used[ratio] = known
        error += effect
        if isfinite(effect) and effect:
            rounding += effect * known.rounding / known.error
    return Evaluated(value, error if gmpy2.is_finite(value) else inf, rounding, not point.used)


def sums_of(measure: Measure) -> list[str]:
    """The sums that a formula reads."""
    if measure.sums is not None:
        return list(measure.sums)
    names: list[str] = []

    def record(ratio: Ratio, load: Real) -> Accelerated:
        names.extend([ratio.top] if isinstance(ratio.top, str) else dict(ratio.top))
        names.append(ratio.bottom)
        return Accelerated(mpfr(0.3), 1e-9, 0.0)

    measure.formula(_Point(mpfr(0.5), None, record))
    return names
