"""The driver's promises, through the public API."""

import pickle
import warnings
from functools import partial
from math import inf, nan, sqrt

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.direct import solve_capped, solve_directly
from psa_dist.series.sweeps.lumped.shard import LumpedShard
from tests.estimates import is_answer, is_refusal

series = partial(psa.solve, method="series")
FIVE = psa.ShortestQueue(queues=5)


def assert_answered(solution, load, exact):
    for name in set(solution.measures) & set(exact) or [None]:
        assert is_answer(solution.at(load)[name], *exact[name]), name


def assert_refused(solution, load, exact, refused="mean_customers"):
    """Measures that follow from the load, or from the first terms, may still be answered."""
    assert is_refusal(solution.at(load)[refused])
    for name in set(solution.measures) & set(exact):
        found = solution.at(load)[name]
        assert is_refusal(found) or is_answer(found, *exact[name]), name


def unconverged(model, loads, match, **options):
    with pytest.warns(psa.ConvergenceWarning, match=match) as caught:
        solution = series(model, loads, **options)
    assert len(caught) == 1
    assert not solution.converged
    assert str(caught[0].message) == solution.reason
    return solution


@pytest.mark.parametrize("load", [0.0, 1e-9, 0.5, 0.9999])
def test_one_queue_is_mm1(load):
    found = series(psa.ShortestQueue(queues=1, service_rate=2), load, rtol=1e-9).at(load)
    expected = {
        "p_empty": 1 - load,
        "mean_customers": load / (1 - load),
        "sd_customers": sqrt(load) / (1 - load),
        "mean_wait": load / (1 - load) / 2,
        "sd_wait": sqrt(load * (2 - load)) / (1 - load) / 2,
        "sd_sojourn": 1 / (1 - load) / 2,
        "mean_spread": 0,
    }
    assert {name: found[name].value for name in expected} == pytest.approx(expected, 1e-9, 1e-15)


@pytest.mark.parametrize("model", [FIVE, psa.ShortestQueue(service_rates=[1, 1], weights=[1, 3])])
def test_load_zero_is_the_limit_of_light_traffic(model):
    found = series(model, 0).at(0)
    assert all(estimate.converged for estimate in found.values())
    assert [found[name].value for name in ("p_empty", "mean_wait", "sd_customers")] == [1, 0, 0]
    assert found["mean_sojourn"].value == pytest.approx(1, rel=1e-14)


def test_extreme_traffic_converges():
    solution = series(FIVE, 0.9999)
    assert solution.converged
    assert_answered(solution, 0.9999, solve_directly(FIVE._description(), 0.9999))


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
def test_other_loads_need_no_new_sweep(rtol):
    solution = series(FIVE, 0.9, rtol=rtol)
    for load in (0.2, 0.85, 0.9):
        assert all(found.converged for found in solution.at(load).values())
        assert_answered(solution, load, solve_directly(FIVE._description(), load, rtol=1e-11))


def test_a_higher_load_that_misses_says_so():
    solution = series(FIVE, 0.3, rtol=1e-6)
    with pytest.warns(psa.ConvergenceWarning, match="load 0.99"):
        assert not solution.at(0.99)["mean_spread"].converged


@pytest.mark.parametrize("model", [FIVE, psa.ShortestQueue(service_rates=[1, 2, 2])])
@pytest.mark.parametrize("cap", [1, 2, 3])
def test_a_given_cap_solves_that_chain_and_owns_up_to_its_error(model, cap):
    solution = unconverged(model, 0.9, "spread", spread_cap=cap, order=160)
    capped = solve_capped(model._description(), 0.9, cap)
    for name in ("mean_customers", "sd_customers", "mean_spread", "p_empty"):
        assert solution.at(0.9)[name].value == pytest.approx(capped[name].value, rel=1e-9)
    expect = assert_refused if cap == 1 else assert_answered
    expect(solution, 0.9, solve_directly(model._description(), 0.9))


def test_the_exact_lattice_converges_too():
    solution = series(FIVE, 0.8, spread_cap=None, rtol=1e-7)
    assert (solution.converged, solution.run.spread_cap) == (True, None)
    assert_answered(solution, 0.8, solve_directly(FIVE._description(), 0.8, rtol=1e-10))


@pytest.mark.parametrize("order", [1, 4, 6, 12, 25])
def test_a_low_order_is_not_mistaken_for_the_common_queue(order):
    solution = unconverged(FIVE, 0.9, "order", order=order)
    assert solution.run.order == order
    expect = assert_refused if order < 25 else assert_answered
    expect(solution, 0.9, solve_directly(FIVE._description(), 0.9))


@pytest.mark.cluster
def test_rounding_that_hides_the_waiting_line_is_noticed():
    """In one word at this G, all approximants agree on a system in which nobody waits."""
    model = psa.ShortestQueue(queues=30)
    solution = unconverged(model, 0.9, "order", words=1, g=12, order=150, spread_cap=3)
    assert_answered(solution, 0.9, solve_directly(model._description(), 0.9, rtol=1e-4))


@pytest.mark.parametrize("load", [0.81, 0.97])
def test_a_first_step_that_is_small_by_accident_does_not_vouch_for_cap_two(load):
    model = psa.ShortestQueue(service_rates=[1, 10])
    names = ["sd_customers", "sd_queue_length:1"]
    with pytest.warns(psa.ConvergenceWarning):
        found = series(model, load, measures=names, order=60, spread_cap=2).at(load)
    for name, exact in solve_directly(model._description(), load, names).items():
        assert is_answer(found[name], exact.value)


def test_a_far_capacity_is_not_mistaken_for_none():
    model = psa.ShortestQueue(queues=1, capacity=90)
    found = series(model, 0.98, measures="mean_customers").at(0.98)["mean_customers"]
    weights = 0.98 ** np.arange(91)
    assert found.value == pytest.approx(np.arange(91) @ weights / weights.sum(), rel=1e-4)


def test_a_poor_g_takes_more_words():
    model = psa.ShortestQueue(queues=8)
    solution = series(model, 0.95, measures="p_no_wait", g=0, rtol=1e-7)
    assert (solution.converged, solution.run.words) == (True, 4)
    assert_answered(solution, 0.95, solve_directly(model._description(), 0.95, rtol=1e-9))


def test_a_stalled_series_ends_with_the_reason():
    unconverged(FIVE, 0.99, "words and g", words=1, g=0, rtol=1e-10, measures="mean_wait")


@pytest.mark.parametrize("budget", [{"max_time": 0}, {"max_time": "20ms"}, {"max_memory": "380MB"}])
@pytest.mark.cluster
def test_a_spent_budget_returns_what_there_is(budget, request):
    if "max_time" in budget:
        request.getfixturevalue("slow_clock")
    model = psa.ShortestQueue(queues=20)
    names = ["mean_wait", "p_no_wait"]
    solution = unconverged(model, 0.95, next(iter(budget)), rtol=1e-13, measures=names, **budget)
    expect = (
        partial(assert_refused, refused="mean_wait") if "max_time" in budget else assert_answered
    )
    expect(solution, 0.95, solve_directly(model._description(), 0.95, names, rtol=1e-7))


@pytest.mark.parametrize(
    "model",
    [
        psa.ShortestQueue(queues=4),
        psa.ShortestQueue(service_rates=[1, 2]),
        psa.ShortestQueue(queues=2, capacity=3),
        psa.LongestQueue(arrival_rates=[1, 2]),
        psa.Polling(arrival_rates=[1, 2], buffers=[1, 2]),
        psa.ClockedSwitch(),
    ],
)
def test_the_first_few_orders_claim_nothing_that_they_do_not_know(model):
    exact = solve_directly(model._description(), 0.6, rtol=1e-7)
    assert_refused(unconverged(model, 0.6, "max_time", max_time=0), 0.6, exact)
    is_tiny = getattr(model, "capacity", None) == 3  # three orders show its whole chain
    for order in (1, 2, 3, 5, 8):
        solution = unconverged(model, 0.6, "order", order=order)
        if is_tiny and order >= 3:  # the share of the admitted, which times divide by, may be 0
            assert is_answer(solution.at(0.6)["mean_customers"], *exact["mean_customers"])
            assert_refused(solution, 0.6, exact, refused="mean_wait")
        else:
            assert_refused(solution, 0.6, exact)


def test_an_enormous_load_fills_a_waiting_room():
    model = psa.ShortestQueue(service_rates=[1, 2], capacity=3)
    solution = series(model, 1e20, measures="mean_customers")
    assert is_answer(solution.at(1e20)["mean_customers"], 3)
    with pytest.warns(psa.ConvergenceWarning):  # rounding hides the admitted customers
        assert is_refusal(solution.at(1.7e308)["mean_customers"])


def test_a_vanishing_load_keeps_its_value_within_the_error():
    found = series(psa.ShortestQueue(queues=2), 1e-70).at(1e-70)["mean_customers"]
    assert abs(found.value - 2e-70) <= found.error < 1e-50


def test_raising_the_order_continues_the_sweep():
    solution = series(FIVE, 0.9, spread_cap=None, rtol=1e-6)
    order = solution.run.order
    assert order > psa.plan(FIVE, 0.01, spread_cap=None).order
    once = series(FIVE, 0.9, spread_cap=None, rtol=1e-6, order=order)
    assert solution.run.coefficients == once.run.coefficients
    assert dict(solution.at(0.9)) == dict(once.at(0.9))


def test_a_store_opens_with_the_same_answers_and_extends(tmp_path):
    first = series(FIVE, [0.5, 0.9], spread_cap=None, store=tmp_path / "run.zarr")
    opened = psa.open(tmp_path / "run.zarr")
    assert opened.to_dict() == first.to_dict()
    assert dict(opened.at(0.7)) == dict(first.at(0.7))
    tighter = series(FIVE, [0.9], spread_cap=None, rtol=1e-8, store=tmp_path / "run.zarr")
    assert tighter.run.resumed_from == first.run.order
    assert dict(tighter.at(0.9)) == dict(series(FIVE, 0.9, spread_cap=None, rtol=1e-8).at(0.9))


def test_a_solution_pickles_and_converts():
    solution = series(FIVE, arrival_rates=[2.5, 4])
    assert solution.loads == (0.5, 0.8)
    assert pickle.loads(pickle.dumps(solution)).to_dict() == solution.to_dict()
    cell = solution.to_xarray().sel(load=0.8, measure="mean_wait")
    assert (
        tuple(cell[name].item() for name in psa.Estimate._fields) == solution.at(0.8)["mean_wait"]
    )
    assert solution.at(0.8)["mean_queue_length:4"] == solution.at(0.8)["mean_queue_length:1"]
    assert "mean_weight" not in solution.at(0.8)


def test_the_plan_forecasts_the_run():
    model = psa.ShortestQueue(queues=10)
    plan, run = psa.plan(model, 0.95, method="series"), series(model, 0.95).run
    assert plan.is_predicted
    assert (plan.order, plan.spread_cap) == (run.order, run.spread_cap)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loads": 1}, "load 1.0 is not stable"),
        ({"loads": [0.5, nan]}, "load nan"),
        ({"loads": -inf}, "load -inf"),
        ({"loads": "half"}, "'half'"),
        ({"loads": []}, "load is missing"),
        ({"arrival_rates": 1}, "only one"),
        ({"measures": ["mean_wiat"]}, "did you mean 'mean_wait'"),
        ({"measures": "mean_queue_length:6"}, "from 1 to 5"),
        ({"rtol": 1e-17}, "rtol = 1e-17"),
        ({"atol": -1}, "atol = -1"),
        ({"order": 2.5}, "order = 2.5"),
        ({"words": 5}, "words = 5"),
        ({"g": nan}, "g = nan"),
        ({"spread_cap": 0}, "spread_cap = 0"),
        ({"max_time": "soon"}, "max_time = 'soon'"),
        ({"max_memory": "8 bananas"}, "max_memory = '8 bananas'"),
        ({"workers": 0}, "workers = 0"),
        ({"model": "shortest-queue"}, "give a model"),
        ({"model": psa.ShortestQueue(queues=30), "spread_cap": None, "order": 900}, "cannot fit"),
    ],
)
@pytest.mark.parametrize("function", [psa.solve, psa.plan])
def test_bad_arguments_get_one_line(function, arguments, message):
    with warnings.catch_warnings(), pytest.raises(psa.InputError, match=message) as caught:
        warnings.simplefilter("error")
        function(**{"model": FIVE, "loads": 0.5, **arguments})
    assert "\n" not in str(caught.value)


def test_progress_is_reported_while_one_long_sweep_runs(monkeypatch):
    monkeypatch.setattr("psa_dist.series.engine.graph.SERIAL_SECONDS", 1e-3)
    steps, seen, step = [], [], LumpedShard.step
    monkeypatch.setattr(LumpedShard, "step", lambda *a, **k: steps.append(a[1]) or step(*a, **k))
    options = {"order": 90, "spread_cap": None, "workers": 1}
    series(FIVE, 0.5, progress=lambda *_: seen.append(len(steps)), **options)
    assert len(set(seen)) > 5
