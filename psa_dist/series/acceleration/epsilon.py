"""Wynn's epsilon table, with Blanc's modification for a pole at 1 (Blanc 1990, section 4)."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from math import isfinite

import gmpy2
import numpy as np
from gmpy2 import mpfr
from numpy.typing import NDArray

from psa_dist.errors import InputError
from psa_dist.series.acceleration.expansion import precise
from psa_dist.series.acceleration.fraction import Real


def epsilon_table(
    coefficients: Iterable[float], theta: float, pole: int = 0
) -> NDArray[np.float64]:
    """Accelerate the series sum(coefficients[m] * theta**m).

    Entry [m, k] uses the terms up to theta**m and k steps: it is the papers' epsilon with
    subscript 2k and superscript m - 2k. It is NaN where m < 2k. Column 0 holds the partial sums,
    with the tail extrapolated if `pole`, the order of the pole at theta = 1, is 1 or 2.
    Where a column has reached its limit exactly, the later ones repeat it.
    """
    if pole not in (0, 1, 2):
        raise InputError(f"pole = {pole!r} is not valid: give 0, 1 or 2")
    if not isfinite(theta) or (pole and theta == 1):
        raise InputError(f"theta = {theta!r} is not valid: give a finite number off the pole")
    with precise(4):
        terms = [mpfr(c.item() if isinstance(c, np.generic) else c) for c in coefficients]
        if not terms or not all(map(gmpy2.is_finite, terms)):
            raise InputError("coefficients is empty or not finite: give one number or more")
        even = _partial_sums(terms, mpfr(float(theta)), pole)
        table = np.full((len(terms), (len(terms) + 1) // 2), np.nan)
        odd: list[Real] = [0] * (len(terms) + 1)
        for k in range(table.shape[1]):
            table[2 * k :, k] = [float(value) for value in even]
            odd = _next_column(odd, even)
            even = _next_column(even, odd)
    return table


def _partial_sums(terms: list[Real], theta: Real, pole: int) -> list[Real]:
    sums = list(accumulate(term * theta**m for m, term in enumerate(terms)))
    for m, (before, term) in enumerate(pairwise([0, *terms]) if pole else ()):
        slope = (term - before) / (1 - theta) if pole == 2 else 0
        sums[m] += (term + slope) * theta ** (m + 1) / (1 - theta)
    return sums


def _next_column(older: list[Real], column: list[Real]) -> list[Real]:
    """Equal neighbours give an infinite entry, and infinite neighbours add nothing."""
    steps = (
        1 / (b - a) if gmpy2.is_finite(a) and gmpy2.is_finite(b) else 0 for a, b in pairwise(column)
    )
    return [entry + step for entry, step in zip(older[1:], steps, strict=False)]
