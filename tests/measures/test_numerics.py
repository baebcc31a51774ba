import math
import random

import gmpy2
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from psa_dist.measures.quantiles import crossing, log_excess
from psa_dist.measures.uniformization import Lifetime, TooManySteps, poisson_range, poisson_weights


def test_the_search_finds_the_quantiles_of_gamma_laws_in_few_steps():
    draw, steps = random.Random(1), []
    for _ in range(100):
        law, level = stats.gamma(10 ** draw.uniform(0, 3)), draw.choice([0.01, 0.5, 1 - 1e-9])
        calls = []

        def excess(time, law=law, level=level, calls=calls):
            calls.append(time)
            return log_excess(law.sf(time), level)

        found = crossing(excess, law.mean() * 10 ** draw.uniform(-1, 1))
        assert found == pytest.approx(law.isf(1 - level), 1e-12)
        steps.append(len(calls))
    assert np.median(steps) < 20
    assert max(steps) < 60


def test_the_search_keeps_multiple_precision():
    with gmpy2.context(precision=400):
        close = gmpy2.mpfr(2) ** -300
        found = crossing(lambda time: 2 - time**2, gmpy2.mpfr(50), close=close, enough=0)
        assert abs(found - gmpy2.sqrt(2)) < close


@pytest.mark.parametrize(("root", "expected"), [(2.9, 2.9), (5, math.nan)])
def test_the_search_stays_where_the_tail_is_known(root, expected):
    found = crossing(lambda time: 1 - (time / root) ** 4 if time < 3 else math.nan, 1.0)
    assert found == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("mean", [0, 1e-9, 3.5, 2e4])
def test_poisson_weights(mean):
    counts = poisson_range(mean)
    expected = stats.poisson.pmf(counts, mean)
    assert poisson_weights(mean, counts) == pytest.approx(expected, rel=1e-9, abs=1e-300)
    assert (
        stats.poisson.sf(counts.stop - 1, mean) + stats.poisson.cdf(counts.start - 1, mean) < 1e-30
    )


def test_a_lifetime_agrees_with_the_matrix_exponential():
    rates = np.random.default_rng(2).exponential(size=(6, 7))
    generator, start = rates[:, :6] - np.diag(rates.sum(axis=1)), np.full(6, 0.15)
    time = Lifetime(start, generator, 1e-20, 10_000)
    means = np.linalg.solve(-generator, np.ones(6))
    square = 2 * start @ np.linalg.solve(-generator, means)
    assert time.above(2.5) == pytest.approx((start @ expm(2.5 * generator)).sum(), 1e-12)
    assert (time.mean, time.variance) == pytest.approx((start @ means, square - time.mean**2))
    assert time.above(time.quantile(0.99)) == pytest.approx(0.01, 1e-12)
    assert time.quantile(0.05) == time.above(1e300) == 0
    with pytest.raises(TooManySteps):
        Lifetime(start, generator, 1e-20, 5).above(2.5)
