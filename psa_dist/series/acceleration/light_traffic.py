"""A measure's series in powers of the load, from its formula and the sums at G = 0.

The formula is evaluated at minute loads in thousands of bits, and interpolated. So it may branch,
take roots or solve an equation. The variable is the root of the load, since a standard deviation
can start at half a power. Twins of the sums show which coefficients the order fixes, and how well.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from psa_dist.series.acceleration.fraction import Real
from psa_dist.series.measure import Blend, Measure
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, Vector

Series = list[Real]

_NODE_BITS = 48  # the nodes are multiples of 2^-48
_SPARE_NODES, _SPARE_BITS = 12, 512
_NOISY_COPIES = 4
_NOISE = 30.0  # times the rounding, for each order
_INVISIBLE = 2.0**-300
_SECONDS_PER_CUBE = 4e-7  # of the order, measured at 250


class LightTrafficSeries(NamedTuple):
    """By power of the load's root, as far as the order fixes the series."""

    coefficients: Series
    errors: Series
    lead: int  # the first that rounding does not explain, or else their number
    is_zero: bool = False  # at all light loads, whatever the further orders


def _at(series: Sequence[Real], x: Real) -> Real:
    return reduce(lambda total, term: total * x + term, reversed(series), mpfr(0))


class _Radicand(Exception):
    """Stops a formula at the first root whose argument has not been fitted yet."""


class _LightTrafficPoint:
    spread_cap = None

    def __init__(self, root: Real, sums: dict[str, Series], residues: Sequence[Series]) -> None:
        self.load, self.doubts = root**2, mpfr(0)
        self._root, self._residues, load = root, iter(residues), self.load
        self._sum = cache(lambda name: _at(sums[name], load))

    def mean(self, top: str | Blend, *, per: str = MASS, pole: int = 0) -> Real:
        blend = ((top, 1.0),) if isinstance(top, str) else top
        return sum(weight * self._sum(name) for name, weight in blend) / self._sum(per)

    def peek(self, top: str | Blend) -> Real:
        return self.mean(top)

    def error(self, top: str, *, per: str = MASS, pole: int = 0) -> float:
        return 0.0

    def sqrt(self, value: Real) -> Real:
        """At such loads the rounding left in cancelled terms would outweigh the true ones."""
        residue = next(self._residues, None)
        if residue is None:
            raise _Radicand(value)
        return gmpy2.sqrt(abs(value - _at(residue, self._root)))

    def doubt(self, error: float) -> None:
        self.doubts += error


def _interpolated(values: Series) -> Series:
    """The polynomial through these values at 1, 2, 3, ... times the first node."""
    newton = list(values)
    for k in range(1, len(newton)):
        newton[k:] = [(b - a) / k for a, b in zip(newton[k - 1 :], newton[k:], strict=False)]
    found: Series = []
    for node in range(len(newton), 0, -1):
        found = [a - node * b for a, b in zip([newton[node - 1], *found], [*found, 0], strict=True)]
    return [gmpy2.mul_2exp(term, _NODE_BITS * k) for k, term in enumerate(found)]


def _variants(sums: Vector, names: Sequence[str], has_exact_rates: bool) -> list[dict[str, Series]]:
    """The sums, then a copy with a made-up further term, then copies with rounding noise."""
    orders, count, words = sums.shape
    magnitude = sums[:, names.index(MAGNITUDE), :1]
    with np.errstate(all="ignore"):
        weight = np.maximum.accumulate(np.nan_to_num(np.abs(sums[..., 0]) / magnitude, posinf=0))
    rounding = 2.0 ** (-52 * words) * np.maximum(weight, 1)
    rounding += 0 if has_exact_rates else 2.0**-53 * weight
    size = _NOISE * np.arange(1, orders + 1)[:, None] * magnitude * rounding * (sums[..., 0] != 0)
    random = np.random.RandomState(0)
    further = np.zeros((1, count, words))
    further[..., 0] = (1 + magnitude.max()) * random.uniform(1, 2, count)
    noisy = [np.dstack([sums, size * random.randn(orders, count)]) for _ in range(_NOISY_COPIES)]
    return [
        {name: [sum(w, mpfr(0)) for w in each[:, k].tolist()] for k, name in enumerate(names)}
        for each in (sums, np.vstack([sums, further]), *noisy)
    ]


def _compared(plain: Series, longer: Series, *noisy: Series) -> LightTrafficSeries:
    length = len(plain) - _SPARE_NODES
    errors = [max(abs(copy[k] - plain[k]) for copy in noisy) + _INVISIBLE for k in range(length)]
    fixed = next((k for k in range(length) if abs(longer[k] - plain[k]) > errors[k]), length)
    lead = next((k for k in range(fixed) if abs(plain[k]) > errors[k]), fixed)
    return LightTrafficSeries(plain[:fixed], errors[:fixed], lead)


def _value(measure: Measure, point: _LightTrafficPoint) -> tuple[Real, bool]:
    """The value, and whether it is only a radicand on the way."""
    try:
        value = mpfr(measure.formula(point))
    except _Radicand as radicand:
        return mpfr(radicand.args[0]), True
    return (max(value, mpfr(measure.low)) if measure.is_floored else value), False


def fit_seconds(order: int) -> float:
    """About what `fit` takes on one core for a mean. A standard deviation takes thrice that."""
    return _SECONDS_PER_CUBE * order**3


def fit(
    measure: Measure,
    sums: Vector,
    names: Sequence[str],
    has_exact_rates: bool,
    check_time: Callable[[], None],
) -> LightTrafficSeries:
    """`check_time` is called now and then, and may raise to end the work."""
    count = 2 * len(sums) + _SPARE_NODES
    with gmpy2.context(precision=(_NODE_BITS + 4) * count + _SPARE_BITS):
        nodes = [gmpy2.div_2exp(mpfr(k + 1), _NODE_BITS) for k in range(count)]
        variants = _variants(sums, names, has_exact_rates)
        residues: list[list[Series]] = [[] for _ in variants]
        while True:
            points = [
                [_LightTrafficPoint(node, *variant) for node in nodes]
                for variant in zip(variants, residues, strict=True)
            ]
            results, series = [], []
            for row in points:
                check_time()
                results.append([_value(measure, point) for point in row])
                check_time()
                series.append(_interpolated([value for value, _ in results[-1]]))
            found = _compared(*series)
            if not results[0][0][1]:
                break
            for known, radicand in zip(residues, series, strict=True):
                known.append(radicand[: found.lead])
        doubts = _interpolated([point.doubts for point in points[0]])
        errors = [error + abs(doubt) for error, doubt in zip(found.errors, doubts, strict=False)]
        is_zero = not any(value for value, _ in results[0] + results[1])
        return found._replace(errors=errors, is_zero=is_zero)
