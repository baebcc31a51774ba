import json
import pickle
import threading
from functools import partial
from math import exp, inf, sqrt

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.models.custom.functions import UserFunction, _compiled
from tests.estimates import is_refusal
from tests.loopback import local_client

SPEED = 1.0


series = partial(psa.solve, method="series")


def one(*arguments):
    return 1.0


def speed():
    return SPEED


def single(departure_rate, arrival_rate=one, **fields):
    return psa.CustomModel(
        queues=1, arrival_rate=arrival_rate, departure_rate=departure_rate, **fields
    )


def check(solution, load, expected):
    for name, value in expected.items():
        found = solution.at(load)[name]
        assert found.converged and abs(found.value - value) <= found.error + 1e-13 * abs(value), (
            name
        )


def birth_and_death_mean(load, departure_rate):
    weights = np.cumprod([1] + [load / departure_rate((n,), 0) for n in range(1, 2000)])
    return weights @ np.arange(2000) / weights.sum()


def test_it_equals_the_built_in_shortest_queue():
    model = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: 2 * (n[j] == min(n)) / n.count(n[j]),
        departure_rate=one,
        own_measures={"lead": lambda n: n[0] - 2 * n[1]},
    )
    exact = series(psa.ShortestQueue(queues=2), 0.9, rtol=1e-12).at(0.9)
    expected = {name: exact[name].value for name in model.measures if name in exact}
    expected["lead"] = -exact["mean_queue_length:1"].value
    assert len(expected) > 12
    check(series(model, arrival_rates=1.8), 0.9, expected)


@pytest.mark.parametrize(
    ("rate", "load"),
    [
        (lambda n, j: 2 if n[0] > 60 else 1, 0.99),
        (lambda n, j: 2 if n[0] > 60 else 1, 1.5),
        (lambda n, j: 1 + 1 / (1 + exp(min(40 - n[0], 700))), 0.95),
        (lambda n, j: 1 + n[0] // 30, 0.95),
        (lambda n, j: 1 + (n[0] > 25) * (n[0] % 2), 0.95),
        (lambda n, j: min(n[0], 40) / 40, 0.9),
    ],
)
def test_a_late_rule_is_not_overlooked(rate, load):
    solution = series(single(rate), load, measures="mean_customers")
    check(solution, load, {"mean_customers": birth_and_death_mean(load, rate)})


@pytest.mark.parametrize("order", [50, 110, 200, 300])
def test_a_large_g_does_not_hide_a_late_rule(order):
    model = single(lambda n, j: 1.1 if n[0] > 60 else 1, load_limit=1.1)
    with pytest.warns(psa.ConvergenceWarning):
        found = series(model, 0.9, order=order, g=5).at(0.9)["mean_customers"]
    assert is_refusal(found)


def test_a_rule_beyond_any_pilot_run_needs_a_given_limit():
    def rate(n, j):
        return 0.5 if n[0] > 5000 else 1

    with pytest.raises(psa.InputError, match=r"cannot be estimated.*give load_limit"):
        series(single(rate), 0.4)
    check(series(single(rate, load_limit=0.5), 0.25), 0.25, {"mean_customers": 1 / 3})


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e4])
def test_the_first_queue_to_turn_unstable_sets_the_limit(scale, tmp_path):
    model = psa.CustomModel(
        queues=2, arrival_rate=one, departure_rate=lambda n, j: scale * (1.32, 1.3)[j]
    )
    solution = series(model, 1.2 * scale, store=tmp_path / "run.zarr")
    stored = psa.open(tmp_path / "run.zarr")
    assert stored.to_dict() == solution.to_dict()
    for each in (solution, stored):
        assert each._answers.series.evidence.form.limit.load == pytest.approx(1.3 * scale, rel=1e-6)
        check(each, 1.25 * scale, {"mean_queue_length:2": 25})
        for load in (1.3, 1.31, 5):
            with pytest.raises(psa.InputError, match=r"stable, as .*give a load below"):
                each.at(load * scale)
    with pytest.raises(psa.InputError, match="make the CustomModel anew"):
        series(stored.model, scale)


@pytest.mark.parametrize("queues", [1, 2])
def test_a_server_that_slows_down_late_sets_the_limit(queues):
    model = psa.CustomModel(
        queues=queues, arrival_rate=one, departure_rate=lambda n, j: 1 - (j == 0) * (n[0] > 30) / 2
    )
    with pytest.raises(psa.InputError, match=r"load 0\.6 is not stable.* below 0\.5,"):
        series(model, 0.6)


def test_a_server_that_slows_down_gradually_sets_the_limit():
    model = single(lambda n, j: 0.5 + 0.5 / (1 + n[0] / 100))
    with pytest.raises(psa.InputError, match=r"load 0\.55 is not stable.* below 0\.500"):
        series(model, 0.55)


@pytest.mark.parametrize("load_limit", [1 / 0.6, inf])
def test_nothing_converges_past_the_true_limit_if_the_given_one_is_too_high(load_limit):
    """Two M/M/1 queues. At load 1.5 their formulas give -3 and 9, so the total looks sound."""
    model = psa.CustomModel(
        queues=2, arrival_rate=lambda n, j: (1, 0.6)[j], departure_rate=one, load_limit=load_limit
    )
    with pytest.warns(psa.ConvergenceWarning):
        solution = series(model, [0.5, 1.5], order=40)
    assert not any(found.converged for found in solution.at(1.5).values())
    check(solution, 0.5, {"mean_customers": 1 + 0.3 / 0.7})


def test_a_large_loss_system_at_its_own_scale():
    lost = 1.0
    for servers in range(1, 41):
        lost = 36 * lost / (servers + 36 * lost)  # Erlang's recursion
    model = single(lambda n, j: n[0], lambda n, j: n[0] < 40)
    check(series(model, 36, measures="mean_customers"), 36, {"mean_customers": 36 * (1 - lost)})


def test_a_weak_pole_beside_a_large_mean_is_found():
    model = psa.CustomModel(
        queues=2, arrival_rate=one, departure_rate=lambda n, j: n[j] / 5 if j else 1
    )
    with pytest.raises(psa.InputError, match=r"load 1\.2 is not stable"):
        series(model, 1.2)


def test_systems_that_are_stable_at_any_load():
    endless = series(single(lambda n, j: n[0]), 8)
    check(endless, 8, {"mean_customers": 8, "sd_customers": sqrt(8), "p_empty": exp(-8)})
    # Beyond three machines the arrival rate is negative, but those states cannot occur.
    repairs = series(single(one, lambda n, j: 3 - n[0]), 2)
    check(repairs, 2, {"p_empty": 1 / (1 + 6 + 24 + 48)})
    assert repairs._answers.series.evidence.form.limit.safe == inf


def test_a_buffer_of_one_beside_an_endless_queue():
    model = psa.CustomModel(
        queues=2, arrival_rate=lambda n, j: j == 0 or n[1] == 0, departure_rate=one
    )
    expected = {"mean_wait:2": 0, "utilization:2": 1 / 3, "mean_wait:1": 1, "p_state:0,2": 0}
    check(series(model, 0.5, measures=list(expected)), 0.5, expected)


def test_phases_give_erlang_service():
    model = single(
        lambda n, j, phase: 2 * phase,
        phases=2,
        phase_rate=lambda n, to, phase: 2 * (n[0] > 0 and to == 1),
        phase_after_departure=lambda n, j, phase: 0,
        own_measures={"second_stage": lambda n, phase: phase},
    )
    check(series(model, 0.6), 0.6, {"mean_wait": 0.6 * 1.5 / 0.8, "second_stage": 0.3})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"departure_rate": lambda n, j: 4.5 - n[0]}, r"returns -0\.5, and state \(5,\)"),
        ({"departure_rate": lambda n, j: n[0] != 3}, r"state \(3,\) .* only an arrival"),
        ({"departure_rate": lambda n, j: [1, 1][n[0]]}, r"IndexError.*state \(2,\)"),
        ({"departure_rate": lambda n: 1}, r"departure_rate\(\(1,\), 0\) raises TypeError"),
        ({"departure_rate": lambda n, j: None}, "returns None"),
        ({"departure_rate": 2.0}, "departure_rate = 2.0 is not valid"),
        ({"departure_rate": threading.Lock().locked}, "can be sent to workers"),
        ({"arrival_rate": lambda n, j: 0}, "arrival_rate is 0 for queue index 0"),
        ({"own_measures": {"x": lambda n: 1 / n[0]}}, r"own_measures\['x'\].*state \(0,\)"),
        ({"own_measures": {"mean_wait": one}}, "the name 'mean_wait'"),
        ({"phase_rate": one}, "give phases of 2 or more"),
        ({"phases": 2, "phase_after_arrival": lambda *_: 2}, "a phase below 2"),
        ({"phases": 2, "phase_after_arrival": lambda n, j, p: 1 - p}, "never turns into phase"),
        ({"load_limit": float("nan")}, "load_limit = nan"),
        (
            {"arrival_rate": lambda n, j: -1 if n[0] == 150 else 1, "load_limit": 1},
            r"returns -1, and state \(150,\)",
        ),
    ],
)
def test_a_broken_model_is_named(fields, message):
    with pytest.raises(psa.InputError, match=message):
        series(single(**{"departure_rate": one} | fields), 0.99)


def test_the_fingerprint_follows_the_behaviour(monkeypatch, tmp_path):
    def made(far=1.0):
        # No probe meets this state, so only the closure's value can tell the models apart.
        return single(lambda n, j: far if n[0] == 1234 else speed(), load_limit=1)

    before = made()
    assert json.dumps(before.to_dict()) == json.dumps(made().to_dict())
    assert made(2.0).to_dict() != before.to_dict()
    monkeypatch.setitem(globals(), "SPEED", 2.0)
    check(series(before, 0.5, store=tmp_path / "run.zarr"), 0.5, {"mean_customers": 1})
    with pytest.raises(psa.InputError, match="another model, with fingerprint"):
        series(made(), 0.5, store=tmp_path / "run.zarr")


def test_a_changed_copy_is_a_new_model():
    model = single(one)
    series(model, 0.5)
    faster = model.model_copy(update={"departure_rate": lambda *arguments: 2.0})
    assert series(faster, 0.5).at(0.5)["mean_customers"].value == pytest.approx(1 / 3, rel=1e-4)
    with pytest.raises(psa.InputError, match="queus"):
        model.model_copy(update={"queus": 2})


def test_a_solution_survives_plain_pickle():
    solution = series(single(lambda n, j: 2, load_limit=2), 1)
    check(pickle.loads(pickle.dumps(solution)), 1.5, {"mean_customers": 3})


@pytest.mark.parametrize(
    ("function", "compiles"),
    [
        (lambda n, j: (n[j] == max(n)) / (1 + sum(n)), True),
        (lambda n, j: 1 / 2 ** n[j], True),  # but its integers overflow
        (lambda n, j: speed() * n[j], False),
    ],
)
def test_numba_gives_what_python_gives(function, compiles):
    frozen, lengths = UserFunction.of(function), np.indices((70, 3), np.int32).reshape(2, -1).T
    fast, plain = (frozen.values(lengths, lengths > 0, (), compiled) for compiled in (True, False))
    assert np.array_equal(fast, plain) and plain[-1, 0] == function((69, 2), 0)
    assert (_compiled(frozen.pickled, 2, True, 0) is not None) == compiles


def test_a_notebooks_functions_reach_a_worker_process():
    cell = {"__name__": "__main__"}
    exec("rates = [1.0, 3.0]\ndef serve(n, j): return rates[j] / (1 + (n[1 - j] > 0))", cell)
    model = psa.CustomModel(queues=2, arrival_rate=one, departure_rate=cell["serve"])
    here = series(model, 0.4)
    with local_client(1) as c:
        there = series(model, 0.4, client=c)
    assert dict(there.at(0.4)) == dict(here.at(0.4))
    check(there, 0.4, {"p_empty": 1 - 0.4 - 0.4 / 3})


@pytest.mark.parametrize(
    ("queues", "arrival_rate", "departure_rate", "exact"),
    [
        (2, lambda n, j: j == 0 or n[1] < 3, lambda n, j: j or (1, 1, 2, 3)[n[1]], 4.055296),
        (2, lambda n, j: n[1] != 3, one, 7.621343),
        (1, one, lambda n, j: 3 if n[0] % 2 else 1, 2.131868),
    ],
)
def test_a_long_queue_that_drains_only_in_some_states_is_not_refused(
    queues, arrival_rate, departure_rate, exact, tmp_path
):
    """The values are those of a plain chain, cut off at 400 and at 1,500 customers."""
    model = psa.CustomModel(queues=queues, arrival_rate=arrival_rate, departure_rate=departure_rate)
    solved = psa.solve(model, 1.2, measures="mean_customers", store=tmp_path)
    for solution in (solved, psa.open(tmp_path)):
        value, error, converged = solution.at(1.2)["mean_customers"]
        assert converged and abs(value - exact) <= error + 1e-6
