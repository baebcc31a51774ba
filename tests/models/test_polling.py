"""Polling against closed forms, published values and the direct solver."""

from math import sqrt
from random import Random
from statistics import median

import pytest

import psa_dist as psa
from benchmarks.calibration.polling import random_fields, random_law
from psa_dist.direct import solve_directly
from tests.estimates import is_answer

pytestmark = pytest.mark.filterwarnings("error::psa_dist.errors.ConvergenceWarning")


def values(model, names, load=None, rtol=1e-8):
    solution = psa.solve(model, load, measures=names, rtol=rtol, method="series")
    return [found.value for found in solution.at(solution.loads[0]).values()]


def waits(model, queues=2, **options):
    return values(model, [f"mean_wait:{j + 1}" for j in range(queues)], **options)


def assert_agrees(model, load, names=None):
    found = psa.solve(model, load, measures=names, method="series", rtol=1e-5, atol=1e-8).at(load)
    exact = solve_directly(model._description(), load, names, rtol=1e-6, max_states=8000)
    assert len(found.keys() & exact.keys()) >= len(names or range(15))
    assert median(each.error for each in exact.values()) < 1e-5
    for name in found.keys() & exact.keys():
        assert is_answer(found[name], *exact[name]), name


def test_alternating_service_matches_blanc_1990_table_1():
    model = psa.Polling(arrival_rates=[0.64, 0.32], service_rates=[1, 2], bernoulli=0)
    found = values(model, ["mean_queue_length:1", "mean_queue_length:2"])
    assert found == pytest.approx([3.27159431, 0.65681138], abs=1e-8)


@pytest.mark.parametrize(
    ("discipline", "rates", "switchover", "expected"),
    [
        ("exhaustive", [0.6, 0.2], 1, [5.5, 11.5]),  # LINE 3.0.8
        ("gated", [0.6, 0.2], 1, [12.770053, 9.689840]),  # LINE 3.0.8
        (1, [0.2, 0.2], 0.5, [2.875, 2.875]),  # the pseudo-conservation law, by symmetry
    ],
)
def test_known_mean_waits(discipline, rates, switchover, expected):
    model = psa.Polling(arrival_rates=rates, switchover_means=switchover, discipline=discipline)
    assert waits(model) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("stations", "expected"), [(3, 0.1308020), (10, 0.1402133)])
def test_the_system_of_ibe_and_trivedi(stations, expected):
    """From direct solves. Storm's iterative solver has 0.130802 and 0.140351."""
    model = psa.Polling(arrival_rates=[1 / stations] * stations, switchover_means=0.005, buffers=1)
    assert values(model, ["p_full_waiting:1"]) == pytest.approx([expected], abs=1e-7)


@pytest.mark.parametrize("discipline", ["exhaustive", "gated", 2])
def test_one_queue_without_switchovers_is_an_m_g_1_queue(discipline):
    model = psa.Polling(arrival_rates=0.7, service_scv=0.5, discipline=discipline)
    mean = 0.7 * 1.5 / (2 * 0.3)
    square = 2 * mean**2 + 0.7 * 3 / (3 * 0.3)  # Takács, with the moments 1.5 and 3 of Erlang(2)
    expected = [mean, sqrt(square - mean**2), sqrt(square - mean**2 + 0.5), 0.3]
    assert values(model, ["mean_wait", "sd_wait", "sd_sojourn", "p_empty"]) == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize("load", [0.5, 1.0, 4.0])
def test_one_queue_with_a_buffer_is_an_m_m_1_k_queue(load):
    odds = [load**n for n in range(5)]
    found = values(psa.Polling(arrival_rates=1, buffers=4), ["p_blocked", "p_customers:2"], load)
    assert found == pytest.approx([odds[4] / sum(odds), odds[2] / sum(odds)], rel=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_pseudo_conservation_law(seed):
    """As Boxma and Groenendijk (1987) state it, with Tedijanto's term for Bernoulli service."""
    random = Random(seed)
    rates, means, pauses = ([random.uniform(0.3, 1) for _ in range(2)] for _ in range(3))
    scvs, pause_scvs = ([random.choice([0.4, 1, 2]) for _ in range(2)] for _ in range(2))
    kinds = [["exhaustive", "gated", 1, 0.6][(seed + j * (seed // 4 + 1)) % 4] for j in range(2)]
    rates, pauses[0] = [rate / 5 for rate in rates], pauses[0] * (seed % 3 > 0)
    model = psa.Polling(
        arrival_rates=rates,
        service_rates=[1 / mean for mean in means],
        service_scv=scvs,
        switchover_means=pauses,
        switchover_scv=pause_scvs,
        discipline=["exhaustive" if kind == 0.6 else kind for kind in kinds],
        bernoulli=[0.6 if kind == 0.6 else 1 for kind in kinds],
    )
    loads = [rate * mean for rate, mean in zip(rates, means, strict=True)]
    load, pause = sum(loads), sum(pauses)
    cycle = pause / (1 - load)
    pause2 = pause**2 + sum(c * s**2 for c, s in zip(pause_scvs, pauses, strict=True))
    left, right = 0, load * pause2 / (2 * pause) + cycle * (load**2 - sum(x**2 for x in loads)) / 2
    for j, wait in enumerate(waits(model, rtol=1e-7)):
        leaves = {1: 1, 0.6: 0.4}.get(kinds[j], 0)
        left += loads[j] * (1 - leaves * rates[j] * cycle) * wait
        right += load * rates[j] * means[j] ** 2 * (1 + scvs[j]) / (2 * (1 - load))
        right += (1 if kinds[j] == "gated" else leaves) * loads[j] ** 2 * cycle
    assert left == pytest.approx(right, rel=1e-7)


@pytest.mark.parametrize(
    "fields",
    [
        {"bernoulli": [0.3, 0.8]},
        {"discipline": ["gated", 3], "bernoulli": [0.5, 0.7]},
        {"discipline": ["gated", 2], "switchover_means": [0.1, 0.01], "routing": "random"},
        {"discipline": [2, "exhaustive"], "switchover_means": [0, 0.3], "routing": "longest"},
        {"discipline": 1, "routing": "longest"},
        {"discipline": "gated", "switchover_means": [0.2, 0], "buffers": [3, None]},
        {"discipline": [2, 1], "switchover_means": 0.2, "buffers": [None, 2]},
        {"switchover_means": [0.1, 1], "switchover_scv": [0.3, 2], "service_scv": [2, 0.4]},
        {"service_laws": [random_law(Random(1), 1), None], "routing": "random"},
        {"switchover_laws": [None, random_law(Random(2), 0.5)], "discipline": 2},
    ],
    ids=str,
)
def test_each_option_agrees_with_the_direct_solver(fields):
    model = psa.Polling(arrival_rates=[2, 1], service_rates=[1, 2], **fields)
    assert_agrees(model, 0.4 * min(model._load_limit(), 1))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, pytest.param(4, marks=pytest.mark.cluster), 5, 6, 7])
def test_random_systems_agree_with_the_direct_solver(seed):
    model = psa.Polling(**random_fields(Random(seed)))
    assert_agrees(model, 0.3 * min(model._load_limit(), 1))


@pytest.mark.parametrize("routing", ["cyclic", "random", "longest"])
@pytest.mark.parametrize("load", [1.0, 2.5])
def test_finite_systems_in_overload(routing, load):
    model = psa.Polling(
        arrival_rates=[1, 2, 3],
        discipline=["gated", 2, "exhaustive"],
        switchover_means=[0.005, 0, 0.1],
        buffers=[2, 3, 1],
        routing=routing,
    )
    assert_agrees(model, load, ["p_blocked", "mean_wait:2", "p_full_waiting:1", "utilization:3"])


@pytest.mark.parametrize(
    ("fields", "load", "order"),
    [
        # The approximants agree from order 200 on, but on a first queue without its buffer.
        ({"switchover_means": 1, "discipline": 1, "buffers": 30}, 0.6, 300),
        # Long switch-overs fill the buffers in light traffic, long before the series shows them.
        ({"switchover_means": 50, "buffers": 20}, 0.2, 18),
        ({"service_rates": [1, 10], "switchover_means": [0, 0.3], "buffers": 12}, 4.0, 110),
    ],
)
def test_the_error_covers_a_buffer_that_the_series_has_missed(fields, load, order):
    model, names = psa.Polling(arrival_rates=[1, 2], **fields), ["mean_wait:1", "p_blocked:2"]
    with pytest.warns(psa.ConvergenceWarning):
        found = psa.solve(model, load, measures=names, order=order, g=6, workers=1).at(load)
    for name, exact in solve_directly(model._description(), load, names).items():
        assert not abs(found[name].value - exact.value) > found[name].error


@pytest.mark.cluster
def test_long_buffers_in_overload_get_more_words():
    model = psa.Polling(arrival_rates=[1, 2], switchover_means=0.1, discipline=[1, 2], buffers=20)
    exact = solve_directly(model._description(), 1.5, ["mean_wait:1"])["mean_wait:1"].value
    assert waits(model, queues=1, load=1.5, rtol=1e-3) == pytest.approx([exact], rel=1e-3)


def test_what_a_buffer_rules_out_is_exactly_zero():
    model = psa.Polling(arrival_rates=[1, 1], buffers=[1, None])
    names = ["p_queue_length:1,2", "p_state:2,0", "p_blocked:2", "p_full_waiting:2"]
    assert values(model, names, 0.5) == [0, 0, 0, 0]


@pytest.mark.parametrize(
    "fields",
    [
        {"discipline": 2, "switchover_means": 0.3},
        {"discipline": "gated", "bernoulli": 0.5, "switchover_means": 0.3, "routing": "random"},
        {"discipline": [1, 2], "switchover_means": [0.2, 0.5], "routing": "longest"},
        {"discipline": 1, "switchover_means": 0.3, "routing": "longest", "buffers": [None, 1]},
        {"discipline": 2, "switchover_means": 0.3, "buffers": [None, 2]},
        {"buffers": [None, 1]},
    ],
    ids=str,
)
def test_the_mean_has_its_pole_at_the_stability_limit(fields):
    model = psa.Polling(arrival_rates=[2, 1], **fields)
    loads = [share * model._load_limit() for share in (0.99, 0.999)]
    solution = psa.solve(model, loads, measures="mean_customers", rtol=1e-2, method="series")
    near, nearer = (solution.at(load)["mean_customers"].value for load in loads)
    assert nearer / near == pytest.approx(10, rel=0.05)


def test_a_limit_among_buffers_matches_its_closed_form():
    """At rate x, a cycle lasts 1 + x / (1 + x), and queue 1 gets one service from it."""
    model = psa.Polling(arrival_rates=[1, 1], discipline=1, buffers=[None, 1])
    assert model._load_limit() == pytest.approx(sqrt(2), rel=1e-12)


def test_an_unstable_load_is_refused_with_the_queue_and_the_limit():
    model = psa.Polling(arrival_rates=[1, 3], discipline=[1, 2], switchover_means=1)
    with pytest.raises(psa.InputError, match=r"queue 2 would grow .* below 0\.5714285714"):
        psa.solve(model, 0.58)


def test_a_limit_without_a_formula_is_estimated():
    model = psa.Polling(arrival_rates=[2, 1, 1], discipline=1, buffers=[None, None, 1])
    assert model._load_limit() is None
    assert_agrees(model, 0.4, ["mean_wait:1", "p_blocked"])
    with pytest.warns(psa.ConvergenceWarning, match=r"not be stable.*estimated at 1\.1.*queue 1,"):
        psa.solve(model, 1.25, method="series", order=4)


@pytest.mark.parametrize(
    ("arrivals", "services", "discipline", "load", "name", "rtol"),
    [
        ([1, 1], [100, 1], 2, 0.8, "p_queue_length:1,6", 1e-2),
        ([0.01, 1], [1, 100], 1, 0.4, "p_queue_length:2,4", 1e-3),
        ([0.01, 1], [1, 100], "exhaustive", 0.8, "p_customers:8", 0.1),
    ],
)
def test_a_probability_waits_for_the_slow_class(arrivals, services, discipline, load, name, rtol):
    model = psa.Polling(arrival_rates=arrivals, service_rates=services, discipline=discipline)
    found = psa.solve(model, load, measures=name, method="series", rtol=rtol).at(load)[name]
    exact = solve_directly(model._description(), load, [name], rtol=1e-7)[name]
    assert abs(found.value - exact.value) <= found.error + exact.error < 2 * rtol * exact.value
