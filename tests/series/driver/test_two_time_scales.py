"""Systems on which the approximants agree with each other, and are wrong."""

from functools import partial

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.direct import solve_directly
from tests.estimates import is_answer, is_refusal

series = partial(psa.solve, method="series")
SLOW_CLASS = psa.CoupledProcessors(arrival_rates=[1, 1e-4], service_rates=[100, 1])


def slow_phase(starting, ending):
    return psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: 1.0,
        departure_rate=lambda n, j, phase: (1.0, 0.2)[phase],
        phase_rate=lambda n, to, phase: (starting, ending)[phase] * (to != phase),
        load_limit=(ending + 0.2 * starting) / (ending + starting),
    )


def slow_phase_customers(starting, ending, load):
    """The matrix-geometric solution, by logarithmic reduction (Latouche and Ramaswami 1993)."""
    one, down = np.eye(2), np.diag([1.0, 0.2])
    leaving = np.array([[starting, -starting], [-ending, ending]]) + load * one + down
    high, low = np.linalg.solve(leaving, load * one), np.linalg.solve(leaving, down)
    passage, path = low, high
    for _ in range(30):
        stay = np.linalg.inv(one - high @ low - low @ high)
        high, low = stay @ high @ high, stay @ low @ low
        passage, path = passage + path @ low, path @ high
    rate = load * np.linalg.inv(leaving - load * passage)
    phases = np.array([ending, starting]) / (starting + ending)
    return (phases @ rate @ np.linalg.inv(one - rate)).sum()


def test_loads_past_a_sharp_turn_do_not_converge_and_those_before_it_do():
    with pytest.warns(psa.ConvergenceWarning, match=r"cannot pass .* near load 0\.4[78]"):
        solution = series(SLOW_CLASS, [0.4, 0.7], measures=["mean_customers", "p_empty"])
    assert abs(solution.at(0.7)["mean_customers"].value - 3.247898) > 1
    assert solution.at(0.7)["mean_customers"].error == float("inf")
    assert solution.at(0.7)["p_empty"].converged
    before = solution.at(0.4)["mean_customers"]
    exact = solve_directly(SLOW_CLASS._description(), 0.4, ["mean_customers"])["mean_customers"]
    assert before.converged
    assert is_answer(before, *exact)


@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize("order", [16, 30, 120])
@pytest.mark.parametrize("rates", [(1e-7, 1e-3), (1e-6, 1e-2), (3e-8, 0.012), (8e-8, 0.036)])
def test_a_rare_slow_phase_is_answered_below_its_critical_load_and_refused_above(rates, order):
    loads = [0.1, 0.5, 0.7]
    solution = series(slow_phase(*rates), loads, measures="mean_customers", order=order)
    assert solution.at(0.1)["mean_customers"].converged
    exact = slow_phase_customers(*rates, 0.1)
    assert is_answer(solution.at(0.1)["mean_customers"], exact, 1e-9 * exact)
    assert all(is_refusal(solution.at(load)["mean_customers"]) for load in loads[1:])


@pytest.mark.parametrize(
    ("model", "load", "name"),
    [
        (psa.ShortestQueue(service_rates=[1, 1000], capacity=30), 0.9, "p_spread_above_one"),
        (psa.ShortestQueue(service_rates=[1, 1e4], capacity=16), 1.5, "p_spread_above_one"),
        (
            psa.CoupledProcessors(
                arrival_rates=[1e-4, 0.3], service_rates=[1, 1000], weights=[10, 1]
            ),
            0.02,
            "p_customers:12",
        ),
    ],
)
def test_a_measure_asked_for_alone_leaves_its_plateau(model, load, name):
    found = series(model, load, measures=name).at(load)[name]
    exact = solve_directly(model._description(), load, [name], rtol=1e-6)[name]
    assert found.converged
    assert abs(found.value - exact.value) <= found.error + exact.error < 1e-3 * exact.value


def test_a_class_that_is_ten_times_slower_is_answered_rightly():
    """The value is that of a sparse solve, with room for 3,000 and 24 customers."""
    model = psa.CoupledProcessors(arrival_rates=[1, 0.01], service_rates=[10, 1])
    found = psa.solve(model, 0.7, measures="mean_sojourn:1").at(0.7)["mean_sojourn:1"]
    assert found.converged and abs(found.value - 0.4572247) <= found.error + 1e-7


def test_a_rough_queue_keeps_the_wait_at_another_from_converging():
    model = psa.Polling(
        arrival_rates=[1, 0.01],
        service_rates=1e4,
        service_scv=[1, 0.5],
        switchover_means=[0.01, 1],
        switchover_scv=50,
        discipline=["exhaustive", "gated"],
    )
    with pytest.warns(psa.ConvergenceWarning):
        found = series(model, 0.8, measures="mean_wait:1", order=16).at(0.8)["mean_wait:1"]
    assert is_refusal(found)


def stiff_polling(arrivals, services, switchovers, discipline, buffers, bernoulli=1):
    return psa.Polling(
        arrival_rates=[arrivals, 1],
        service_rates=services,
        switchover_means=switchovers,
        discipline=discipline,
        buffers=buffers,
        bernoulli=bernoulli,
    )


@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize(
    ("fields", "load", "name"),
    [
        ((1e-4, [1e-6, 1e-3], [1e6, 1e7], ["gated", 3], [3, 2], 0.99), 0.5, "correlation:1,2"),
        ((2e-4, [1.1, 810], [0.067, 2000], ["gated", 3], [2, 1]), 2, "p_spread_above_one"),
        ((0.0024, [0.012, 950], [0.44, 15e3], [1, "gated"], [1, 4]), 0.9, "mean_wait"),
    ],
)
def test_the_estimate_covers_what_rounding_hides_in_a_stiff_system(fields, load, name):
    model = stiff_polling(*fields)
    found = series(model, load, measures=name).at(load)[name]
    exact = solve_directly(model._description(), load, [name])[name]
    assert is_answer(found, exact.value)
    assert found.value == pytest.approx(exact.value, rel=0.2)


def test_slow_phases_in_deep_overload_do_not_converge_to_a_plateau():
    arrive, serve = np.array([[4.8, 67], [1.6, 0.018]]), np.array([[15, 0.0018], [0.054, 0.96]])
    model = psa.CustomModel(
        queues=2,
        phases=2,
        arrival_rate=lambda n, j, phase: arrive[j, phase] * (n[j] < (2, 5)[j]),
        departure_rate=lambda n, j, phase: serve[j, phase] * (0.0027 if n[j] == 5 else 1.0),
        phase_rate=lambda n, to, phase: (1.6e-4, 1e-4)[phase] * (to != phase),
    )
    with pytest.warns(psa.ConvergenceWarning):
        solution = series(model, 10, measures="mean_sojourn:2", order=313, words=4, g=24)
    found = solution.at(10)["mean_sojourn:2"]
    exact = solve_directly(model._description(), 10, ["mean_sojourn:2"])["mean_sojourn:2"]
    assert exact.value == pytest.approx(23.853719)
    assert found.error > 1e-3 * exact.value
