"""Custom models: slow phases, late rules, overload, networks, and what is known of stability."""

import subprocess
import sys
import time
from itertools import product
from math import inf, sqrt
from random import Random

import numpy as np
import pytest

from benchmarks.calibration import exact
from psa_dist.direct import Unstable
from psa_dist.direct.chain import changed
from psa_dist.direct.elimination import Elimination, Rates
from psa_dist.direct.iteration import iterate
from psa_dist.direct.references.custom import _Custom
from psa_dist.direct.tracing import linear, trace
from tests.by_fields import described, forecast_seconds, is_stable, solve_directly


def custom(arrive, serve, queues=1, **fields):
    return {
        "kind": "custom",
        "queues": queues,
        "arrival_rate": arrive,
        "departure_rate": serve,
        **fields,
    }


def one(serve, **fields):
    return custom(lambda n, j: 1, lambda n, j: serve(n[0]), **fields)


def modulated(arrive, serve, switch, **fields):
    phases = {"phases": 2, "phase_rate": lambda n, to, phase: switch[phase]}
    return custom(lambda n, j, p: arrive[p], lambda n, j, p: serve[p], **phases) | fields


def tandem(*rates):
    return custom(
        lambda n, j: j == 0,
        lambda n, j: rates[j] * (j == len(rates) - 1),
        len(rates),
        transfer_rate=lambda n, i, j: rates[i] * (j == i + 1),
    )


def check(spec, load, expected, rtol=1e-6, printed=1e-15):
    for name, (value, error) in solve_directly(spec, load, list(expected), rtol=rtol).items():
        assert abs(value - expected[name]) <= error + printed * abs(value), name
        assert error <= rtol * abs(value), name


@pytest.mark.parametrize(
    ("arrive", "serve", "switch", "load", "mean"),
    [
        ((1, 2), (1, 1), (1e-7, 1e-5), 0.7, 939.0269562),
        ((1, 20), (1, 1), (1e-7, 1e-4), 0.7, 6020.860753),
        ((1, 1), (1, 0.5), (1e-8, 1e-6), 0.7, 3324.877134),
        ((1, 4), (1, 1), (0.01, 0.05), 0.5, 19.96599178),
        ((1, 1), (1, 0.2), (0.001, 0.01), 0.7, 17.66066335),
    ],
)
def test_a_slowly_changing_environment(arrive, serve, switch, load, mean):
    spec = modulated(arrive, serve, switch)
    check(spec, load, {"mean_customers": mean}, rtol=1e-10, printed=5e-10)
    assert is_stable(spec, load) is True
    assert forecast_seconds(spec, load, 1e-4) < 0.1


def test_rates_twelve_powers_of_ten_apart_keep_their_digits():
    arrive, switch = (1, 30), (1e-12, 1e-9)
    rates = (lambda n, p: arrive[p], lambda n, p: 1, [[0, switch[0]], [switch[1], 0]])
    check(modulated(arrive, (1, 1), switch), 0.9, exact.one_queue(0.9, *rates, 1, 1), rtol=1e-10)


def test_measures_far_out_in_a_tail():
    own = {"long": lambda n: n[0] > 300, "square": lambda n: n[0] ** 2, "cost": lambda n: 3 - n[0]}
    expected = {"long": 0.9**301, "square": 171, "cost": -6, "p_customers:2000": 0.1 * 0.9**2000}
    check(one(lambda n: 1, own_measures=own), 0.9, expected, rtol=1e-10, printed=1e-13)


def test_a_rare_slow_phase_is_not_cut_off():
    """Its flux is 1e-9 from the start, and it holds half of the customers."""
    spec = modulated((1, 4), (1, 1), (1e-18, 1e-9))
    rates = (lambda n, p: (1, 4)[p], lambda n, p: 1, [[0, 1e-18], [1e-9, 0]])
    mean = exact.one_queue(0.5, *rates, 1, 1)["mean_customers"]
    assert mean > 2
    opaque = spec | {"departure_rate": lambda n, j, p: 1 + 0 * sqrt(n[0])}
    value, error = solve_directly(opaque, 0.5, None, rtol=1e-3, max_states=500)["mean_customers"]
    assert value < 1.001
    assert error == inf
    # Beside a longer queue, which gets the tail at first.
    pair = spec | {"queues": 2, "arrival_rate": lambda n, j, p: (1 + 3 * p, 1.2)[j]}
    check(pair, 0.5, {"mean_queue_length:1": mean, "mean_queue_length:2": 1.5}, rtol=1e-4)


@pytest.mark.parametrize(
    ("servers", "load", "patience", "expected"),
    [
        (10, 20, 10, {"mean_customers": 110, "mean_wait": 5}),
        (50, 60, 10, {"mean_customers": 150.0003195, "mean_wait": 1.666672583}),
        (200, 198, 2, {"mean_customers": 201.7713863, "mean_wait": 0.03809481075}),
    ],
)
def test_impatience_in_overload(servers, load, patience, expected):
    spec = one(lambda n: min(n, servers) + max(n - servers, 0) / patience, servers=servers)
    check(spec, load, expected, printed=5e-10)
    assert is_stable(spec, load) is True


@pytest.mark.parametrize("hide", [lambda n: n, float])
def test_a_second_bulk_beyond_a_valley_that_underflows(hide):
    def serve(n, _=0):
        return 10 if hide(n) < 400 else 0.1

    spec = custom(lambda n, j: n[0] < 800, lambda n, j: serve(n[0]))
    expected = exact.one_queue(1, lambda n, _: n < 800, serve, [[0]], 800, 1)
    assert 700 < expected["mean_customers"] < 799
    check(spec, 1, {name: expected[name] for name in ("mean_customers", "p_empty")})


@pytest.mark.parametrize(
    ("spec", "load"),
    [
        (one(lambda n: 1 / (1 + n / 1e4)), 0.5),
        (one(lambda n: 1 if n < 10**7 else 0.4), 0.5),
        (custom(lambda n, j: 1, lambda n, j: 1 if n[j] < 300 else 0.4, 2), 0.5),
        (custom(lambda n, j: 1, lambda n, j: 1 if min(n) < 100 else 0.1, 2), 0.3),
        (one(lambda n: 1 + 0 * sqrt(n)), 1.0),
        (tandem(2, 1), 1.01),
        (
            modulated(
                (1, 1), (1, 0), (), phase_rate=lambda n, to, p: p or (n[0] / 999) ** 4 + 0.01
            ),
            0.3,
        ),
    ],
)
def test_an_unstable_load_gets_no_finite_error(spec, load):
    results = solve_directly(spec, load, ["mean_customers", "p_empty"], max_states=2000)
    assert [error for _, error in results.values()] == [inf, inf]
    assert is_stable(spec, load) is not True


def test_rates_that_alternate_for_ever_are_not_taken_for_unstable():
    # Each pair of lengths is 1.2**2 / 2 times as likely as the one before.
    check(one(lambda n: 1 + n % 2), 1.2, {"p_empty": (1 - 0.72) / 1.6})


def test_a_room_at_an_absurd_load():
    spec = custom(lambda n, j: n[0] < 40, lambda n, j: 1)
    check(spec, 1e30, {"mean_customers": 40, "p_customers:35": 1e-150}, printed=1e-14)


def test_a_function_that_fails_is_named_with_its_state():
    with pytest.raises(ValueError, match=r"fails in the state \(3,\) with IndexError"):
        solve_directly(one(lambda n: (0, 1, 2)[n]), 0.5)


def test_the_mean_drift_decides_stability():
    spec = modulated((1, 1), (1, 0), (1e-9, 1e-9))
    assert [is_stable(spec, load) for load in (0.4999999, 0.5, 0.5000001)] == [True, None, False]
    with pytest.raises(Unstable, match="queue 1"):
        solve_directly(spec, 0.5000001)
    assert forecast_seconds(spec, 0.6, 1e-4) == inf
    assert is_stable(one(lambda n: 1 if n < 5000 else 3), 2) is True
    assert is_stable(custom(lambda n, j: n[0] != 700, lambda n, j: 1), 50) is True
    polling = {"kind": "polling", "arrival_rates": [1], "discipline": 1, "switchover_means": 1}
    assert [is_stable(polling, load) for load in (0.49, 0.51)] == [True, False]


@pytest.mark.parametrize(
    ("rates", "load"), [((1, 1.1), 0.9), ((3, 1, 5), 0.6), ((2, 1, 3, 4), 0.3)]
)
def test_stations_in_tandem(rates, load):
    sojourns = [1 / (rate - load) for rate in rates]
    expected = {"mean_sojourn": sum(sojourns), "mean_sojourn:1": sojourns[0]}
    expected["mean_wait"] = sum(sojourns) - sum(1 / rate for rate in rates)
    expected["p_empty"] = np.prod([1 - load / rate for rate in rates])
    check(tandem(*rates), load, expected, rtol=1e-4)


def test_a_jackson_network_has_no_correlation():
    spec = tandem(2, 1, 3, 4) | {"departure_rate": lambda n, j: j + 0.1 * (sum(n) < inf)}
    assert solve_directly(spec, 0.3, ["correlation:2,4"]) == {"correlation:2,4": (0, 0)}


def hidden(n, i, j):
    try:
        return (i == 0) / (1 + min(n[1], 1))
    except TypeError:
        return i == 0


@pytest.mark.parametrize(
    ("load", "fields"),
    [
        (0.3, {"transfer_rate": lambda n, i, j: i == 0 and n[1] < 5000}),
        (0.3, {"transfer_rate": hidden}),
        (0.3, {"arrival_rate": lambda n, j: j == 0 and n[0] != 3}),
        (0.3, {"departure_rate": lambda n, j: j or n[0] > 2}),
        (0.3, {"departure_rate": lambda n, j: j or 0.1 * (n[0] - 1)}),
        (0.3, {"departure_rate": lambda n, j: 0, "transfer_rate": lambda n, i, j: 1}),
        (1.0, {}),
    ],
)
def test_other_networks_are_not_taken_for_independent(load, fields):
    assert _Custom(described(tandem(1, 1)), 0.3)._is_product
    assert not _Custom(described(tandem(1, 1) | fields), load)._is_product


def test_iteration_settles_where_two_of_four_stations_are_slow():
    """A ring with 24 customers has a product form."""
    states = [(*n, 24 - sum(n)) for n in product(range(25), repeat=3) if sum(n) <= 24]
    index, shares = {n: k for k, n in enumerate(states)}, np.array([0.5, 0.4, 0.7, 1.0])
    routes = {(0, 3): 1, (3, 0): 1 + 1e-6, (0, 1): 1e-6, (1, 2): 1e-6, (2, 3): 1e-6}
    moves = [
        (index[n], index[changed(changed(n, i, -1), j, 1)], flow / shares[i])
        for n in states
        for (i, j), flow in routes.items()
        if n[i]
    ]
    rates = Rates(*map(np.array, zip(*moves, strict=True)), len(states))
    law, error = iterate(rates, 1e-10, np.ones(len(states)))
    masses = (shares ** np.array(states)).prod(axis=1)
    assert abs(law * masses.sum() / masses - 1).max() <= error <= 1e-10


def test_laws_of_two_queues_of_which_one_has_a_tail():
    first, second = 0.95 ** np.arange(2000) * 0.05, 0.5 ** np.arange(60) * 0.5
    joint, spread = np.outer(first, second), np.abs(np.arange(2000)[:, None] - np.arange(60))
    expected = {
        "mean_spread": (joint * spread).sum(),
        "p_spread_above_one": joint[spread > 1].sum(),
        "p_customers:90": np.convolve(first, second)[90],
        "p_queue_length:1,70": first[70],
        "p_queue_length:2,3": second[3],
        "p_state:70,2": joint[70, 2],
        "sd_customers": sqrt(382),
    }
    check(custom(lambda n, j: (0.95, 0.5)[j], lambda n, j: 1, 2), 1, expected, printed=1e-14)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda n: 2 if n > 60 else 1, (61, (0, 2))),
        (lambda n: (3, 4, 5)[min(n, 2)], (3, (0, 5))),
        (lambda n: 1 + (n == 5000), (5001, (0, 1))),
        (lambda n: min(1 + n // 25, 4), (101, (0, 4))),
        (lambda n: np.float64(0.5) * max(n - 10, 0), (11, (0.5, -5))),
        (lambda n: n % 2, None),
        (lambda n: {7: 2}.get(n, 1), None),
        (lambda n: n / (n + 1), None),
    ],
)
def test_tracing_finds_where_a_function_settles(function, expected):
    assert trace(lambda n: linear(function(n))) == expected


def test_elimination_in_any_order_keeps_the_smallest_probabilities():
    random, size = Random(1), 30
    ring = [(i, (i + 1) % size) for i in range(size)]
    pairs = ring + [(random.randrange(size), random.randrange(size)) for _ in range(40)]
    rates = Rates(*np.array(pairs).T, np.array([10 ** random.uniform(-12, 0) for _ in pairs]), size)
    truth = exact.precisely(
        lambda: dict(enumerate(exact.stationary(exact.matrix(rates.dense()))))
    )()
    for blocks in (1, 4, size - 1):
        last, *others = random.sample(range(size), size)
        factors = Elimination(rates, np.array_split(others, blocks), last)
        assert factors.run()
        assert factors.law() == pytest.approx(list(truth.values()), rel=1e-13, abs=0)


def test_the_deadline_holds_inside_a_truncation():
    calls = []

    def slow(n, j):
        calls.append(time.sleep(0.002))
        return 1

    spec = custom(slow, lambda n, j: 1, 12)  # its first truncation makes 5,460 calls
    value, error = solve_directly(spec, 0.5, ["p_empty"], deadline=time.monotonic())["p_empty"]
    assert len(calls) < 200
    assert np.isnan(value)
    assert error == inf


def test_small_solves_need_neither_numba_nor_scipy():
    code = """
import sys
from psa_dist.direct import solve_directly
from psa_dist.systems.description import SharedServerSystem
from psa_dist.systems.pool import Host, Pool
solve_directly(Pool.of([Host()], 3), 0.9, ["wait_quantile:0.9"], rtol=1e-5)
solve_directly(SharedServerSystem((1., 2.), (1., 1.), (1., 1.)), 0.8, rtol=1e-5)
print({"numba", "scipy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
