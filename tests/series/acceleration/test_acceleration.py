"""The epsilon table and the error estimates, on series with known sums."""

from fractions import Fraction
from math import factorial, inf, log, sqrt

import numpy as np
import pytest
from gmpy2 import mpfr

import psa_dist as psa
from psa_dist.series.acceleration.expansion import Expansion, precise
from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.measure import Ratio
from psa_dist.series.sweeps.recursion import SweepSettings

LOG = [0, *(Fraction((-1) ** (m + 1), m) for m in range(1, 41))]  # of log(1 + t)


def test_the_table_sums_a_divergent_series():
    table = psa.epsilon_table(LOG, 3.0)
    assert abs(table[40, 0]) > 1e15
    assert table[40, 20] == pytest.approx(log(4), rel=1e-15)
    assert np.isnan(table[5, 3])


def test_the_table_holds_pade_approximants():
    table = psa.epsilon_table([Fraction(1, factorial(m)) for m in range(5)], 1.0)
    assert [table[2, 1], table[4, 2]] == pytest.approx([3, 19 / 7], rel=1e-15)


@pytest.mark.parametrize("pole", [1, 2])
def test_a_declared_pole_costs_no_step(pole):
    """Blanc (1990), eq. 4.10, for 1 / (1 - t)^pole + 1 / (1 + 2 t)."""
    terms = [(m + 1) ** (pole - 1) + (-2) ** m for m in range(12)]
    table = psa.epsilon_table(terms, 0.75, pole)
    assert table[11, 1:] == pytest.approx(4**pole + 0.4, rel=1e-14)
    assert psa.epsilon_table(terms, 0.75)[11, 1] != pytest.approx(4**pole + 0.4, rel=1e-6)


def test_a_singular_table_is_convergence():
    assert psa.epsilon_table([1] * 9, 0.5)[8, 1:].tolist() == [2.0] * 4


@pytest.mark.parametrize(
    ("arguments", "word"),
    [(([], 0.5), "coefficients"), (([1, inf], 0.5), "coefficients"), (([1], 1.0, 1), "theta")],
)
def test_the_table_refuses_bad_input(arguments, word):
    with pytest.raises(psa.InputError, match=word):
        psa.epsilon_table(*arguments)


def expansion_of(terms, complete=False, **shape):
    sums = np.zeros((len(terms), 3, 1))
    sums[0, 0], sums[:, 1], sums[:, 2, 0] = 1, 1, terms
    settings = SweepSettings(("mass", "magnitude", "f"), None, 1, 0.0)
    return Expansion(sums, settings, SeriesTraits(**shape), complete)


@pytest.mark.parametrize("order", [12, 20, 30])
@pytest.mark.parametrize("load", [0.1, 0.6, 0.95])
def test_the_estimate_covers_a_branch_point(order, load):
    terms = np.cumprod([1.0, *((0.5 - m) / (m + 1) for m in range(order))])
    with precise(1):
        found = expansion_of(terms).accelerate(Ratio("f"), mpfr(load))
    assert abs(found.value - sqrt(1 + load)) <= found.error < 1


def test_zeros_are_believed_only_as_far_as_the_lattice_reaches():
    with precise(1):
        growing, ended = (
            expansion_of([0.0] * 30, c).accelerate(Ratio("f"), mpfr(0.9)) for c in (0, 1)
        )
    assert growing.error > 0.9**30
    assert ended == (0, 0, 0)


def test_overflowed_terms_are_left_out():
    series = expansion_of([1.0, 2.0, 4.0, inf, np.nan])
    assert (series.order, series.has_overflowed) == (2, True)
