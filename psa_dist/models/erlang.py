"""Times that consist of a random number of exponential phases: their tails and quantiles.

Negative weights count as 0 and the rest are scaled to a total of 1. So a tail lies in [0, 1] and
never rises, however poor the weights are.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import gmpy2
from gmpy2 import mpfr

from psa_dist.measures.quantiles import crossing
from psa_dist.series.measure import Number

_SPARE_BITS = 100  # that a difference may cancel


class ErlangMixture:
    """`weights[n]` is that of n phases of this rate. Each further one is `decay` times the last."""

    def __init__(self, rate: Number, weights: Sequence[Number], decay: Number) -> None:
        self.rate, self._decay = rate, decay
        *early, last = (max(mpfr(weight), mpfr(0)) for weight in weights)
        self._at_least = list(accumulate(reversed(early), initial=last / (1 - decay)))[::-1]
        self._weights = [*early, last]
        self.total = self._at_least[0]
        self.mean = (sum(self._at_least[1:]) + self._at_least[-1] * decay / (1 - decay)) / rate

    def above(self, time: Number) -> tuple[Number, Number]:
        """The weight of the times above this one, and its density."""
        x = mpfr(time) * self.rate
        poisson, tail, density = gmpy2.exp(-x), mpfr(0), mpfr(0)
        for n in range(1, len(self._weights)):
            tail += poisson * self._at_least[n]
            density += poisson * self._weights[n]
            poisson *= x / n
        if self._decay:
            further = self._decay * self._weights[-1] * self._discounted(x, poisson)
            tail, density = tail + further / (1 - self._decay), density + further
        return tail, density * self.rate

    def _discounted(self, x: Number, first: Number) -> Number:
        """The sum of the Poisson masses from `first` on, each discounted once more."""
        start, y = len(self._weights) - 1, x * self._decay
        if y > start or first * self._decay**start * gmpy2.exp(x - y) > 2.0**-_SPARE_BITS:
            early = accumulate(range(1, start), lambda term, n: term * y / n, initial=mpfr(1))
            return (gmpy2.exp(y - x) - gmpy2.exp(-x) * sum(early)) / self._decay**start
        total, term, n = first, first, start
        while term and total + term != total:
            n += 1
            term *= y / n
            total += term
        return total


class Mixture:
    """Of several `ErlangMixture`, each with two weights at least."""

    def __init__(self, parts: Sequence[ErlangMixture]) -> None:
        self._parts = parts
        self._total = sum(part.total for part in parts) or mpfr("nan")

    def _above(self, time: Number) -> tuple[Number, Number]:
        tails, densities = zip(*(part.above(time) for part in self._parts), strict=True)
        return sum(tails) / self._total, sum(densities) / self._total

    def above(self, time: Number) -> Number:
        return self._above(time)[0]

    def quantile(self, level: float) -> Number:
        """Within the atom at 0 it goes on below 0, so that an error there still shows."""
        wanted, at_zero = 1 - mpfr(level), self.above(0)
        mean = sum(part.mean for part in self._parts) / self._total
        if not at_zero > wanted:
            return (at_zero / wanted - 1) * (mean / wanted + 1 / min(p.rate for p in self._parts))
        above = lru_cache(maxsize=1)(self._above)
        return crossing(
            lambda time: gmpy2.log((above(time)[0] if time else at_zero) / wanted),
            mean / at_zero,
            close=mpfr(2) ** -(gmpy2.get_context().precision // 2),
            enough=mpfr(2) ** -(3 * gmpy2.get_context().precision // 4),
            slope=lambda time: -above(time)[1] / above(time)[0],
        )
