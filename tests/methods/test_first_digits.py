"""Every load gets some digits before any is refined, whatever the forecasts say."""

import time
from math import inf

import pytest

import psa_dist as psa
from psa_dist.direct import forecast_seconds
from psa_dist.methods.direct import Direct
from psa_dist.methods.series import Series
from tests.estimates import is_answer

SINGLE = psa.ShortestQueue(queues=1)
pytestmark = pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")


@pytest.fixture
def spend(monkeypatch):
    """Moves the clock on to a deadline, as a method would that gets nowhere."""
    monotonic, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + sum(skipped))
    return lambda deadline: skipped.append(deadline - time.monotonic())


def assert_two_digits(solution):
    for load in solution.loads:
        found = solution.at(load)["mean_customers"]
        assert is_answer(found, load / (1 - load)) and found.error <= 0.03 * found.value, load


@pytest.mark.parametrize(("fine", "rough"), [(0.01, 0.01), (1e4, 0.01), (1e4, 200)])
def test_a_slow_direct_solve_leaves_no_load_blank(fine, rough, spend, monkeypatch):
    estimate = Direct.estimate

    def only_roughly(method, loads, measures, engine, deadline):
        if method.question.tolerance.rtol < 0.01:
            return spend(deadline)
        estimate(method, loads, measures, engine, deadline)

    monkeypatch.setattr(Direct, "estimate", only_roughly)
    monkeypatch.setattr(
        "psa_dist.direct.forecast_seconds", lambda _, load, rtol: fine if rtol < 0.01 else rough
    )
    loads, how = [0.2, 0.5, 0.8], {"method": "direct", "max_time": 1000}
    assert_two_digits(psa.solve(SINGLE, loads, measures="mean_customers", **how))


def test_a_wrong_forecast_leaves_time_for_a_simulation(spend, monkeypatch, tmp_path):
    monkeypatch.setattr(Series, "objection", lambda _: "not here")
    monkeypatch.setattr(Direct, "estimate", lambda *given: spend(given[-1]))
    solution = psa.solve(SINGLE, 0.5, measures="mean_customers", max_time=1000, store=tmp_path)
    assert "time ran out" in solution.reason
    for each in (solution, psa.open(tmp_path)):
        assert each.run.method == "simulation" and "~ simulated" in repr(each)
        assert_two_digits(each)


def test_a_series_without_digits_pauses_for_a_simulation_and_then_goes_on(spend, monkeypatch):
    monkeypatch.setattr(Direct, "objection", lambda _: "not here")
    waits = [300]

    def slow_at_first(done, total, order):
        if waits:
            spend(time.monotonic() + waits.pop())

    model, name = psa.ShortestQueue(queues=2, capacity=60), "mean_wait"
    asked = {"measures": name, "rtol": 1e-7}
    solution = psa.solve(model, 0.9, max_time=1000, progress=slow_at_first, **asked)
    alone = psa.solve(model, 0.9, method="series", **asked)
    assert (solution.run.method, solution.run.seed) == ("series", 1987)
    assert solution.converged and solution.at(0.9)[name] == alone.at(0.9)[name]


def test_a_generous_limit_changes_nothing():
    free, limited = (psa.solve(SINGLE, [0.5, 0.9], max_time=limit) for limit in (None, "1h"))
    assert limited.to_dict()["results"] == free.to_dict()["results"]
    assert (limited.run.method, limited.run.seed) == ("series", None)


def test_many_blank_loads_are_simulated_to_two_digits(monkeypatch):
    monkeypatch.setattr("psa_dist.methods.attempts._MOST_SIMULATED", 2)
    monkeypatch.setattr(Series, "objection", lambda _: "not here")
    monkeypatch.setattr(Direct, "estimate", lambda *_: None)
    assert_two_digits(psa.solve(SINGLE, [0.3, 0.4, 0.5], measures="mean_customers"))


def test_a_series_that_no_cluster_could_hold_costs_no_time(monkeypatch):
    monkeypatch.setattr("psa_dist.methods.series.critical_load", None)
    model = psa.LongestQueue(queues=100, arrival_rates=1)
    assert psa.plan(model, 0.5, measures="mean_wait", max_time=2).method == "simulation"
    with pytest.raises(psa.InputError, match=r"cannot fit.*fewer queues"):
        psa.solve(model, 0.5, measures="mean_wait", method="series")


def test_a_pilot_that_sees_no_long_queue_forecasts_no_quick_direct_solve():
    model = psa.CustomModel(
        queues=8,
        arrival_rate=lambda n, j: 8 * (n[j] == min(n)) / n.count(n[j]),
        departure_rate=lambda n, j: 1,
        transfer_rate=lambda n, i, j: 5 * (n[i] - n[j] >= 2),
    )
    assert forecast_seconds(model._description(), 0.8, 0.02) == inf


def test_the_forecast_of_a_slotted_law_does_not_depend_on_how_it_is_written():
    batches, how = [[0, 0], [1, 0], [1, 1]], {"method": "simulation", "rtol": 0.01}
    three = psa.Slotted(batches=batches, probabilities=[0.5, 0.3, 0.2])
    four = psa.Slotted(batches=[*batches, [1, 1]], probabilities=[0.5, 0.3, 0.1, 0.1])
    assert psa.plan(four, **how).seconds == pytest.approx(psa.plan(three, **how).seconds)
