"""The shortest queue's fields, and its unequal and finite forms."""

from math import factorial, inf, nan
from random import Random

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.direct import solve_directly


def random_models():
    random = Random(11)
    for queues in (2, 3, 3, 4):
        rates = [round(random.uniform(1, 3), 2) for _ in range(queues)]
        yield {"service_rates": rates, "weights": random.choices([1, 5], k=queues)}, 0.75
    yield {"service_rates": [0.1, 1]}, 0.9
    yield {"service_rates": [2, 1, 2, 1, 1]}, 0.7
    yield {"queues": 3, "capacity": 10}, 1.0
    yield {"service_rates": [1, 3], "capacity": 12}, 5.0


@pytest.mark.parametrize(("fields", "load"), list(random_models()))
def test_every_measure_agrees_with_the_direct_solver(fields, load):
    model = psa.ShortestQueue(**fields)
    found = psa.solve(model, load, method="series", rtol=1e-6).at(load)
    exact = solve_directly(model._description(), load, list(found), rtol=1e-9)
    for name, (value, error, converged) in found.items():
        assert converged, name
        assert abs(value - exact[name].value) <= error + exact[name].error, name


@pytest.mark.parametrize("load", [0.4, 3.0])
def test_no_waiting_room_is_erlangs_loss_system(load):
    found = psa.solve(
        psa.ShortestQueue(queues=4, capacity=4), load, method="series", rtol=1e-10
    ).at(load)
    terms = [(4 * load) ** n / factorial(n) for n in range(5)]
    assert found["p_blocked"].value == pytest.approx(terms[-1] / sum(terms), rel=1e-10)
    assert found["mean_wait"] == (0, 0, True)


def test_weights_do_not_change_the_total_at_equal_rates():
    models = psa.ShortestQueue(queues=3), psa.ShortestQueue(queues=3, weights=[100, 10, 1])
    plain, weighted = (psa.solve(model, 0.8, rtol=1e-8).at(0.8) for model in models)
    for name in ("mean_customers", "sd_wait", "p_no_wait", "sd_work", "mean_wasted_servers"):
        assert weighted[name].value == pytest.approx(plain[name].value, rel=2e-8)


def test_times_are_in_the_unit_of_the_rates():
    slow, fast = (psa.ShortestQueue(queues=np.int64(3), service_rate=r) for r in (1e-6, 1e6))
    waits = [psa.solve(model, 0.6, atol=0).at(0.6)["mean_wait"].value for model in (slow, fast)]
    assert waits[0] == pytest.approx(1e12 * waits[1], rel=1e-14)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "queues is missing"),
        ({"queues": 0}, "queues = 0"),
        ({"queues": 2.5}, "queues = 2.5"),
        ({"queues": True}, "queues = True"),
        ({"queues": 10**9}, "queues = 1000000000"),
        ({"queues": 500}, "at most"),
        ({"queus": 3}, "did you mean 'queues'"),
        ({"queues": 2, "service_rate": 0}, "service_rate = 0"),
        ({"queues": 2, "service_rate": nan}, "service_rate = nan"),
        ({"service_rates": [1, -2]}, "service_rates = -2"),
        ({"service_rates": [1, inf]}, "service_rates = inf"),
        ({"service_rates": [1, 2], "service_rate": 1}, "only one"),
        ({"service_rates": [1, 2], "queues": 3}, "2 values for 3 queues"),
        ({"queues": 3, "weights": [1, 2]}, "weights has 2 values"),
        ({"queues": 3, "capacity": 0}, "capacity = 0"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(psa.InputError, match=message):
        psa.ShortestQueue(**fields)


def test_a_vast_capacity_gives_the_system_without_one():
    vast, endless = (
        psa.solve(psa.ShortestQueue(queues=2, capacity=n), 0.5, measures="mean_wait").at(0.5)
        for n in (5_000_000_000, None)
    )
    assert vast["mean_wait"].converged
    assert vast["mean_wait"].value == pytest.approx(endless["mean_wait"].value, rel=2e-4)
