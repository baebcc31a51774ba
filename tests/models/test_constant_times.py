"""Polling with constant service and switch-over times, against exact results."""

from math import exp, sqrt

import numpy as np
import pytest

import psa_dist as psa
from tests.estimates import is_answer

METHODS = ["direct", "series"]


def check(model, right, load=None, **options):
    solution = psa.solve(model, load, **options)
    assert solution.converged
    for name, value in right.items():
        found = solution.at(solution.loads[0])[name]
        assert abs(found.value - value) <= found.error + 1e-14, name


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("load", [0, 0.9])
def test_one_queue_is_md1(method, load):
    wait = load / (1 - load)  # the service takes 2
    right = {"mean_wait": wait, "sd_wait": sqrt(wait**2 + 4 * wait / 3), "sd_service": 0}
    right["p_customers:1"] = (1 - load) * (exp(load) - 1)
    model = psa.Polling(arrival_rates=1, service_rates=0.5, service_scv=0)
    check(model, right, load, method=method, measures=right, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_md1_with_room_for_two_in_overload(method):
    """A departure leaves the system empty if nobody came during the service."""
    model = psa.Polling(arrival_rates=1.5, service_scv=0, buffers=2)
    check(model, {"p_blocked": 1 - 1 / (exp(-1.5) + 1.5)}, method=method)


def test_two_equal_queues_with_a_constant_switch_over():
    model = psa.Polling(arrival_rates=[0.3, 0.3], switchover_means=0.5, switchover_scv=0)
    check(model, {"mean_wait": (0.6 * 2 + (1 - 0.3)) / (2 * 0.4)})


def exact_waits(rates, pauses, gated):
    """Of cyclic polling with services of length 1, by the second moments of the lengths.

    A visit replaces each of the queue's customers by those who arrive in its service, if the queue
    is gated, or in its busy period. Going round until the moments repeat gives those at the visits.
    """
    rates, waits = np.array(rates), [0.0] * len(rates)
    means, covariance = 0 * rates, np.zeros((len(rates),) * 2)
    for _ in range(100):
        for j, rate in enumerate(rates):
            pairs = covariance[j, j] + means[j] ** 2 - means[j]
            rest = pairs / (2 * rate * means[j]) if means[j] else 0
            waits[j] = rest * (1 + rate) if gated[j] else rest + rate / (2 * (1 - rate))
            others = rates * (gated[j] | (np.arange(len(rates)) != j))
            length, variance = (1, 0) if gated[j] else (1 / (1 - rate), rate / (1 - rate) ** 3)
            step = np.eye(len(rates))
            step[:, j] = others * length
            noise = means[j] * (np.diag(others * length) + variance * np.outer(others, others))
            covariance = step @ covariance @ step.T + noise + np.diag(rates * pauses[j])
            means = step @ means + rates * pauses[j]
    return {f"mean_wait:{j + 1}": wait for j, wait in enumerate(waits)}


@pytest.mark.parametrize(
    ("rates", "pauses", "gated", "method"),
    [
        ([0.05, 0.15], [0.2, 0.5], [True, False], "direct"),
        ([0.1, 0.3], [0.2, 1], [True, False], "series"),
        ([0.2, 0.1, 0.1], [0.1, 0.3, 0.2], [False] * 3, "auto"),
    ],
)
def test_exhaustive_and_gated_service(rates, pauses, gated, method):
    model = psa.Polling(
        arrival_rates=rates,
        discipline=["gated" if each else "exhaustive" for each in gated],
        switchover_means=pauses,
        service_scv=0,
        switchover_scv=0,
    )
    right = exact_waits(rates, pauses, gated)
    check(model, right, method=method, measures=right)


def test_limited_service_keeps_the_pseudo_conservation_law_by_both_methods():
    rates, pause = np.array([0.05, 0.2]), 0.7
    model = psa.Polling(
        arrival_rates=rates,
        discipline=1,
        service_scv=[0, 1],
        switchover_means=[0.2, 0.5],
        switchover_scv=0,
    )
    load, cycle = rates.sum(), pause / (1 - rates.sum())
    work = load * (rates @ [1, 2]) / (2 * (1 - load)) + load * pause / 2
    work += cycle * (load**2 + rates @ rates) / 2
    exact, other = (psa.solve(model, load, method=each).at(load) for each in METHODS)
    for found in (exact, other):
        waits, errors, _ = np.transpose([found["mean_wait:1"], found["mean_wait:2"]])
        weights = rates * (1 - rates * cycle)
        assert abs(weights @ waits - work) <= weights @ errors
    for name, found in other.items():
        assert found.converged and exact[name].converged
        assert is_answer(found, exact[name].value, exact[name].error), name


def test_a_nearly_constant_time_points_to_the_constant():
    with pytest.raises(psa.InputError, match=r"service_scv = 0\.001.*0 for a constant"):
        psa.Polling(arrival_rates=0.5, service_scv=0.001)
