"""The trusted check, given good and spoilt solutions, against exact arithmetic."""

from fractions import Fraction
from functools import cache
from math import inf, nan

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.proof import certificate
from psa_dist.proof.certificate import LOWER, UPPER, BoundingChain, Interval, Potential, means
from psa_dist.proof.grid import Grid
from psa_dist.proof.law import rough_law
from psa_dist.proof.poisson import potential_of
from tests.proof.plain import arrival, lengths_of, spread_at_most, step

QUEUES, CAP, LOAD = 3, 6, 0.8
SIDES = pytest.mark.parametrize("side", [LOWER, UPPER])


@cache
def true_waiting():
    solution = psa.solve(psa.ShortestQueue(queues=QUEUES), LOAD, method="direct", rtol=1e-9)
    return QUEUES * LOAD * solution.at(LOAD)["mean_wait"].value


@cache
def solved(side):
    chain = BoundingChain(QUEUES, *spread_at_most(QUEUES, CAP), side)
    law = rough_law(Grid(chain, LOAD, 16), np.ones((len(chain.shapes), 16)), lambda: None)
    return chain, potential_of(chain, LOAD, law, 16, 1e-6, 2.0, lambda: None).potential


@cache
def rows_of_lengths():
    return {lengths_of(shape, 0): row for row, shape in enumerate(spread_at_most(QUEUES, CAP)[0])}


def exact_drift(chain, potential, row, level, load):
    """`waiting + Q h` in rational numbers, with the plain moves."""
    table, curvature = certificate._continued(potential)
    top, rows = table.shape[1] - 4, rows_of_lengths()

    def h(x):
        own, k = table[rows[tuple(n - x[-1] for n in x)]], x[-1] - top
        if k <= 0:
            return Fraction(own[x[-1]])
        last, following, a = map(Fraction, (own[top], own[top + 1], curvature))
        return last + k * (following - last - a) + k * k * a

    x = lengths_of(chain.shapes[row], level)
    leaving = sum(h(step(x, k, CAP, chain.side)) - h(x) for k in range(QUEUES))
    return sum(max(n - 1, 0) for n in x) + QUEUES * load * (h(arrival(x)) - h(x)) + leaving


@SIDES
def test_a_bound_holds_exactly_at_every_level_and_for_the_typed_load(side):
    chain, potential = solved(side)
    bound = chain.bound(LOAD, potential)
    assert 0 < side * (bound - true_waiting()) < 1e-2
    for level in (*range(20), 10**3, 10**12):
        for row in range(len(chain.shapes)):
            assert side * exact_drift(chain, potential, row, level, Fraction(4, 5)) <= side * bound


def with_entry(array, value):
    spoilt = array.copy()
    spoilt.flat[spoilt.size // 3] = value
    return spoilt


def noise(array, size):
    return array + size * np.random.default_rng(1).normal(size=array.shape)


SPOILERS = {
    "noise": lambda h: h._replace(table=noise(h.table, 1e-3)),
    "one wrong entry": lambda h: h._replace(table=with_entry(h.table, 0.0)),
    "too few levels": lambda h: h._replace(table=h.table[:, :1]),
    "zeros": lambda h: Potential(0 * h.table, 0 * h.slope, 0.0),
    "the wrong sign": lambda h: Potential(-h.table, -h.slope, -h.curvature),
    "a noisy slope": lambda h: h._replace(slope=noise(h.slope, 1e-3)),
    "NaN": lambda h: h._replace(table=with_entry(h.table, nan)),
    "NaN in the slope": lambda h: h._replace(slope=with_entry(h.slope, nan)),
    "NaN for the curvature": lambda h: h._replace(curvature=nan),
    "infinity": lambda h: h._replace(table=with_entry(h.table, inf)),
    "overflow": lambda h: h._replace(table=with_entry(h.table, 1.7e308)),
    "an offset that drowns it": lambda h: h._replace(table=h.table + 1e15),
}


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_a_spoilt_solution_gives_a_wider_interval_that_is_still_true(spoil):
    pairs = [solved(side) for side in (LOWER, UPPER)]
    good, bad = (
        means(QUEUES, LOAD, 1.0, Interval(*(chain.bound(LOAD, change(h)) for chain, h in pairs)))
        for change in (lambda h: h, spoil)
    )
    wait = true_waiting() / (QUEUES * LOAD)
    assert bad["mean_wait"].lower < wait < bad["mean_wait"].upper <= 4.000001
    assert np.diff(bad["mean_wait"]) > np.diff(good["mean_wait"])


@SIDES
def test_a_potential_that_fails_only_at_a_far_level_gives_no_bound(side):
    chain, potential = solved(side)
    tilted = potential._replace(curvature=potential.curvature * (1 - side * 1e-3))
    assert side * exact_drift(chain, tilted, 0, 10**6, Fraction(4, 5)) > 100
    assert chain.bound(LOAD, tilted) == side * inf


@SIDES
def test_a_spoilt_set_of_shapes_gives_no_bound(side):
    (shapes, find), potential = spread_at_most(QUEUES, CAP), solved(side)[1]
    one_queue_more = shapes + np.eye(1, CAP + 1, dtype=int)
    for given in ((shapes, lambda wanted: find(wanted) + 1), (one_queue_more, find)):
        assert BoundingChain(QUEUES, *given, side).bound(LOAD, potential) == side * inf


def test_the_means_allow_for_the_rounding_of_the_load_and_the_rate():
    """One queue at load 9/10 has 81/10 waiting, and no float is any of these numbers."""
    found = means(1, 0.9, 1 / 0.3, Interval(8.1 - 2e-15, 8.1 + 2e-15))
    exact = {"mean_customers": 9, "mean_wait": Fraction(27, 10), "mean_sojourn": 3}
    for name, (lower, upper) in found.items():
        assert Fraction(repr(lower)) < exact[name] < Fraction(repr(upper))
        assert upper - lower < 1e-12
