"""Sums of positive terms that rise to one peak and fall again, however many there are.

Only the terms near the peak are added. What is left out shrinks with the working precision, since
a light-traffic series reads thousands of bits.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property, lru_cache
from itertools import accumulate, repeat
from math import prod
from operator import mul
from typing import Any

import gmpy2
from gmpy2 import mpfr

from psa_dist.errors import InputError
from psa_dist.series.measure import Number

LEAST_BITS, _SPARE_BITS = 446, 326
_LEAST_TERMS = 4  # the first may not count in a moment, and the first two not in a variance
_MOST_TERMS, _MOST_INDEX = 1_000_001, 1 << 62
_FEW_FACTORS = 400  # up to here, multiplying out is quicker than the gamma function

Step = Callable[[int], Number]


def negligible() -> Number:
    """A share of a sum. At the least precision it is 2^-120."""
    return gmpy2.mul_2exp(mpfr(1), _SPARE_BITS - gmpy2.get_context().precision)


def check_count(terms: int) -> None:
    if terms > _MOST_TERMS:
        raise InputError(
            "at this load the line ranges over more than a million lengths: give a lower capacity "
            "or patience, or leave them out"
        )


def falling(ratio: Step, indices: range, first: Number = 1) -> list[Number]:
    """`first`, and its products with the ratio at each index in turn, until they are negligible."""
    least, terms = negligible(), list[Number]()
    for term in accumulate(map(ratio, indices[:_MOST_TERMS]), mul, initial=mpfr(first)):
        terms.append(term)
        if term < least and len(terms) >= _LEAST_TERMS:
            break
    check_count(len(terms))
    return terms


class UnimodalLaw:
    """The law on 0 to `last` in which k + 1 is `rise(k)` times as likely as k.

    `log_mass` is the logarithm of all weights together, given that of the `peak`.
    """

    def __init__(self, rise: Step, peak: int, last: int, log_peak: Number) -> None:
        below = falling(lambda k: 1 / rise(k - 1), range(peak, 0, -1))
        self._terms = below[:0:-1] + falling(rise, range(peak, last))
        self._total, self.first = gmpy2.fsum(self._terms), peak + 1 - len(below)
        self.log_mass = log_peak + gmpy2.log(self._total)

    @cached_property
    def chances(self) -> list[Number]:
        """From `first` on."""
        return [term / self._total for term in self._terms]

    def from_zero(self, size: int = 0) -> list[Number]:
        """All chances from 0 on, and at least `size` of them."""
        check_count(self.first)
        return [0] * self.first + self.chances + [0] * (size - self.first - len(self.chances))

    def mean(self, value: Callable[[int], Number]) -> Number:
        return sum(chance * value(k) for k, chance in enumerate(self.chances, self.first))

    @cached_property
    def moments(self) -> tuple[Number, Number]:
        """The means of k and of its square."""
        values = range(self.first, self.first + len(self._terms))
        once = list(map(mul, self._terms, values))
        return gmpy2.fsum(once) / self._total, gmpy2.fsum(map(mul, once, values)) / self._total


class TruncatedPoisson:
    """The Poisson law with the mean `offered`, given that it is below `end`.

    It has the interface of a `UnimodalLaw`, with the weight 1 at `end`. Its mass and its moments
    follow from the terms beyond the end, which are far fewer than those before it. They would
    cancel unless `offered` is below `end`.
    """

    def __init__(self, offered: Number, end: int, law: Callable[[], UnimodalLaw]) -> None:
        self._law = law
        log_whole = offered + log_factorial(end) - end * gmpy2.log(offered)
        at_end = gmpy2.exp(-log_whole)  # as a share of the whole, as `beyond` is
        beyond = gmpy2.fsum(falling(lambda k: offered / (k + 1), range(end, _MOST_INDEX), at_end))
        self.log_mass = log_whole + gmpy2.log1p(-beyond)
        # Each term times k is the one before it times `offered`.
        last = at_end * end / offered / (1 - beyond)
        once = offered * (1 - last)
        self.moments = once, once + offered * (once - last * (end - 1))

    @cached_property
    def _terms(self) -> UnimodalLaw:
        return self._law()

    def from_zero(self, size: int = 0) -> list[Number]:
        return self._terms.from_zero(size)

    def mean(self, value: Callable[[int], Number]) -> Number:
        return self._terms.mean(value)


def log_factorial(count: int) -> Number:
    return _log_factorial(count, gmpy2.get_context().precision)


@lru_cache(maxsize=4096)
def _log_factorial(count: int, bits: int) -> Number:
    """A result holds only for the precision that it was made in."""
    if count <= _FEW_FACTORS:
        return gmpy2.log(mpfr(gmpy2.fac(count)))
    return gmpy2.lgamma(mpfr(count + 1))[0]


def log_product(start: Number, step: Number, count: int) -> Number:
    """Of start, start + step, start + 2 step and so on."""
    if not step or not count:
        return count and count * gmpy2.log(start)
    if count <= _FEW_FACTORS:
        return gmpy2.log(prod(accumulate(repeat(step, count - 1), initial=start)))
    with _spare_bits(start / step):
        first = start / step
        return count * gmpy2.log(step) + gmpy2.lgamma(first + count)[0] - gmpy2.lgamma(first)[0]


def harmonic_sums(start: Number, step: Number, count: int) -> tuple[Number, Number]:
    """Over i from 1 to `count`: the sums of 1 and of i, each divided by start + i step."""
    if not step or not count:
        return count / start, count * (count + 1) // 2 / start
    with _spare_bits(start / step):
        first = start / step + 1
        plain = (gmpy2.digamma(first + count) - gmpy2.digamma(first)) / step
        return plain, (count - start * plain) / step


def _spare_bits(argument: Number) -> AbstractContextManager[Any]:
    """For differences of gamma functions, which cancel more the larger their argument is."""
    bits = gmpy2.get_context().precision + 2 * max(gmpy2.get_exp(argument), 0)
    return gmpy2.context(precision=bits)
