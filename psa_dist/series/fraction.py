"""The continued fraction of a quotient of two power series, by Viskovatov's O(M^2) method.

Its convergents are the staircase of Padé approximants, which are the entries of the epsilon table
that use the most terms. Building it needs no load; each load then costs O(M).
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import repeat
from typing import Any

from gmpy2 import fma, mpfr

Real = Any  # gmpy2's mpfr, at the precision of the current context


class ContinuedFraction:
    """top / bottom = a0 t^k0 / (1 + a1 t^k1 / (1 + ...)). bottom[0] must not be 0.

    A remainder below `negligible`, relative to the terms that cancelled, counts as 0.
    """

    def __init__(self, top: Sequence[Real], bottom: Sequence[Real], negligible: Real) -> None:
        self.terms: list[tuple[Real, int]] = []
        self.orders: list[int] = []  # the last coefficient that each convergent uses
        self._length = len(top)
        self.start = power = next((k for k, value in enumerate(top) if value), len(top))
        older, newer, order = list(bottom), list(top[power:]), power
        last = mpfr(1)
        while newer:
            quotient = older[0] / newer[0]
            self.terms.append((1 / (quotient * last), power))
            self.orders.append(order)
            rest = list(map(fma, repeat(-quotient), newer, older))
            power = 1
            while power < len(rest) and abs(rest[power]) <= negligible * abs(older[power]):
                power += 1
            older, newer, order, last = newer, rest[power:], order + power, quotient

    def convergents(self, t: Real, since: int) -> list[Real]:
        """The convergent in force at each order from `since` on. Before the first it is 0."""
        top, older_top, bottom, older_bottom = mpfr(0), mpfr(1), mpfr(1), mpfr(0)
        first = bisect_right(self.orders, since) - 1
        found = [top] if first < 0 else []
        for n, (a, power) in enumerate(self.terms):
            a *= t if power == 1 else t**power
            top, older_top = fma(a, older_top, top), top
            bottom, older_bottom = fma(a, older_bottom, bottom), bottom
            if n >= first:
                found.append(top / bottom)
        wanted = range(since, self._length)
        return [found[bisect_right(self.orders, order) - 1 - first] for order in wanted]
