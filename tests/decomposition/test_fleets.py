"""Fleets through the public interface, against direct solves and long simulations."""

import json
import logging
from itertools import count

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.decomposition import rounds
from psa_dist.runtime.jobs import Unfinished
from tests.by_fields import solve_directly
from tests.estimates import is_answer

RATES = [1.0, 1.6, 1.2, 1.0, 1.4, 1.6]
FLEET = psa.ShortestQueue(service_rates=RATES)
MEANS = ["mean_wait", "mean_customers"]


def decompose(model=FLEET, load=0.5, measures=MEANS, **options):
    return psa.solve(model, load, measures=measures, method="decomposition", **options)


def assert_covered(solution, load, rtol=1e-5):
    exact = solve_directly(solution.model._description(), load, solution.measures, rtol=rtol)
    assert solution.converged
    for name, (value, error) in exact.items():
        found = solution.at(load)[name]
        assert abs(found.value - value) <= found.error + error, name
        assert error <= rtol * abs(value) + 1e-7, name


def test_every_kind_of_measure_is_within_its_error_of_a_direct_solve():
    more = ["p_wait_above:2", "wait_quantile:0.99", "wait_quantile:0.5", "sojourn_quantile:0.9"]
    more += ["p_customers:4", "p_queue_length:2,1", "correlation:3,3"]
    solution = decompose(measures=[*FLEET.measures, *more], rtol=1e-3, load=0.4)
    assert_covered(solution, 0.4)
    assert solution.run.method == "decomposition" and "by decomposition" in str(solution)
    assert sum(solution.at(0.4)[f"p_join:{j}"].value for j in range(1, 7)) == pytest.approx(1, 1e-4)


@pytest.mark.parametrize(
    ("fields", "load", "more"),
    [
        ({"service_rates": RATES, "weights": RATES}, 0.4, []),
        ({"service_rates": RATES, "capacity": 14}, 1.3, ["p_blocked", "p_empty"]),
        ({"service_rates": [0.224, 0.282] + [1] * 6}, 0.5, ["mean_queue_length:1"]),
        ({"queues": 2}, 0.9, []),
    ],
)
def test_weights_a_capacity_and_fleets_that_are_small_themselves(fields, load, more):
    model = psa.ShortestQueue(**fields)
    assert_covered(decompose(model, load, MEANS + more, rtol=1e-3), load)


@pytest.mark.parametrize(
    ("rates", "capacity", "load", "rtol"),
    [([1] * 6 + [3] * 2, 9, 4.0, 1e-3), ([1] * 4 + [20] * 4, 16, 0.97, 1e-4)],
)
def test_a_rare_state_is_not_judged_by_the_flux_alone(rates, capacity, load, rtol):
    model = psa.ShortestQueue(service_rates=rates, capacity=capacity)
    assert_covered(decompose(model, load, ["p_empty"], rtol=rtol, atol=0), load, 1e-9)


@pytest.mark.parametrize(
    ("fields", "load", "name", "rtol"),
    [
        ({"service_rates": [1, 1.3, 1.6, 2, 1.6, 1.3, 1.6]}, 0.01, "p_customers:12", 1e-3),
        ({"service_rates": [1] * 3 + [3] * 5, "capacity": 16}, 0.01, "p_blocked", 1e-3),
        ({"service_rates": [1] + [20] * 7}, 0.3, "mean_wait", 1e-4),
        ({"service_rates": [1] + [20] * 13}, 0.5, "sd_queue_length:1", 1e-4),
        ({"service_rates": [1] + [200] * 9, "weights": [1e-4] + [1] * 9}, 0.3, "sd_wait", 0.1),
    ],
)
def test_rare_totals_and_slow_servers_are_within_their_errors(fields, load, name, rtol):
    solution = decompose(psa.ShortestQueue(**fields), load, [name], rtol=rtol, atol=0)
    assert_covered(solution, load, 1e-7)


@pytest.mark.parametrize("rtol", [0.2, 1e-2, 1e-3])
@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
def test_the_error_grows_with_the_distance_into_a_tail(rtol):
    rates = np.array([1] * 2 + [1.1] * 4 + [1.3] * 3)
    model, name = psa.ShortestQueue(service_rates=rates, capacity=1), "p_sojourn_above:8"
    found = decompose(model, 0.7, [name], rtol=rtol, atol=0).at(0.7)[name]
    # Whoever gets in finds all servers idle.
    assert abs(found.value - np.exp(-8 * rates).mean()) <= found.error < 0.2 * found.value


@pytest.mark.parametrize(
    ("rates", "method", "wait", "customers"),
    [
        ([1] * 20 + [1.5] * 10, "decomposition", 0.274644, 35.7603),
        (np.linspace(1, 2, 30), "auto", 0.213902, 35.7713),
    ],
)
def test_thirty_servers_agree_with_long_simulations(rates, method, wait, customers):
    """The simulations' standard errors are 7e-6 and 2e-4."""
    model = psa.ShortestQueue(service_rates=list(rates))
    solution = psa.solve(model, 0.9, measures=MEANS, rtol=3e-3, method=method)
    found = solution.at(0.9)
    assert solution.run.method == "decomposition"
    assert abs(found["mean_wait"].value - wait) <= found["mean_wait"].error + 2e-5 < 1e-3
    assert is_answer(found["mean_customers"], customers, 6e-4)


@pytest.mark.parametrize("step", [2e-16, 1e-11])
def test_rates_that_hardly_differ_give_the_wait_of_equal_ones(step):
    nearly = psa.ShortestQueue(service_rates=[1 + k * step for k in range(6)])
    found = decompose(nearly, rtol=1e-3).at(0.5)["mean_wait"]
    exact = solve_directly({"kind": "shortest-queue", "queues": 6}, 0.5, ["mean_wait"], rtol=1e-7)
    assert found.converged and abs(found.value - exact["mean_wait"].value) <= found.error


def test_no_load_is_a_limit():
    found = decompose(load=0, measures=["mean_wait", "mean_service"]).at(0)
    assert found["mean_wait"].value == 0
    assert found["mean_service"].value == pytest.approx(np.mean(1 / np.array(RATES)), rel=1e-4)


def test_a_killed_solve_resumes_and_a_tighter_one_extends(tmp_path, monkeypatch, caplog):
    store, run, done = tmp_path / "run.zarr", rounds.run, []
    whole = decompose(rtol=1e-2, workers=2)

    def failing(job):
        if len(done) == 5:
            raise KeyboardInterrupt
        done.append(job)
        return run(job)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rounds, "run", failing)
        decompose(rtol=1e-2, workers=1, store=store)
    damaged = next(store.glob("jobs/decomposition/*"))
    lost = len(json.loads(damaged.read_text().splitlines()[1]))
    damaged.write_text(damaged.read_text().replace("1", "2"))
    with caplog.at_level(logging.WARNING, "psa_dist"):
        resumed = decompose(rtol=1e-2, workers=1, store=store)
    assert "solved again" in caplog.text
    assert (resumed.run.reused_jobs, resumed.run.jobs) == (5 - lost, whole.run.jobs)
    assert resumed.at(0.5) == whole.at(0.5) == psa.open(store).at(0.5)
    tighter = decompose(rtol=1e-4, store=store)
    assert tighter.converged and whole.run.jobs == tighter.run.reused_jobs < tighter.run.jobs


@pytest.mark.parametrize(
    ("budget", "why"), [({"max_time": 0}, "time ran out"), ({"max_memory": "10MB"}, "loosen")]
)
def test_what_is_out_of_reach_is_not_converged(budget, why, monkeypatch):
    monkeypatch.setattr("psa_dist.decomposition.schedule._HOPELESS_SHAPES", 30_000)
    with pytest.warns(psa.ConvergenceWarning, match=why):
        assert not decompose(rtol=1e-12, **budget).converged


def test_a_deadline_within_a_round_keeps_what_was_found(monkeypatch):
    run, calls, late = rounds.run, count(), Unfinished(None)
    monkeypatch.setattr(rounds, "run", lambda job: run(job) if next(calls) < 50 else late)
    with pytest.warns(psa.ConvergenceWarning, match="time ran out"):
        solution = decompose(rtol=1e-12, workers=1)
    found, exact = solution.at(0.5), solve_directly(FLEET._description(), 0.5, MEANS, rtol=1e-7)
    assert solution.run.jobs == 50
    for name, (value, _) in exact.items():
        assert abs(found[name].value - value) <= found[name].error < 0.01 * value


@pytest.mark.parametrize(
    ("model", "measure", "why"),
    [
        (psa.ShortestQueue(service_rates=RATES, weights=[1, 2, 3, 4, 5, 6]), "p_empty", "weights"),
        (FLEET, "p_work_above:3", "p_work_above"),
        (psa.CommonQueue(queues=3), "p_empty", "shortest queues"),
    ],
)
def test_what_it_cannot_take_is_refused(model, measure, why):
    with pytest.raises(psa.InputError, match=why):
        decompose(model, measures=measure)


@pytest.mark.parametrize(
    ("rates", "power", "capacity", "load", "name", "rtol"),
    [
        ([1.329, 1.987, 1.174, 1.273, 1.766], 1.9, 7, 10, "p_customers:1", 5e-4),
        ([1.063, 1.35, 1.406, 1.354, 1.13], -2, 8, 1.3, "sd_work", 1e-5),
        ([1.505, 1.013, 1.428, 1.968, 1.223], 2, 6, 0.5, "mean_wait", 1e-2),
    ],
)
def test_steep_weights_widen_the_error(rates, power, capacity, load, name, rtol):
    weights = [rate**power for rate in rates]
    model = psa.ShortestQueue(service_rates=rates, weights=weights, capacity=capacity)
    assert_covered(decompose(model, load, name, rtol=rtol), load, 1e-9)


def test_few_servers_with_little_room_are_solved_as_they_are():
    model = psa.ShortestQueue(service_rates=[1.03, 1.21, 1.22, 1.06, 1.15], capacity=2)
    found = decompose(model, 0.7, "correlation:2,5").at(0.7)["correlation:2,5"]
    assert found.converged and found.error < 1e-9 and is_answer(found, -0.1428932, 5e-8)
