"""The level-by-level solver against closed forms and against a chain with no structure used."""

from itertools import product
from math import exp, factorial, log, sqrt

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import gamma

from tests.by_fields import solve_capped, solve_directly
from tests.estimates import is_answer


def system(**fields):
    return {"kind": "shortest-queue", **fields}


def assert_values(results, expected, rtol):
    for name, value in expected.items():
        assert results[name].value == pytest.approx(value, rel=rtol, abs=0), name


def brute_force(rates, weights, load, capacity, cap=None):
    """Every state apart, in one dense matrix. Also returns where an arrival goes."""
    queues = len(rates)
    states = [
        n
        for n in product(range(capacity + 1), repeat=queues)
        if sum(n) <= capacity and (cap is None or max(n) - min(n) <= cap)
    ]
    index, lengths, unit = {n: i for i, n in enumerate(states)}, np.array(states), np.eye(queues)
    generator, joins = np.zeros((len(states),) * 2), np.zeros(lengths.shape)
    for i, n in enumerate(lengths):
        if n.sum() < capacity:
            joins[i] = weights * (n == n.min()) / (weights @ (n == n.min()))
        for j in np.flatnonzero(joins[i]):
            generator[i, index[tuple(n + unit[j])]] += load * rates.sum() * joins[i, j]
        for j in np.flatnonzero(n):
            losers = [j] if tuple(n - unit[j]) in index else np.flatnonzero(n == n.max())
            for loser in losers:
                generator[i, index[tuple(n - unit[loser])]] += rates[j] / len(losers)
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    return lengths, np.linalg.solve(generator.T, np.eye(len(states))[0]).clip(0), joins


def work_above(lengths, rates, time):
    stages = np.repeat(rates, lengths)
    return expm(time * (np.diag(stages[:-1], 1) - np.diag(stages)))[0].sum() if len(stages) else 0


@pytest.mark.parametrize("load", [0.05, 0.9, 0.9999])
def test_one_queue_is_mm1(load):
    gap = 2 * (1 - load)
    expected = {
        "p_empty": 1 - load,
        "sd_customers": sqrt(load) / (1 - load),
        "mean_wait": load / gap,
        "sd_wait": sqrt(load * (2 - load)) / gap,
        "sd_sojourn": 1 / gap,
        "sd_work": sqrt(load * (2 - load)) / gap,
        "p_customers:70": (1 - load) * load**70,
        "p_state:70": (1 - load) * load**70,
        "p_wait_above:30": load * exp(-30 * gap),
        "p_work_above:30": load * exp(-30 * gap),
        "wait_quantile:0.99": log(100 * load) / gap,
        "sojourn_quantile:0.5": log(2) / gap,
    }
    results = solve_directly(system(queues=1, service_rate=2), load, list(expected))
    assert_values(results, expected, 1e-11)


@pytest.mark.parametrize("load", [0.01, 0.99])
def test_a_cap_of_one_is_the_common_queue(load):
    terms = [(30 * load) ** k / factorial(k) for k in range(31)]
    empty = 1 / (sum(terms[:-1]) + terms[-1] / (1 - load))
    wait = empty * terms[-1] / (30 * (1 - load) ** 2)
    results = solve_capped(system(queues=30), load, 1)
    assert_values(results, {"p_empty": empty, "mean_wait": wait}, 1e-12)


@pytest.mark.parametrize(
    ("rates", "weights", "load"),
    [([1, 1, 1], [1, 1, 1], 0.8), ([1, 10, 1], [1, 3, 1], 0.6), ([2, 1, 3], [1, 5, 2], 4.0)],
)
def test_finite_capacity_against_brute_force(rates, weights, load):
    spec = system(service_rates=rates, weights=weights, capacity=10)
    rates = np.array(rates, dtype=float)
    n, p, joins = brute_force(rates, np.array(weights), load, 10)
    total, admitted = n.sum(axis=1), p[:, None] * joins / (p @ joins).sum()
    wasted, work = (n == 0).sum(axis=1) - np.maximum(0, 3 - total), n @ (1 / rates)
    covariance, wait = np.cov(n.T, aweights=p, ddof=0), (admitted * n / rates).sum()
    expected = {
        "p_blocked": p[total == 10].sum(),
        "sd_customers": sqrt(covariance.sum()),
        "correlation:1,2": covariance[0, 1] / sqrt(covariance[0, 0] * covariance[1, 1]),
        "correlation:1,3": covariance[0, 2] / sqrt(covariance[0, 0] * covariance[2, 2]),
        "mean_wait": wait,
        "sd_wait": sqrt((admitted * n * (n + 1) / rates**2).sum() - wait**2),
        "mean_service": (admitted / rates).sum(),
        "sd_work": sqrt(p @ (work**2 + n @ rates**-2) - (p @ work) ** 2),
        "p_join:3": admitted[:, 2].sum(),
        "mean_spread": p @ np.ptp(n, axis=1),
        "mean_wasted_servers": p @ wasted,
        "p_wasted_server": p @ (wasted > 0),
        "p_sojourn_above:1.5": (admitted * gamma.sf(1.5 * rates, n + 1)).sum(),
        "p_work_above:2": p @ [work_above(lengths, rates, 2) for lengths in n],
        "p_queue_length:3,2": p @ (n[:, 2] == 2),
        "p_state:2,0,1": p @ (n == (2, 0, 1)).all(axis=1),
    }
    assert_values(solve_directly(spec, load, list(expected), rtol=1e-12), expected, 1e-9)


@pytest.mark.parametrize("rates", [[1, 1, 1], [1, 3, 1]])
def test_capped_chain_and_its_geometric_tail_against_brute_force(rates):
    n, p, _ = brute_force(np.array(rates), np.ones(3), 0.6, 54, cap=2)
    expected = {
        "mean_queue_length:2": p @ n[:, 1],
        "sd_customers": sqrt(np.cov(n.sum(axis=1), aweights=p, ddof=0)),
        "mean_spread": p @ np.ptp(n, axis=1),
        "p_state:5,4,6": p @ (n == (5, 4, 6)).all(axis=1),
        "p_customers:20": p @ (n.sum(axis=1) == 20),
        "p_work_above:9": p @ [work_above(lengths, np.array(rates), 9) for lengths in n],
    }
    results = solve_capped(system(service_rates=rates), 0.6, 2, list(expected))
    assert_values(results, expected, 1e-8)


def test_light_traffic_keeps_the_digits_of_a_tiny_wait():
    # The leading term of Blanc (1992), eq. 30.
    wait = solve_directly(system(queues=20), 1e-9, ["mean_wait"])["mean_wait"]
    assert wait.value == pytest.approx(20e-9**20 / factorial(20), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("fields", "load"), [({"queues": 6}, 0.95), ({"service_rates": [1, 5]}, 0.7)]
)
def test_errors_cover_the_distance_to_a_finer_solve(fields, load):
    spec = system(**fields)
    exact = solve_directly(spec, load, rtol=1e-10)
    for options in ({"rtol": 1e-2}, {"rtol": 1e-6}, {"max_states": 600}):
        for name, (value, error) in solve_directly(spec, load, **options).items():
            assert abs(value - exact[name].value) <= error + exact[name].error, name
            assert error <= options.get("rtol", 1) * abs(value), name


@pytest.mark.parametrize(
    ("fields", "load", "name"),
    [
        ({"queues": 7}, 0.05, "p_queue_length:1,6"),
        ({"service_rates": [2.17, 0.52, 0.35], "capacity": 40}, 2.1, "mean_wait"),
        ({"service_rates": [1.87, 1.21, 0.33], "capacity": 40}, 2.7, "p_customers:25"),
    ],
)
def test_a_measure_that_stands_still_while_other_levels_grow_is_not_settled(fields, load, name):
    exact = solve_capped(system(**fields), load, 14 if load > 1 else 8, [name])[name]
    value, error = solve_directly(system(**fields), load, [name], rtol=1e-4)[name]
    assert abs(value - exact.value) <= error + exact.error <= 2e-4 * value


def test_idle_servers_in_overload_wait_for_the_deep_shapes():
    spec = {"kind": "shortest-queue", "service_rates": [1] * 3 + [20] * 5, "capacity": 64}
    rough, fine = (
        solve_directly(spec, 4, ["p_wasted_server"], **tolerance)["p_wasted_server"]
        for tolerance in ({"rtol": 1e-3, "atol": 1e-12}, {"rtol": 1e-5})
    )
    assert fine.value > 1e-10 and is_answer(rough, fine.value)


@pytest.mark.parametrize(
    ("fields", "load", "name", "rtol", "cap"),
    [
        ({"queues": 12}, 0.01, "p_state:1,3,3,3,1,2,1,2,3,2,1,3", 1e-2, 5),
        ({"queues": 12, "capacity": 72}, 3, "p_customers:23", 1e-2, 6),
        ({"queues": 12, "capacity": 72}, 3, "p_empty", 1e-3, 6),
        ({"service_rates": [1] * 5 + [20], "capacity": 13}, 1.3, "p_empty", 1e-4, 3),
    ],
)
def test_the_way_to_a_rare_state_has_its_own_flux(fields, load, name, rtol, cap):
    exact = solve_capped(system(**fields), load, cap, [name])[name]
    value, error = solve_directly(system(**fields), load, [name], rtol=rtol)[name]
    assert abs(value - exact.value) <= error + exact.error <= 1.1 * rtol * value


@pytest.mark.parametrize(
    ("fields", "load", "name"),
    [
        ({"service_rates": [1] + [20] * 7}, 0.3, "sd_wait"),
        ({"service_rates": [1] + [200] * 5}, 0.2, "sd_wait"),
        ({"service_rates": [1] + [50] * 7}, 0.2, "mean_wait"),
        ({"service_rates": [1] * 2 + [200] * 6}, 0.2, "correlation:1,2"),
        ({"service_rates": [1] + [50] * 5, "weights": [1] + [2500] * 5}, 0.05, "sd_wait"),
    ],
)
def test_a_slow_server_magnifies_the_flux(fields, load, name):
    rough, fine = (
        solve_directly(system(**fields), load, [name], rtol=rtol)[name] for rtol in (1e-4, 1e-8)
    )
    assert abs(rough.value - fine.value) <= rough.error + fine.error <= 1.1e-4 * fine.value
