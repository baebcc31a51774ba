"""Polling against closed forms, conservation laws and other tools' results."""

from itertools import product
from math import sqrt

import numpy as np
import pytest

from psa_dist.errors import InputError
from psa_dist.systems.phase_type import fit
from tests.by_fields import solve_directly

WAITS = ["mean_wait:1", "mean_wait:2"]


def solve(load, measures, rtol=1e-7, **fields):
    results = solve_directly({"kind": "polling", **fields}, load, measures, rtol=rtol)
    return np.array([results[name].value for name in measures])


@pytest.mark.parametrize(
    ("discipline", "rates", "switchover", "waits", "rtol"),
    [
        ("exhaustive", [0.6, 0.2], 1, [5.5, 11.5], 1e-4),  # LINE 3.0.8
        ("gated", [0.6, 0.2], 1, [12.770053, 9.689840], 5e-2),  # LINE 3.0.8
        (1, [0.2, 0.2], 0.5, [2.875, 2.875], 1e-8),
    ],
)
def test_known_waits(discipline, rates, switchover, waits, rtol):
    fields = {"arrival_rates": rates, "discipline": discipline, "switchover_means": switchover}
    assert solve(sum(rates), WAITS, rtol, **fields) == pytest.approx(waits, rel=rtol / 2)


@pytest.mark.parametrize("scv", [0.25, 0.4, 1, 3])
def test_one_queue_is_mg1(scv):
    law = fit(2, scv)
    times = np.linalg.inv(-law.generator())
    third = 6 * sum(p * np.linalg.matrix_power(times, 3)[i].sum() for i, p in law.starts)
    wait = 1.2 * 0.25 * (1 + scv) / (2 * 0.4)
    fields = {"arrival_rates": [1], "service_rates": 2, "service_scv": scv}
    expected = [wait, sqrt(wait**2 + 1.2 * third / (3 * 0.4))]
    assert solve(0.6, ["mean_wait:1", "sd_wait:1"], **fields) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("switchovers", [[0.3, 0.1], [0.4, 0]])
def test_pseudo_conservation_law(switchovers):
    # Boxma and Groenendijk's law, for one gated queue and one Bernoulli queue.
    rates, means, scv, stay = np.array([0.1, 0.3]), np.array([1, 0.5]), np.array([0.5, 2]), 0.3
    loads, switch = rates * means, sum(switchovers)
    load, square = loads.sum(), switch**2 + 0.5 * np.square(switchovers).sum()
    waits = solve(
        load,
        WAITS,
        arrival_rates=list(rates),
        service_rates=list(1 / means),
        service_scv=list(scv),
        switchover_means=switchovers,
        switchover_scv=0.5,
        discipline=["gated", "exhaustive"],
        bernoulli=[1, stay],
    )
    cycle = switch / (1 - load)
    left = loads[0] ** 2 * cycle + (1 - stay) * cycle * loads[1] * (rates[1] * waits[1] + loads[1])
    work = load * (rates @ (means**2 * (1 + scv))) / (2 * (1 - load)) + load * square / (2 * switch)
    assert loads @ waits == pytest.approx(work + cycle * loads.prod() + left, rel=1e-6)


@pytest.mark.parametrize("routing", ["cyclic", "random", "longest"])
def test_work_is_conserved_without_switchovers(routing):
    fields = {"arrival_rates": [0.2, 0.4], "service_rates": [1, 2], "discipline": [2, 1]}
    waits = solve(0.4, WAITS, routing=routing, **fields)
    assert 0.2 * waits.sum() == pytest.approx(0.4 * 0.3 / 0.6, rel=1e-6)


def test_random_routing_adds_half_a_switchover_for_each_other_queue():
    # Kleinrock and Levy (1988): symmetric exhaustive queues wait (N - 1) r / (2 (1 - load)) longer.
    fields = {"arrival_rates": [1, 1], "switchover_means": 0.5}
    cyclic, random = (solve(0.3, WAITS, routing=way, **fields) for way in ("cyclic", "random"))
    assert random - cyclic == pytest.approx([0.5 / 1.4] * 2, rel=1e-5)


def test_longest_queue_routing_narrows_the_spread_and_offers_no_deviation():
    fields = {"arrival_rates": [1, 1], "discipline": 1, "switchover_means": 0.1}
    cyclic, longest = (
        solve(0.5, ["mean_spread"], routing=way, **fields) for way in ("cyclic", "longest")
    )
    assert longest < 0.95 * cyclic
    with pytest.raises(InputError, match="sd_wait:1"):
        solve(0.5, ["sd_wait:1"], routing="longest", **fields)


def test_a_law_given_outright_equals_the_fitted_one():
    erlang = {"initial": [1, 0], "generator": [[-4, 4], [0, -4]]}
    common = {"arrival_rates": [1, 2]}
    given = solve(0.3, WAITS, service_laws=[erlang], switchover_laws=[None, erlang], **common)
    fields = {"service_scv": 0.5, "switchover_means": [0, 0.5], "switchover_scv": 0.5}
    assert given == pytest.approx(solve(0.3, WAITS, service_rates=2, **fields, **common), rel=1e-9)


def test_an_overloaded_buffer_is_mm1k():
    weights = 3.0 ** np.arange(301)
    results = solve(3, ["p_blocked", "p_empty"], arrival_rates=[1], buffers=300)
    assert results == pytest.approx(weights[[-1, 0]] / weights.sum(), rel=1e-9, abs=0)


def station_full_and_waiting(stations):
    """The Ibe-Trivedi benchmark again, with the stations numbered from the server's place."""
    states = [s for s in product((0, 1), repeat=stations + 1) if s[1] or not s[0]]
    index, rates = {state: i for i, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for i, (serving, *full) in enumerate(states):
        for j in range(stations):
            rates[i, index[(serving, *full[:j], 1, *full[j + 1 :])]] += 1 / stations
        following = (1, *full) if full[0] and not serving else (0, *full[1:], 0)
        rates[i, index[following]] += 1 if serving else 200
    rates -= np.diag(rates.sum(axis=1))
    rates[:, 0] = 1
    law = np.linalg.solve(rates.T, np.eye(len(states))[0])
    return law @ [sum(full) - serving for serving, *full in states] / stations


@pytest.mark.parametrize(("stations", "rounded"), [(3, 0.130802), (10, 0.140213)])
def test_ibe_trivedi_benchmark(stations, rounded):
    # QComp lists 0.130802 and 0.140351. The second is off in its fourth digit.
    fields = {"arrival_rates": [1] * stations, "buffers": 1, "switchover_means": 1 / 200}
    (value,) = solve(1, ["p_full_waiting:1"], **fields)
    assert value == pytest.approx(station_full_and_waiting(stations), rel=1e-8)
    assert value == pytest.approx(rounded, abs=1e-6)


def test_a_rare_state_that_the_truncation_has_just_reached_is_still_in_doubt():
    spec = {"kind": "polling", "arrival_rates": [1, 0.1, 1], "discipline": 1, "buffers": [5, 14, 5]}
    rough, whole = (
        solve_directly(spec, 0.5, ["p_blocked:2"], **tolerance)["p_blocked:2"]
        for tolerance in ({"rtol": 1e-4, "atol": 1e-12}, {"rtol": 1e-9})
    )
    assert 0 < 3 * rough.value < whole.value <= rough.value + rough.error < float("inf")
    assert whole.error < 1e-9 * whole.value
