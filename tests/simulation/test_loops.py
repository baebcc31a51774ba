"""Every loop against exact values, and the figures that must get no bound."""

from math import inf

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.direct import solve_directly
from psa_dist.simulation.loops import loop_for
from psa_dist.simulation.replications import simulate


def simulated(model, load, names, rtol=0.05, last_rule=0):
    loop = loop_for(model._description(), load, names, last_rule)
    [outcome] = simulate([loop], lambda value: rtol * abs(value), seed=1, look=0.1, patience=0.5)
    return outcome


def single_queue(arrival, departure, switch=None, **fields):
    if switch is None:
        return psa.CustomModel(
            queues=1,
            arrival_rate=lambda n, j: arrival,
            departure_rate=lambda n, j: departure(n[0]),
            **fields,
        )
    return psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: arrival[phase],
        departure_rate=lambda n, j, phase: departure,
        phase_rate=lambda n, to, phase: switch[phase],
        **fields,
    )


TAILS = ["p_wait_above:1", "wait_quantile:0.9"]
POINTS = ["p_state:1,2,1", "p_queue_length:3,2", "p_work_above:3", "sojourn_quantile:0.5"]
POLLING = {"arrival_rates": [0.3, 0.2], "service_rates": [1, 2], "switchover_means": [0.3, 0]}
CASES = [
    (psa.ShortestQueue(service_rates=[1, 1, 2], weights=[1, 1, 3], capacity=9), TAILS + POINTS),
    (psa.ShortestQueue(queues=3), TAILS),
    (psa.CommonQueue(queues=3, capacity=8), TAILS),
    (psa.Polling(**POLLING, service_scv=[0.4, 2], discipline=["gated", 2], buffers=4), []),
    (psa.Polling(**POLLING, buffers=[3, 2], routing="random", discipline=1), []),
    (psa.Polling(**POLLING), []),
    (psa.CoupledProcessors(arrival_rates=[1, 2], service_rates=[2, 3], weights=[1, 3]), []),
    (psa.ClockedSwitch(), []),
    (single_queue((0.5, 1.2), 1.0, (0.5, 0.5), own_measures={"odd": lambda n, _: n[0] % 2}), []),
]


@pytest.mark.parametrize(("model", "more"), CASES, ids=[model.kind for model, _ in CASES])
def test_the_bound_covers_the_direct_solve(model, more):
    values = simulated(model, 0.55, [*model.measures, *more]).values
    exact = solve_directly(model._description(), 0.55, list(values), rtol=1e-4)
    assert {"mean_wait", *more} <= values.keys()
    assert values["mean_wait"].error < 0.1 * values["mean_wait"].value
    assert sum(found.error == inf for found in values.values()) <= 2
    for name, (value, error) in values.items():
        assert abs(value - exact[name].value) <= error + exact[name].error, name


TANDEM = psa.CustomModel(
    queues=2,
    servers=[2, 1],
    arrival_rate=lambda n, j: 1.0 * (j == 0),
    departure_rate=lambda n, j: 1.5 * (j == 1),
    transfer_rate=lambda n, i, j: min(n[0], 2) * (i == 0),
)


@pytest.mark.parametrize("model", [psa.CommonQueue(queues=3, patience=2, capacity=6), TANDEM])
def test_the_measures_mean_what_they_mean_elsewhere(model):
    values = simulated(model, 0.8, model.measures).values
    exact = psa.solve(model, 0.8, measures=list(values), rtol=1e-3, atol=1e-4).at(0.8)
    for name, (value, error) in values.items():
        assert abs(value - exact[name].value) <= error + exact[name].error < 0.2, name


def test_constant_times_meet_the_pseudo_conservation_law():
    model = psa.Polling(
        arrival_rates=[0.3, 0.3], service_rates=1, switchover_means=0.5, switchover_scv=0
    )
    value, error = simulated(model, 0.6, ["mean_wait"], 0.02).values["mean_wait"]
    assert abs(value - (1.2 / 0.8 + (1 - 0.3) / 0.8)) <= error < 0.1


def test_an_event_too_rare_to_see_has_no_bound_and_an_impossible_one_is_exact():
    names = ["mean_wait", "p_wait_above:1", "wait_quantile:0.99", "p_customers:41", "mean_sojourn"]
    outcome = simulated(psa.ShortestQueue(queues=30, capacity=40), 0.2, names)
    assert [outcome.values[name].error for name in names[:4]] == [inf, inf, 0, 0]
    assert 0 < outcome.values["mean_sojourn"].error < 0.05
    assert "too few events" in outcome.reasons[-1]


@pytest.mark.parametrize(
    ("model", "last_rule"),
    [
        (single_queue((1, 2), 1.0, (1e-7, 1e-5)), 0),
        (single_queue((1, 1.2), 1.0, (1e-12, 1e-12)), 0),
        (single_queue(1.0, lambda n: 1.0 if n < 80 else 0.5, load_limit=1), 80),
        (single_queue(1 / 0.699, lambda n: 1.0, load_limit=1), 0),
    ],
    ids=["rare overload", "frozen phases", "late slowdown", "just unstable"],
)
def test_a_slow_or_unstable_system_has_no_bound(model, last_rule):
    outcome = simulated(model, 0.7, ["mean_customers", "p_empty"], 0.2, last_rule)
    assert [found.error for found in outcome.values.values()] == [inf, inf]
    assert "simulated system" in outcome.reasons[0]


@pytest.mark.parametrize("model", [CASES[k][0] for k in (0, 3, 6)], ids=lambda model: model.kind)
def test_a_job_can_be_repeated(model):
    loop = loop_for(model._description(), 0.6, model.measures)
    state = loop.advance(None, 1024, np.random.default_rng(1)).state
    one, two = (loop.advance(state, 4096, np.random.default_rng(2)).tally for _ in range(2))
    assert all(np.array_equal(one[key], two[key]) for key in one)


def test_a_rare_large_batch_gets_no_bound_before_it_recurs():
    """It would have the deviation at 0.50, where the generating function gives 1.99."""
    model = psa.Slotted(batches=[[0], [2], [1000]], probabilities=[0.95 - 1e-8, 0.05, 1e-8])
    outcome = simulated(model, 0.1, ["mean_customers", "sd_customers"])
    assert [each.error for each in outcome.values.values()] == [inf, inf]
