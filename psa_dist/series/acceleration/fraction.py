"""The continued fraction of a quotient of two power series, by Viskovatov's O(M^2) method.

Its convergents are the staircase of Padé approximants, which are the entries of the epsilon table
that use the most terms. Building it needs no load; each load then costs O(M).
"""

import struct
from functools import lru_cache
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from psa_dist.series.kernels import fraction as kernels
from psa_dist.series.kernels.formats import EXPONENT, LIMBS, SIGN, ZERO_EXPONENT
from psa_dist.series.kernels.multiword import Array

Real = Any  # gmpy2's mpfr, at the precision of the current context


class ContinuedFraction:
    """top / bottom = a0 t^k0 / (1 + a1 t^k1 / (1 + ...)) / (1 - t)^pole.

    The series have a row of float64 words for each coefficient. A remainder that lies more than
    `negligible_bits` below the terms that cancelled counts as 0.
    """

    def __init__(self, top: Array, bottom: Array, pole: int, negligible_bits: int) -> None:
        self._pole, self._like = pole, (0,) * -(-gmpy2.get_context().precision // 64)
        series = np.array(top, np.float64, order="C"), np.array(bottom, np.float64, order="C")
        terms, orders = self._numbers(len(top)), np.empty(len(top) + 1, np.int64)
        scratch = self._numbers(2, len(top)), self._numbers(kernels.WORK)
        count = kernels.build(series, pole, negligible_bits, terms, orders, *scratch, self._like)
        self._terms, self._orders = terms[:count], orders[: count + 1]
        self.start = int(orders[0])  # the first order at which the top is not 0
        # It ends early if the bottom starts with 0.
        self._exists = orders[count] == len(top) and all(np.isfinite(s).all() for s in series)

    def _numbers(self, *shape: int) -> Array:
        return np.empty((*shape, LIMBS + len(self._like)), np.int64)

    def median(self, t: Real, width: int, back: int) -> tuple[Real, Array]:
        """The median of the convergents in force at the last `width` orders, an odd number.

        Also their offsets from it, after those of `back` earlier ones. Before its first term the
        fraction is 0.
        """
        point = _point(t, self._pole, len(self._like))
        if point is None or not self._exists:
            return gmpy2.nan(), np.full(back + width, np.nan)
        last, offsets = self._numbers(width), np.empty(back + width)
        row = kernels.evaluate(
            self._terms,
            self._orders,
            point,
            self._numbers(back + width, 2),
            last,
            offsets,
            self._numbers(kernels.WORK),
            self._like,
        )
        return _unpacked(last[row]), offsets


@lru_cache(maxsize=64)
def _point(t: Real, pole: int, limbs: int) -> Array | None:
    """t and the pole's factor as long floats, or None at the pole."""
    with gmpy2.context(precision=64 * limbs):
        factor = (1 - t) ** -pole
    if not gmpy2.is_finite(factor):
        return None
    return np.frombuffer(_packed(t, limbs) + _packed(factor, limbs), np.int64).reshape(2, -1)


def _packed(value: Real, limbs: int) -> bytes:
    mantissa, exponent = map(int, value.as_mantissa_exp())
    bits = mantissa.bit_length()
    head = struct.pack("<qq", exponent + bits if mantissa else ZERO_EXPONENT, mantissa < 0)
    return head + (abs(mantissa) << 64 * limbs >> bits).to_bytes(8 * limbs, "little")


def _unpacked(number: Array) -> Real:
    limbs, exponent = number[LIMBS:], int(number[EXPONENT])
    size = mpfr(int.from_bytes(limbs.tobytes(), "little"))
    if exponent == -ZERO_EXPONENT:
        size = gmpy2.inf()
    elif size:
        shift = exponent - 64 * len(limbs)
        size = gmpy2.mul_2exp(size, shift) if shift > 0 else gmpy2.div_2exp(size, -shift)
    return -size if number[SIGN] else size
