"""Which method answers, and that the answer is right."""

from math import inf
from random import Random

import pytest

import psa_dist as psa
from psa_dist.series.driver.stiffness import critical_load
from tests.methods.systems import MODULATED, call_centre, is_covered, modulated

PAIR = psa.ShortestQueue(queues=2)


def customers(solution, load=None):
    return solution.at(solution.loads[0] if load is None else load)["mean_customers"]


@pytest.mark.parametrize(("fields", "load", "exact"), MODULATED)
def test_a_slow_environment_is_solved_directly_and_never_by_the_series(fields, load, exact):
    model = modulated(*fields)
    solution = psa.solve(model, load)
    assert solution.converged and is_covered(customers(solution), exact)
    assert (solution.run.method, solution.run.order) == ("direct", None)
    with pytest.warns(psa.ConvergenceWarning, match="sharp turn|may not be stable"):
        alone = psa.solve(model, load, measures="mean_customers", method="series")
    assert customers(alone).error == inf


@pytest.mark.parametrize(
    ("fields", "rate", "exact"),
    [
        ({"servers": 10, "patience": 10}, 20, 110.0000000),
        ({"servers": 50, "patience": 10}, 60, 150.0003195),
        ({"servers": 200, "patience": 2}, 198, 201.7713863),
        ({"servers": 100, "capacity": 150}, 95, 102.1093095),
    ],
)
def test_call_centres_as_custom_models(fields, rate, exact):
    solution = psa.solve(call_centre(**fields), rate, measures="mean_customers")
    assert solution.converged and is_covered(customers(solution), exact)


def test_overloaded_buffers_do_not_wait_for_the_series():
    model, swept = psa.Polling(arrival_rates=[0.5, 0.6], buffers=50, discipline=1), []
    solution = psa.solve(model, 1.5, progress=lambda done, total, order: swept.append(order))
    assert solution.converged and max(swept, default=0) < 300
    assert is_covered(customers(solution), 96.621125, digits=8)
    assert is_covered(solution.at(1.5)["p_blocked"], 1 / 3)
    assert solution.run.method == "direct"


def test_a_drowned_series_gives_way_to_a_direct_solve_that_had_no_forecast(monkeypatch):
    monkeypatch.setattr("psa_dist.direct.forecast_seconds", lambda *_: inf)
    model = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: (1.0, 1e3 * (n[1] < 5))[j],
        departure_rate=lambda n, j: (1.0 + 2 * (n[0] > n[1]), 1.0)[j],
        load_limit=3,
    )
    solution = psa.solve(model, 0.2, measures="mean_queue_length:2")
    full = sum(n * 200**n for n in range(6)) / sum(200**n for n in range(6))
    assert solution.converged and solution.run.method == "direct"
    assert is_covered(solution.at(0.2)["mean_queue_length:2"], full)


def test_no_dear_sweep_is_begun_where_the_plan_names_another_method(monkeypatch):
    monkeypatch.setattr("psa_dist.methods.series.Series.sweep", None)
    fleet = psa.ShortestQueue(service_rates=10 * [1, 1.2, 1.5])
    options = {"measures": ["mean_wait", "utilization:1"], "rtol": 1e-3}
    planned = psa.plan(fleet, 0.7, **options).method
    assert psa.solve(fleet, 0.7, **options).run.method == planned == "decomposition"


def test_a_long_pilot_run_is_spared_and_never_overruns_the_time(monkeypatch):
    monkeypatch.setattr("psa_dist.methods.series.settled", None)
    model = call_centre(380, patience=2)
    assert psa.plan(model, 300).method == "direct"
    with pytest.warns(psa.ConvergenceWarning, match="time ran out"):
        psa.solve(model, 300, method="series", max_time=1)


def test_the_series_takes_what_the_direct_method_misses(monkeypatch):
    monkeypatch.setattr("psa_dist.methods.direct._solved", lambda job, load: {})
    monkeypatch.setattr("psa_dist.methods.simulation.Simulation.objection", lambda _: "no")
    fields, load, _ = MODULATED[0]
    with pytest.warns(psa.ConvergenceWarning, match="1 of 2 results"):
        solution = psa.solve(modulated(*fields), [0.2, load], measures="mean_customers")
    assert customers(solution, 0.2).converged


def test_both_methods_agree_on_processors_of_very_different_speeds():
    fields = {"arrival_rates": [0.45, 22.5], "service_rates": [1, 50], "weights": [50, 1]}
    model = psa.CoupledProcessors(**fields)
    for method in ("auto", "direct"):
        solution = psa.solve(model, measures="mean_customers", method=method)
        assert solution.converged and is_covered(customers(solution), 187.93075, digits=7)


def test_an_ordinary_model_keeps_the_very_results_of_the_series():
    auto, alone = (psa.solve(PAIR, [0.5, 0.9], method=name) for name in ("auto", "series"))
    assert auto.to_dict()["results"] == alone.to_dict()["results"]
    assert (auto.run.method, auto.run.order) == ("series", alone.run.order)


@pytest.mark.parametrize("setting", [{"order": 30}, {"words": 2}])
def test_a_setting_of_the_series_selects_it(setting):
    fields, load, _ = MODULATED[0]
    with pytest.warns(psa.ConvergenceWarning, match="sharp turn"):
        solution = psa.solve(modulated(*fields), load, measures="mean_customers", **setting)
    assert solution.run.method == "series"
    with pytest.raises(psa.InputError, match=f"{next(iter(setting))} is a setting of the series"):
        psa.solve(PAIR, 0.5, method="direct", **setting)


@pytest.mark.parametrize("method", ["dirct", "", None, 3])
def test_an_unknown_method_is_refused(method):
    with pytest.raises(psa.InputError, match=r"method = .* is not known"):
        psa.solve(PAIR, 0.5, method=method)


def test_closed_forms_count_as_direct_and_still_take_an_order():
    model = psa.CommonQueue(queues=2)
    closed, swept = psa.solve(model, [0, 0.5]), psa.solve(model, [0, 0.5], order=5)
    assert (closed.run.method, swept.run.method) == ("direct", "series")
    assert closed.to_dict()["results"] == swept.to_dict()["results"]
    assert customers(closed, 0.5).value == pytest.approx(4 / 3, rel=1e-15)


def test_a_series_solution_hands_a_load_past_its_turn_to_the_direct_method():
    fields, load, exact = MODULATED[0]
    solution = psa.solve(modulated(*fields), 0.2, measures="mean_customers")
    assert solution.run.method == "series"
    assert customers(solution, load).converged and is_covered(customers(solution, load), exact)


def test_a_load_is_refused_by_the_mean_drift_and_not_by_an_estimate():
    model = modulated((1, 4), (1, 1), (0.01, 0.05), has_limit=False)  # stable below 2/3
    assert psa.solve(model, 0.666, measures="mean_customers").converged
    with pytest.raises(psa.InputError, match=r"load 0\.67 is not stable.* below 0\.666666"):
        psa.solve(model, 0.67)


def test_a_line_that_only_impatience_keeps_stable_is_not_refused():
    """At the survey's furthest length, customers still arrive faster than they leave."""
    with pytest.warns(psa.ConvergenceWarning, match="may not be stable"):
        psa.solve(call_centre(1, patience=1e6), 1.2, measures="p_empty", method="series")


def test_the_turn_is_read_off_the_rates():
    random = Random(1)
    for _ in range(5):
        ending, burst = 10 ** random.uniform(-9, -2), random.uniform(1.5, 20)
        model = modulated((1, burst), (1, 1), (ending * 10 ** random.uniform(-6, -1), ending))
        assert 0.9 / burst < critical_load(model._series()) <= 1 / burst
    slow_class = psa.CoupledProcessors(arrival_rates=[1, 1e-4], service_rates=[100, 1])
    assert 0.45 < critical_load(slow_class._series()) < 0.505
    without_a_turn = [
        modulated((1, 4), (1, 1), (1, 5)),  # quick
        modulated((1, 1), (1, 1), (1e-9, 1e-9)),  # without effect
        modulated((1, 1), (1, 0), (1e-6, 1e-4)),  # a breakdown, in which nobody is served
        psa.CoupledProcessors(arrival_rates=[0.5, 1e-9, 0.3]),
    ]
    assert [critical_load(model._series()) for model in without_a_turn] == [inf] * 4


def test_a_slow_pair_of_quick_phases_is_a_slow_spell_too():
    """Phases 2 and 3 change over quickly, and bring three times the load on average."""
    rates = {(0, 1): 5, (1, 0): 5, (2, 3): 5, (3, 2): 5, (1, 2): 1e-9, (3, 0): 1e-6}
    model = psa.CustomModel(
        queues=1,
        phases=4,
        arrival_rate=lambda n, j, phase: (1, 1, 1, 5)[phase],
        departure_rate=lambda n, j, phase: 1,
        phase_rate=lambda n, to, phase: rates.get((phase, to), 0),
    )
    assert 0.3 < critical_load(model._series()) < 0.34


def test_a_slow_phase_shows_behind_routing_and_behind_another_queue():
    def slowed(queues, **fields):
        return psa.CustomModel(
            queues=queues,
            phases=2,
            phase_rate=lambda n, to, phase: (1e-8, 1e-5)[phase] * (to != phase),
            **fields,
        )

    shortest = slowed(
        2,
        arrival_rate=lambda n, j, phase: 2 * (n[j] == min(n)) / n.count(n[j]),
        departure_rate=lambda n, j, phase: (1, 0.5)[phase],
    )
    tandem = slowed(
        3,
        arrival_rate=lambda n, j, phase: j == 0,
        departure_rate=lambda n, j, phase: j == 2,
        transfer_rate=lambda n, i, j, phase: (j == i + 1) * (0.5 if phase and i == 1 else 1),
    )
    for model in (shortest, tandem):
        assert 0.45 < critical_load(model._series()) < 0.5


def test_a_phase_that_each_arrival_changes_is_not_slow():
    in_turn = psa.CustomModel(
        queues=2,
        phases=2,
        arrival_rate=lambda n, j, phase: 2 * (j == phase),
        departure_rate=lambda n, j, phase: 1,
        phase_after_arrival=lambda n, j, phase: 1 - phase,
        phase_rate=lambda n, to, phase: not any(n) and to == 0,
    )
    assert critical_load(in_turn._series()) == inf
