"""Builds and evaluates the continued fractions of series/acceleration/fraction.py, in long floats.

formats.py gives their layout. `like` is a tuple with a 0 for each limb. `work` has WORK
rows.
"""

import numpy as np

from psa_dist.runtime.compiled.jit import inlined, kernel
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.formats import EXPONENT, LIMBS, SIGN, ZERO_EXPONENT
from psa_dist.series.kernels.multiword import Array

# Rows of `work`. The recurrence keeps two numerators and two denominators.
_ZERO, _ONE, _INVERSE, _REST, _A, _B, _TOPS, _BOTTOMS, WORK = (*range(7), 8, 10)
_SPARE_BITS = 9  # a quotient is rounded here, so that it is exact wherever it can be

Like = tuple[int, ...]


@inlined
def _set(to: Array, value: float) -> None:
    """Only a result is normalised, so a subnormal value needs to pass through a sum."""
    bits = int(np.float64(value).view(np.int64))
    biased = bits >> 52 & 2047
    to[:] = 0
    to[-1] = (bits << 11 & (1 << 63) - 1) | (np.int64(biased > 0) << 63)
    to[EXPONENT], to[SIGN] = max(biased, 1) - 1022 if value else ZERO_EXPONENT, bits < 0


@inlined
def _leading(number: Array) -> float:
    """The signed mantissa."""
    return float(np.uint64(number[-1])) * 2.0**-64 * (1 - 2 * number[SIGN])


@inlined
def _copy(to: Array, number: Array) -> None:
    for k in range(len(to)):
        to[k] = number[k]


@inlined
def _divide(to: Array, a: Array, b: Array, work: Array, like: Like) -> None:
    """By Newton's iteration. b is not 0, and `to` is neither operand."""
    inverse, rest, bits = work[_INVERSE], work[_REST], 50
    _set(inverse, 1 / _leading(b))
    inverse[EXPONENT] -= b[EXPONENT]
    while bits < 32 * len(like):
        mw.long_fma(rest, 1, inverse, b, work[_ONE], like)
        mw.long_fma(inverse, 0, inverse, rest, inverse, like)
        bits *= 2
    mw.long_fma(to, 0, a, inverse, work[_ZERO], like)
    mw.long_fma(rest, 1, to, b, a, like)
    mw.long_fma(to, 0, rest, inverse, to, like)
    _set(rest, 1.0)
    rest[EXPONENT] = _SPARE_BITS - 64 * len(like)
    mw.long_fma(to, 0, to, rest, to, like)
    to[LIMBS] &= -1 << _SPARE_BITS


@inlined
def _is_negligible(rest: Array, beside: Array, bits: int) -> bool:
    return not rest[-1] or (rest[EXPONENT] + bits, rest[-1]) <= (beside[EXPONENT], beside[-1])


@kernel
def build(
    series: tuple[Array, Array],
    differences: int,
    negligible_bits: int,
    terms: Array,
    orders: Array,
    rows: Array,
    work: Array,
    like: Like,
) -> int:
    """The count of terms. `orders` gets the last coefficient that each uses, and then the length.

    The series are the top and the bottom, in words. `rows` has room for both as long floats.
    """
    length, quotient, last = rows.shape[1], work[_A], work[_B]
    _set(work[_ZERO], 0.0)
    _set(work[_ONE], 1.0)
    for side in range(2):
        for m in range(length):
            _set(rows[side, m], 0.0)
            for word in series[side][m]:
                _set(quotient, word)
                mw.long_fma(rows[side, m], 0, work[_ONE], quotient, rows[side, m], like)
    newer, older = rows[0], rows[1]
    for _ in range(differences):
        for m in range(length - 1, 0, -1):
            mw.long_fma(newer[m], 1, work[_ONE], newer[m - 1], newer[m], like)
    order = count = 0
    while order < length and not newer[order, -1]:
        order += 1
    newer = newer[order:]
    _set(last, 1.0)
    while order < length and older[0, -1]:
        _divide(quotient, older[0], newer[0], work, like)
        mw.long_fma(last, 0, quotient, last, work[_ZERO], like)
        _divide(terms[count], work[_ONE], last, work, like)
        _copy(last, quotient)
        orders[count], count, power = order, count + 1, 1
        for k in range(1, length - order):
            if k == power:
                _copy(work[_REST], older[k])
            mw.long_fma(older[k], 1, quotient, newer[k], older[k], like)
            if k == power and _is_negligible(older[k], work[_REST], negligible_bits):
                power += 1
        older, newer, order = newer, older[power:], order + power
    orders[count] = order
    return count


@inlined
def _median(values: Array, work: Array, like: Like) -> int:
    rest = work[_REST]
    for k in range(len(values) - 1):
        above = below = 0
        for j in range(len(values)):
            mw.long_fma(rest, 1, work[_ONE], values[k], values[j], like)
            above, below = above + (_leading(rest) > 0), below + rest[SIGN]
        if max(above, below) <= len(values) // 2:
            return k
    return len(values) - 1


@kernel
def evaluate(
    terms: Array,
    orders: Array,
    point: Array,
    recent: Array,
    last: Array,
    offsets: Array,
    work: Array,
    like: Like,
) -> int:
    """Returns the row of the median in `last`, which gets the convergents at the last orders.

    `point` holds t and a factor for the fraction. `offsets` gets the distances from that median
    at as many orders as it has room for, and `recent` their numerators and denominators.
    """
    a, rest, since = work[_A], work[_REST], orders[-1] - len(offsets)
    tops, bottoms = work[_TOPS : _TOPS + 2], work[_BOTTOMS : _BOTTOMS + 2]
    for row in (_ZERO, _TOPS, _BOTTOMS + 1):
        _set(work[row], 0.0)
    for row in (_ONE, _BOTTOMS):
        _set(work[row], 1.0)
    _copy(tops[1], point[1])
    for n in range(len(terms) + 1):
        new, old, begins = n % 2, 1 - n % 2, orders[n - 1] if n else since
        if n:
            _copy(a, terms[n - 1])
            for _ in range(begins - (orders[n - 2] if n > 1 else 0)):
                mw.long_fma(a, 0, a, point[0], work[_ZERO], like)
            mw.long_fma(tops[new], 0, a, tops[new], tops[old], like)
            mw.long_fma(bottoms[new], 0, a, bottoms[new], bottoms[old], like)
        for order in range(max(begins, since), orders[n]):
            _copy(recent[order - since, 0], tops[new])
            _copy(recent[order - since, 1], bottoms[new])

    first = len(offsets) - len(last)
    for k in range(len(last)):
        top, bottom = recent[first + k, 0], recent[first + k, 1]
        if bottom[-1]:
            _divide(last[k], top, bottom, work, like)
        else:
            _copy(last[k], top)
            last[k, EXPONENT] = -ZERO_EXPONENT  # stands for infinity
    median = _median(last, work, like)
    for k in range(len(offsets)):
        top, bottom = recent[k, 0], recent[k, 1]
        mw.long_fma(rest, 1, last[median], bottom, top, like)
        offsets[k] = 0.0
        if not _is_negligible(rest, top, 64 * len(like) - 2 * _SPARE_BITS):
            exponent = min(max(rest[EXPONENT] - bottom[EXPONENT], -2044), 2044)
            offsets[k] = _leading(rest) / _leading(bottom)
            for half in (exponent // 2, exponent - exponent // 2):
                offsets[k] *= np.int64(half + 1023 << 52).view(np.float64)
    return median
