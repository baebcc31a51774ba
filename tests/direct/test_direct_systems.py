"""The other systems, the papers' tables, and what the direct solver refuses."""

import csv
import json
import random
from decimal import Decimal
from importlib.resources import files
from math import exp, factorial, sqrt

import pytest

import psa_dist as psa
import psa_dist.direct
from psa_dist.errors import InputError
from psa_dist.systems.pool import Host, Pool
from tests.by_fields import solve_directly

JSQ = {"kind": "shortest-queue", "queues": 2}
MM1 = {
    "kind": "custom",
    "queues": 1,
    "arrival_rate": lambda n, j: 1,
    "departure_rate": lambda n, j: 1,
}


def check(spec, load, expected, rtol=1e-8):
    """Each value is within its own error estimate, and that meets the tolerance."""
    for name, (value, error) in solve_directly(spec, load, list(expected), rtol=rtol).items():
        assert abs(value - expected[name]) <= error + 1e-14 * abs(value), name
        assert error <= rtol * abs(value), name


def published_sample():
    with (files("psa_dist") / "data" / "published.csv").open() as table:
        rows = list(csv.DictReader(table))
    kinds = {}
    for row in rows:
        model = json.loads(row["model"])
        if float(row["load"]) <= (0.3 if model["kind"] == "polling" else 0.7):
            kinds.setdefault((row["paper"], row["table"], model["kind"]), []).append(row)
    return [row for rows in kinds.values() for row in random.Random(1).sample(rows, 3)]


@pytest.mark.parametrize("row", published_sample(), ids=lambda row: row["measure"])
def test_published_figures(row):
    name, unit = row["measure"], 10.0 ** Decimal(row["printed"]).as_tuple().exponent
    printed = float(row["corrected"] or row["printed"])
    rtol = unit / max(abs(printed), unit) / 2
    value = solve_directly(json.loads(row["model"]), float(row["load"]), [name], rtol=rtol)[name]
    assert value.value == pytest.approx(printed, abs=unit + value.error)


def test_common_queue_is_erlang_c():
    terms = [4.5**k / factorial(k) for k in range(6)]
    waits = 10 * terms[-1] / (sum(terms[:-1]) + 10 * terms[-1])
    expected = {
        "mean_wait": waits / 0.5,
        "mean_customers": 4.5 + 9 * waits,
        "p_wait_above:3": waits * exp(-1.5),
        "p_sojourn_above:3": exp(-3) + waits * (exp(-1.5) - exp(-3)) / 0.5,
        "sd_sojourn": sqrt(1 + waits * (2 - waits) / 0.25),
    }
    check({"kind": "common-queue", "queues": 5}, 0.9, expected, rtol=1e-12)


@pytest.mark.parametrize("kind", ["longest-queue", "coupled-processors"])
def test_a_shared_server_with_one_rate_is_mm1_in_total(kind):
    spec = {"kind": kind, "arrival_rates": [1, 1e-4], "service_rates": [2]}
    spec |= {"weights": [1, 3]} if kind == "coupled-processors" else {}
    expected = {"mean_customers": 1.5, "mean_wait": 0.75, "utilization:2": 0.6 / 10001}
    check(spec, 0.6, expected | {"p_customers:60": 0.4 * 0.6**60})


def test_coupled_processors_with_a_huge_weight_give_priority():
    spec = {"kind": "coupled-processors", "arrival_rates": [1, 1], "weights": [1e15, 1]}
    check(spec, 0.5, {"mean_queue_length:1": 1 / 3, "mean_queue_length:2": 2 / 3})


def test_slotted_marginals():
    # Bruneel (2022), eq. 2: the mean is a + A''(1) / (2 (1 - a)).
    check({"kind": "clocked-switch"}, 0.8, {"mean_queue_length:2": 0.8 + 0.32 / 0.4})
    law = {"batches": [[0, 0], [2, 2]], "probabilities": [0.9, 0.1]}
    check({"kind": "slotted", **law}, 0.5, {"mean_queue_length:1": 1, "correlation:1,2": 1})


def test_a_slotted_system_that_never_empties():
    spec = {"kind": "slotted", "batches": [[1, 0], [0, 1]], "probabilities": [0.5, 0.5]}
    check(spec, 0.5, {"mean_customers": 1, "correlation:1,2": -1})
    with pytest.raises(InputError, match=r"0\.5 at most"):
        solve_directly(spec, 0.6)


def test_a_custom_shortest_queue_equals_the_built_in_one():
    spec = MM1 | {"queues": 2, "arrival_rate": lambda n, j: 2 * (n[j] == min(n)) / n.count(n[j])}
    names = ["mean_wait", "mean_spread", "correlation:1,2", "p_state:3,1"]
    exact = solve_directly(JSQ, 0.7, names, rtol=1e-12)
    check(spec, 0.7, {name: exact[name].value for name in names})


def test_custom_phases_give_erlang_service():
    spec = {
        "kind": "custom",
        "queues": 1,
        "phases": 2,
        "arrival_rate": lambda n, j, phase: 1,
        "departure_rate": lambda n, j, phase: 2 * phase,
        "phase_rate": lambda n, to, phase: 2 * (n[0] > 0 and to == 1),
        "phase_after_departure": lambda n, j, phase: 0,
        "own_measures": {"second_stage": lambda n, phase: phase},
    }
    check(spec, 0.6, {"mean_wait": 0.6 * 1.5 / 0.8, "second_stage": 0.3})


def test_a_starved_solve_says_so():
    spec = MM1 | {"departure_rate": lambda n, j: 1 + 0 * sqrt(n[0])}  # no tail can be shown
    value, error = solve_directly(spec, 0.9, ["mean_customers"], max_states=100)["mean_customers"]
    assert 1e-3 < abs(value - 9) < error


@pytest.mark.parametrize(
    ("spec", "load", "measure", "message"),
    [
        (JSQ, 1, "p_empty", "load=1"),
        (JSQ, float("nan"), "p_empty", "load=nan"),
        (JSQ, 0.5, "mean_wiat", "has no direct value"),
        (JSQ, 0.5, "utilization:3", "give one from 1 to 2"),
        (JSQ, 0.5, "wait_quantile:1", "a level between 0 and 1"),
        (JSQ, 0.5, "p_state:1", "needs 2 numbers"),
        (Pool.of([Host()], 10**9), 0.5, "p_empty", "too many"),
        (JSQ | {"queues": 30, "service_rates": list(range(1, 31))}, 0.5, "p_empty", "too large"),
        ({"kind": "polling", "arrival_rates": [1] * 20}, 0.5, "p_empty", "too large"),
        (MM1 | {"departure_rate": lambda n, j: -1}, 0.5, "p_empty", r"-1.0 in the state \(1,\)"),
    ],
)
def test_refusals(spec, load, measure, message):
    with pytest.raises(InputError, match=message):
        solve_directly(spec, load, [measure], max_states=5000)


@pytest.mark.parametrize(
    ("spec", "load", "mean"),
    [
        (
            {"kind": "polling", "arrival_rates": [5, 6], "buffers": 50, "discipline": 1},
            1.5,
            96.621125,
        ),
        (
            {
                "kind": "coupled-processors",
                "arrival_rates": [0.45, 22.5],
                "service_rates": [1, 50],
                "weights": [50, 1],
            },
            0.9,
            187.93075,  # by the power series
        ),
    ],
)
def test_long_queues_take_few_states(spec, load, mean):
    found = solve_directly(spec, load, ["mean_customers"], max_states=10_000)["mean_customers"]
    assert found.value == pytest.approx(mean, abs=5e-6)
    assert found.error < 1e-8 * mean


@pytest.mark.parametrize(
    ("fields", "load", "name", "rtol"),
    [
        (
            {"service_rates": [1, 20], "routing": "idle-first", "buffers": 12},
            0.05,
            "p_sojourn_above:25",
            1e-3,
        ),
        (
            {"service_rates": [1, 1, 1], "routing": "least-delay", "servers": 2},
            0.4,
            "p_wait_above:15",
            1e-3,
        ),
    ],
)
def test_a_far_tail_waits_for_its_states(fields, load, name, rtol):
    spec = psa.LoadBalancer(**fields)._description()
    rough, fine = (solve_directly(spec, load, [name], rtol=r)[name] for r in (rtol, 1e-6))
    assert abs(rough.value - fine.value) <= rough.error + fine.error < 2 * rtol * fine.value


def test_a_tail_admits_the_long_times_that_it_neglects():
    spec = psa.LoadBalancer(service_rates=[1, 3], buffers=1, routing="shortest")._description()
    value, error = solve_directly(spec, 1, ["p_sojourn_above:60"])["p_sojourn_above:60"]
    exact = (7 * exp(-60) + 15 * exp(-180)) / 22  # The slow host takes 7 of 22 requests.
    assert abs(value - exact) <= error < 1e-19


def test_a_host_that_is_not_yet_reached_has_a_doubtful_deviation():
    spec = psa.LoadBalancer(service_rates=[1, 5, 5], routing="least-delay")._description()
    name = "sd_queue_length:1"
    found = solve_directly(spec, 0.003, [name, "mean_queue_length:1"], atol=1e-12)
    # So seldom is the host busy that its length is 0 or 1.
    assert found[name].value == pytest.approx(sqrt(found["mean_queue_length:1"].value), abs=1e-12)
    assert found[name].value > 1e-11


def test_a_tail_may_lie_wholly_beyond_the_cut():
    """A slow host gets a second request only once the fast one has 39."""
    spec = psa.LoadBalancer(service_rates=[1, 1, 20], routing="least-delay")._description()
    name = "p_wait_above:15"
    assert solve_directly(spec, 0.8, [name], rtol=0.1, atol=1e-12)[name].value > 1e-11
