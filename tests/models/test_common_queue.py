from fractions import Fraction
from math import exp, factorial, log

import numpy as np
import pytest

import psa_dist as psa


def values(model, load, measures=None):
    solution = psa.solve(model, load, measures=measures, rtol=1e-13)
    assert solution.converged
    return {name: found.value for name, found in solution.at(load).items()}


@pytest.mark.parametrize(("servers", "load"), [(1, 0.5), (30, 0.99), (400, 0.9)])
def test_equal_servers_follow_erlangs_formula(servers, load):
    offered = Fraction(load) * servers
    full = offered**servers / factorial(servers) / (1 - Fraction(load))
    delayed = float(full / (full + sum(offered**k / factorial(k) for k in range(servers))))
    drain = 2 * servers * (1 - load)
    expected = {
        "p_no_wait": 1 - delayed,
        "mean_wait": delayed / drain,
        "mean_sojourn": delayed / drain + 0.5,
        "sd_service": 0.5,
        f"utilization:{servers}": load,
        "p_wait_above:0.1": delayed * exp(-0.1 * drain),
        "wait_quantile:0.999": log(delayed / (1 - 0.999)) / drain,
        "mean_wasted_servers": 0,
    }
    model = psa.CommonQueue(queues=servers, service_rate=2)
    assert values(model, load, list(expected)) == pytest.approx(expected, rel=1e-12, abs=0)


def test_two_unequal_servers_wait_as_in_blanc_1987_eq_14():
    delayed = 0.7**2 / (2 * 0.6 * 0.4 * 0.3 + 0.7)
    found = values(psa.CommonQueue(service_rates=[0.6, 0.4]), 0.7)
    assert found["mean_wait"] == pytest.approx(delayed / 0.3, rel=1e-13)


def test_many_very_unequal_servers_share_all_customers():
    found = values(psa.CommonQueue(service_rates=np.geomspace(1, 1e4, 120)), 0.3)
    assert sum(found[f"p_join:{j}"] for j in range(1, 121)) == pytest.approx(1, abs=1e-13)
    busy = [found[f"utilization:{j}"] for j in range(1, 121)]
    assert busy == sorted(busy, reverse=True)


def test_the_sojourn_where_the_wait_drains_at_the_service_rate():
    # Two servers at load 1/2: a third of the customers wait, and then take two equal stages.
    found = values(psa.CommonQueue(queues=2), 0.5, ["p_sojourn_above:3", "wait_quantile:0.5"])
    assert found == pytest.approx({"p_sojourn_above:3": 2 * exp(-3), "wait_quantile:0.5": 0})


def test_no_load():
    found = values(psa.CommonQueue(service_rates=[1, 4]), 0)
    assert (found["p_empty"], found["mean_wait"], found["mean_service"]) == (1, 0, 0.625)


@pytest.mark.parametrize("measure", ["wait_quantile:1", "utilization:3", "mean_spread"])
def test_bad_measures_are_named(measure):
    with pytest.raises(psa.InputError, match=measure):
        psa.solve(psa.CommonQueue(queues=2), 0.5, measures=measure)
