"""What no replication has met still counts: a slow server, a slow queue, a large weight."""

import pytest

import psa_dist as psa
from psa_dist.simulation.loops import loop_for
from psa_dist.simulation.replications import simulate
from tests.estimates import is_answer, is_refusal


def simulated(model, load, name, seed=1987, patience=2.0):
    loop = loop_for(model._description(), load, [name], model._series().shape.onset)
    [outcome] = simulate([loop], lambda value: 0.05 * value, seed=seed, look=0.1, patience=patience)
    value, error = outcome.values[name]
    return psa.Estimate(value, error, error <= 0.05 * value)


def test_a_slow_server_that_is_hardly_joined_leaves_the_work_without_a_bound():
    """The truth is 11.0166, and 1.166 without that server."""
    model = psa.ShortestQueue(service_rates=[1, 1, 1e-3], weights=[1, 1, 1e-7], capacity=2)
    assert is_refusal(simulated(model, 0.5, "sd_work"))


def test_a_slow_server_in_light_traffic_leaves_the_sojourn_without_a_bound():
    """The truth is 0.022312, and 0.01 without that server."""
    model = psa.ShortestQueue(service_rates=[1, 100], weights=[1, 1e4])
    assert is_refusal(simulated(model, 1e-4, "sd_sojourn", seed=1))


def test_a_slow_server_that_is_joined_often_enough_gets_its_bound():
    model = psa.ShortestQueue(service_rates=[1, 10], weights=[1, 100])
    exact = psa.solve(model, 0.05, measures="sd_sojourn").at(0.05)["sd_sojourn"]
    found = simulated(model, 0.05, "sd_sojourn", patience=20.0)
    assert found.converged and is_answer(found, exact.value, exact.error)


def test_a_slow_queue_that_is_hardly_joined_leaves_the_sojourn_without_a_bound():
    """The truth is 2, half of it from the one customer in a billion who joins the second queue."""
    model = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: (1, 1e-9)[j],
        departure_rate=lambda n, j: (1, 1e-9)[j],
    )
    assert is_refusal(simulated(model, 1e-9, "mean_sojourn"))


@pytest.mark.parametrize(("penalty", "start"), [(1e9, 30), (10, 3)])
def test_an_own_measure_allows_for_its_largest_weight(penalty, start):
    model = psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: 1,
        departure_rate=lambda n, j: 1,
        own_measures={"cost": lambda n: n[0] + penalty * (n[0] >= start)},
    )
    found = simulated(model, 0.5, "cost")
    assert is_refusal(found) if start > 3 else is_answer(found, 1 + penalty * 0.5**start)
