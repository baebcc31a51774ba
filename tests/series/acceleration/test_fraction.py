"""The continued fraction and its long floats, against gmpy2 and the epsilon table."""

from math import isnan

import gmpy2
import numpy as np
import pytest
from gmpy2 import mpfr, mpq

import psa_dist as psa
from psa_dist.runtime.compiled.jit import kernel
from psa_dist.series.acceleration.expansion import precise
from psa_dist.series.acceleration.fraction import ContinuedFraction, _packed, _unpacked
from psa_dist.series.kernels import mw


@kernel
def fma(to, negate, operands, like):
    mw.long_fma(to, negate, operands[0], operands[1], operands[2], like)


def fraction_of(top, bottom=(1,), pole=0):
    bottom = np.pad(bottom, (0, len(top) - len(bottom)))
    return ContinuedFraction(np.c_[top], np.c_[bottom], pole, 206)


@pytest.mark.parametrize("limbs", [5, 7, 12])
def test_a_long_product_and_sum_is_right_but_for_its_last_bits(limbs):
    draw, bits = np.random.default_rng(limbs), 64 * limbs

    def number():
        digits = int.from_bytes(draw.bytes(8 * limbs))
        mantissa = [digits, digits, 2**bits - 1, 2 ** (bits - 1), 0][draw.integers(5)]
        exponent = int(draw.integers(-2, 3) * draw.choice([1, 31, 32, 64, 400]))
        return mpfr(int(draw.choice([-1, 1])) * mantissa) * mpfr(2) ** (exponent - bits)

    with gmpy2.context(precision=bits):
        for trial in range(2000):
            a, b, c, sign = number(), number(), number(), (-1) ** trial
            if trial % 3 == 0:
                c = -sign * a * b * (1 + mpfr(2) ** -int(draw.integers(bits + 9)))
            packed = np.frombuffer(b"".join(_packed(x, limbs) for x in (a, b, c)), np.int64)
            to = np.empty(limbs + 2, np.int64)
            fma(to, trial % 2, packed.reshape(3, -1), (0,) * limbs)
            product = sign * mpq(a) * mpq(b)
            error = abs(mpq(_unpacked(to)) - product - mpq(c))
            assert error <= max(abs(product), abs(mpq(c))) / 2 ** (bits - 7)


@pytest.mark.parametrize("words", [1, 2, 4])
def test_the_fraction_is_the_tables_staircase(words):
    terms = [1 / (m + 1) ** 2 for m in range(21)]
    table = psa.epsilon_table(terms, -0.9)
    with precise(words):
        value, offsets = fraction_of(terms).median(mpfr(-0.9), 5, 16)
    assert (float(value) + offsets)[::2] == pytest.approx(table[::2].diagonal(), rel=1e-15)
    assert np.median(offsets[-5:]) == 0 < np.ptp(offsets[-5:])


@pytest.mark.parametrize("scale", [1.0, -3.0, 2.0**-1070, 2.0**900])
def test_a_rational_series_ends_with_its_exact_value(scale):
    """t^3 (1 + t^4) / (3 - t^2) / (1 - t), whose gaps make the steps longer than 1."""
    top = np.pad(scale * np.array([0, 0, 0, 1, 1, 1, 1, 2]), (0, 30), "edge")
    with precise(2):
        fraction, t = fraction_of(top, [3, 0, -1], pole=1), mpfr(7) / 9
        value, offsets = fraction.median(t, 5, 40)
        exact = scale * t**3 * (1 + t**4) / (3 - t**2) / (1 - t)
        assert abs(value / exact - 1) < 2.0**-400
    assert fraction.start == 3
    assert not offsets[-20:].any()
    assert offsets[:10] == pytest.approx(-float(exact), rel=1e-14, abs=2.0**-1073)


def test_a_convergent_at_its_pole_is_outvoted():
    with precise(2):  # the second convergent of exp(t) is 1 / (1 - t)
        value, offsets = fraction_of([24, 24, 12, 4, 1], [24]).median(mpfr(1), 5, 0)
    assert float(value) + offsets == pytest.approx([1, np.inf, 3, 8 / 3, 19 / 7])
    assert float(value) == 19 / 7


@pytest.mark.parametrize(
    ("top", "bottom", "t"), [([1, 2], [0, 1], 0.5), ([1, np.nan], [1], 0.5), ([1, 2], [1], 1)]
)
def test_what_has_no_value_gets_none(top, bottom, t):
    with precise(2):
        value, offsets = fraction_of(top, bottom, pole=1).median(mpfr(t), 1, 1)
    assert isnan(value)
    assert np.isnan(offsets).all()
