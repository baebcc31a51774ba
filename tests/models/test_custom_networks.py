"""Custom models whose customers move between queues, or whose queues have several servers."""

import operator
from math import factorial

import numpy as np
import pytest
from pytest import approx

import psa_dist as psa
from tests.models.test_call_centres import CENTRES


def network(outside, routes, rates, servers, **fields):
    return psa.CustomModel(
        queues=len(rates),
        servers=servers,
        arrival_rate=lambda n, j: outside[j],
        departure_rate=lambda n, j: min(n[j], servers[j]) * rates[j] * (1 - sum(routes[j])),
        transfer_rate=lambda n, i, j: min(n[i], servers[i]) * rates[i] * routes[i][j],
        **fields,
    )


def jackson(outside, routes, rates, servers, load):
    """Each station is an M/M/s queue of its own."""
    flows = load * np.linalg.solve(np.eye(len(rates)) - np.transpose(routes), outside)
    right, lines, empty = {"correlation:1,2": 0}, 0, 1
    for j, (flow, rate, s) in enumerate(zip(flows, rates, servers, strict=True), 1):
        offered = flow / rate
        full = offered**s / factorial(s) / (1 - offered / s)
        total = full + sum(offered**k / factorial(k) for k in range(s))
        wait = full / total / (s * rate - flow)
        lines, empty = lines + flow * wait, empty / total
        right |= {f"mean_wait:{j}": wait, f"mean_sojourn:{j}": wait + 1 / rate}
        right |= {f"utilization:{j}": offered / s, f"p_join:{j}": flow / flows.sum()}
    times = {"mean_wait": lines, "mean_sojourn": lines + (flows / rates).sum()}
    return right | {"p_empty": empty} | {k: v / (load * sum(outside)) for k, v in times.items()}


def check(solution, load, right):
    assert solution.converged
    for name, value in right.items():
        found = solution.at(load)[name]
        assert abs(found.value - value) <= found.error + 1e-9 * value, name


TANDEM = [1, 0], [[0, 1], [0, 0]], [1.5, 1], [1, 1]
UPSTREAM_LAST = [0.2, 0, 0.8], [[0, 0.5, 0], [0, 0, 0], [0.5, 0.25, 0]], [1, 0.4, 1], [1, 2, 1]
REWORK = [1, 0], [[0, 1], [0.25, 0]], [0.6, 2], [3, 1]


@pytest.mark.parametrize(
    ("system", "load", "method", "limit", "g"),
    [
        (TANDEM, 0.8, "series", None, None),
        (UPSTREAM_LAST, 0.7, "series", 1.25, 0),  # which spare the pilot runs
        (REWORK, 0.9, "direct", None, None),
    ],
)
def test_jacksons_product_form(system, load, method, limit, g):
    solution = psa.solve(network(*system, load_limit=limit), load, g=g)
    check(solution, load, jackson(*system, load))
    assert solution.run.method == method


def test_instant_jockeying_is_the_common_queue():
    model = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: 1.0,
        departure_rate=lambda n, j: 1.0,
        transfer_rate=lambda n, i, j: 1e9 * (n[i] > n[j] + 1),
    )
    found = psa.solve(model, 0.8, measures="mean_wait").at(0.8)["mean_wait"]
    assert (found.value, found.converged) == (approx(0.64 / 0.36, rel=1e-4), True)


@pytest.mark.parametrize("method", ["series", "direct"])
def test_a_full_station_holds_up_the_one_before_it(method):
    """With room for one at each, the states (0, 0), (1, 0), (0, 1), (1, 1) weigh 1, 2, 1, 1."""
    model = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: j == 0 and n[0] == 0,
        departure_rate=lambda n, j: j == 1,
        transfer_rate=lambda n, i, j: j == 1 and n[1] == 0,
    )
    check(psa.solve(model, 1, method=method), 1, {"p_empty": 0.2, "mean_sojourn": 2.5})


def test_a_transfer_takes_the_phase():
    """The first station works half of the time, so it is one queue in two phases."""
    common = {"phases": 2, "phase_rate": lambda n, to, phase: 1.0, "load_limit": 1}
    line = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j, phase: j == 0,
        departure_rate=lambda n, j, phase: 3 * j,
        transfer_rate=lambda n, i, j, phase: 2 * phase * j,
        **common,
    )
    alone = psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j, phase: 1,
        departure_rate=lambda n, j, phase: 2 * phase,
        **common,
    )
    right = psa.solve(alone, 0.5, rtol=1e-10).at(0.5)["mean_wait"].value
    check(psa.solve(line, 0.5), 0.5, {"mean_wait:1": right, "utilization:2": 0.5 / 3})


@pytest.mark.parametrize(("fields", "rate", "right"), CENTRES)
def test_call_centres_as_custom_models(fields, rate, right):
    s, room = fields["queues"], fields.get("capacity", np.inf)
    quitting = 1 / fields.get("patience", np.inf)
    model = psa.CustomModel(
        queues=1,
        servers=s,
        arrival_rate=lambda n, j: float(n[0] < room),
        departure_rate=lambda n, j: min(n[0], s) + quitting * max(n[0] - s, 0),
        own_measures={
            "p_blocked": lambda n: n[0] == room,
            "p_abandon": lambda n: quitting * max(n[0] - s, 0) / rate,
        },
    )
    check(psa.solve(model, rate), rate, right)


def test_a_store_keeps_servers_and_transfers(tmp_path):
    system, store = ([1, 0], [[0, 1], [0, 0]], [1, 0.5], [1, 3]), tmp_path / "line.zarr"
    model = network(*system, load_limit=1)
    psa.solve(model, 0.5, store=store)
    check(psa.open(store), 0.4, jackson(*system, 0.4))
    with pytest.raises(psa.InputError, match="model"):
        psa.solve(model.model_copy(update={"servers": 1}), 0.5, store=store)


def test_a_model_without_them_is_the_one_that_its_old_stores_hold():
    """As commit 50b47af wrote it. Built-in functions have no bytecode to differ by version."""
    model = psa.CustomModel(queues=2, arrival_rate=operator.is_not, departure_rate=operator.getitem)
    survey = {"bounds": [None, None], "rest_phase": 0, "onset": 1, "stride": 1}
    assert model.to_dict() == {
        "kind": "custom",
        "queues": 2,
        "phases": 1,
        "own_measures": [],
        "load_limit": None,
        "fingerprint": "3937756bba015a2691e39d72",
        "survey": survey | {"crowded_load": 0.5, "arrival_rate": 2.0, "ceiling": 106680.0},
    }


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"servers": [1, 2, 3]}, "servers has 3 values for 2 queues"),
        ({"servers": 0}, "servers = 0"),
        ({"transfer_rate": lambda n, i, j: -j}, r"transfer_rate\(\(1, 0\), 0, 1\) returns -1"),
        ({"transfer_rate": lambda n, i: 1}, "transfer_rate.*raises TypeError"),
        ({"queues": 1, "transfer_rate": lambda n, i, j: 1}, "single queue"),
    ],
)
def test_bad_fields_are_named(fields, words):
    plain = {"queues": 2, "arrival_rate": lambda n, j: 1, "departure_rate": lambda n, j: 1}
    with pytest.raises(psa.InputError, match=words):
        psa.CustomModel(**plain | fields)
