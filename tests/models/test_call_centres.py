"""A common queue with a capacity or impatient customers."""

from math import exp, fsum, log
from random import Random

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import psa_dist as psa
from psa_dist.direct import solve_directly

# Fields, arrival rate, and values to ten digits from the birth-death chain in high precision.
CENTRES = [
    ({"queues": 10, "patience": 10}, 20, {"mean_customers": 110, "mean_wait": 5, "p_abandon": 0.5}),
    ({"queues": 50, "patience": 10}, 60, {"mean_customers": 150.0003195, "mean_wait": 1.666672583}),
    (
        {"queues": 200, "patience": 2},
        198,
        {"mean_customers": 201.7713863, "mean_wait": 0.03809481075, "p_abandon": 0.01904740538},
    ),
    (
        {"queues": 100, "capacity": 150},
        95,
        {"mean_customers": 102.1093095, "mean_wait": 0.07701403762, "p_blocked": 0.002023372463},
    ),
    ({"queues": 5, "capacity": 12}, 3.5, {"mean_wait": 0.1936089586, "p_blocked": 0.009542839320}),
    ({"queues": 10, "capacity": 10}, 8, {"mean_wait": 0, "p_blocked": 0.1216610643}),
]


def values(model, load, measures=None):
    solution = psa.solve(model, load, measures=measures, rtol=1e-13, atol=1e-40)
    assert solution.converged
    return {name: found.value for name, found in solution.at(load).items()}


@pytest.mark.parametrize(("fields", "rate", "right"), CENTRES)
def test_call_centres_and_loss_systems(fields, rate, right):
    solution = psa.solve(psa.CommonQueue(**fields), arrival_rates=rate)
    found = solution.at(solution.loads[0])
    assert solution.converged
    assert {name: found[name].value for name in right} == approx(right, rel=1e-9)


def by_matrices(rates, load, capacity, patience, time):
    """The chain of busy sets and lines, and the absorbing chain of one customer, written out."""
    servers, speed, quit_rate = len(rates), sum(rates), 1 / (patience or np.inf)
    sets, places = 1 << servers, capacity - servers
    moves = np.zeros((sets + places,) * 2)
    start = np.zeros((sets + places, places + servers))  # of an arrival in each state
    for busy in range(sets):
        free = [j for j in range(servers) if not busy >> j & 1]
        for j in range(servers):
            moves[busy, busy ^ 1 << j] = load * speed / len(free) if j in free else rates[j]
            start[busy, places + j] = (j in free) / max(len(free), 1)
    own = -np.diag([speed + (n + 1) * quit_rate for n in range(places)] + list(rates))
    for n in range(places):
        moves[sets - 1 + n, sets + n], moves[sets + n, sets - 1 + n] = load * speed, -own[n, n]
        start[sets - 1 + n, n] = 1
        if n:
            own[n, n - 1] = speed + n * quit_rate
        else:
            own[0, places:] = rates
    law = np.ones(len(moves))
    for last in range(len(moves) - 1, 0, -1):  # elimination without subtraction
        moves[:last, last] /= moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
    for state in range(1, len(moves)):
        law[state] = law[:state] @ moves[:state, state]
    law /= law.sum()
    counts = np.array(
        [busy.bit_count() for busy in range(sets)] + [*range(servers + 1, capacity + 1)]
    )
    first = law @ start / law[:-1].sum()
    stays = np.linalg.inv(-own)
    found = {
        "p_blocked": law[-1],
        "p_empty": law[0],
        f"p_customers:{capacity - 1}": law @ (counts == capacity - 1),
        "mean_customers": law @ counts,
        "sd_customers": (law @ (counts - law @ counts) ** 2) ** 0.5,
        "p_no_wait": first[places:].sum(),
        "p_abandon": quit_rate * (first @ stays)[:places].sum(),
        "p_join:1": (first @ stays)[places] * rates[0],
        "mean_service": (first @ stays)[places:].sum() / ((first @ stays)[places:] @ rates),
    }
    for name, size in (("wait", places), ("sojourn", places + servers)):
        chances, times = first[:size], stays[:size, :size]
        mean, square = (chances @ times).sum(), 2 * (chances @ times @ times).sum()
        found |= {f"mean_{name}": mean, f"sd_{name}": (square - mean**2) ** 0.5}
        tail = (chances @ expm(own[:size, :size] * time)).sum() if size else 0
        found[f"p_{name}_above:{time}"] = tail
        if 1e-4 < tail < 0.999 * chances.sum():
            found[f"{name}_quantile:{1 - tail}"] = time
    return found


@pytest.mark.parametrize("seed", range(40))
def test_every_measure_against_the_chain_written_out(seed):
    random = Random(seed)
    rates = [random.choice([1.0, 1.0, 0.3, 4.0]) for _ in range(random.randint(1, 4))]
    capacity = len(rates) + random.choice([0, 1, 3, 30, 150])
    patience = random.choice([None, 0.05, 1.0, 40.0, 1e30])
    load, time = random.choice([0.1, 0.9, 1.0, 1.5, 12.0]), random.choice([0.1, 2.0, 15.0])
    right = by_matrices(rates, load, capacity, patience, time)
    model = psa.CommonQueue(service_rates=rates, capacity=capacity, patience=patience)
    assert values(model, load, list(right)) == approx(right, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize(
    ("fields", "load"),
    [
        ({"queues": 200, "patience": 2}, 0.99),
        ({"queues": 10, "capacity": 10}, 0.8),
        ({"queues": 5, "capacity": 300}, 1.5),
        ({"service_rates": [1, 1, 0.3, 4], "capacity": 9, "patience": 0.5}, 2),
    ],
)
def test_the_reference_system_agrees(fields, load):
    model = psa.CommonQueue(**fields)
    names = [*model.measures, "p_wait_above:0.3", "wait_quantile:0.99", "sojourn_quantile:0.9"]
    reference = solve_directly(model._description(), load, names)
    for name, value in values(model, load, names).items():
        assert (
            abs(reference[name].value - value) <= reference[name].error <= 1e-8 * value + 1e-15
        ), name


@pytest.mark.parametrize(
    ("servers", "load", "patience"), [(10_000, 0.99, 3), (10_000, 1.02, 0.5), (30, 3.0, 200)]
)
def test_erlang_a_by_incomplete_gamma_functions(servers, load, patience):
    """The tail far out too, where only its relative error tells anything."""
    with mpmath.workdps(40):
        offered = mpmath.mpf(load) * servers
        a, x = mpmath.mpf(servers) * patience, offered * patience

        def beyond(t):
            return a * mpmath.exp(x) * x**-a * mpmath.gammainc(a, 0, x * mpmath.exp(-t / patience))

        free = mpmath.gammainc(servers, offered) * servers * mpmath.exp(offered) / offered**servers
        total = free + beyond(mpmath.mpf(0))
        right = {"p_no_wait": free / total}
        right["p_abandon"] = (1 + (load - 1) * beyond(mpmath.mpf(0))) / load / total
        for t in (mpmath.mpf(patience) * share for share in (2**-10, 2**-5, 0.125, 1.125)):
            right[f"p_wait_above:{t}"] = mpmath.exp(-t / patience) * beyond(t) / total
    solution = psa.solve(psa.CommonQueue(queues=servers, patience=patience), load, measures=right)
    for name, found in solution.at(load).items():
        assert abs(found.value - float(right[name])) <= found.error <= 1e-14 * found.value + 1e-300


def test_patience_as_long_as_a_service_makes_the_count_poisson():
    """Everybody then leaves at rate 1, wherever they are."""
    names = ["mean_customers", "sd_customers", "sd_sojourn", "p_sojourn_above:40"]
    found = values(
        psa.CommonQueue(queues=10_000, patience=1), 1.21, [*names, "sojourn_quantile:0.9"]
    )
    assert list(found.values()) == approx([12_100, 110, 1, exp(-40), log(10)], rel=1e-14, abs=0)


@pytest.mark.parametrize(("servers", "load"), [(4000, 0.95), (10_000, 0.99), (200_000, 0.999)])
def test_erlang_b_and_c_by_their_recursion(servers, load):
    lost = 1.0
    for k in range(1, servers + 1):
        lost = load * servers * lost / (k + load * servers * lost)
    loss = values(psa.CommonQueue(queues=servers, capacity=servers), load)
    delay = values(psa.CommonQueue(queues=servers), load)
    assert loss["p_blocked"] == approx(lost, rel=1e-11, abs=0)
    wait = lost / (1 - load * (1 - lost)) / (servers * (1 - load))
    assert delay["mean_wait"] == approx(wait, rel=1e-11, abs=0)


@pytest.mark.parametrize("fields", [{"capacity": 10**12}, {"patience": 1e40}])
def test_endless_room_or_patience_is_erlang_c(fields):
    names = [*psa.CommonQueue(queues=7).measures, "wait_quantile:0.99", "p_sojourn_above:60"]
    plain, other = (values(psa.CommonQueue(queues=7, **each), 0.9, names) for each in ({}, fields))
    assert other == approx(plain, rel=1e-14, abs=0)


@pytest.mark.parametrize("load", [0, 1e-30, 1, 1e30])
def test_a_finite_room_at_extreme_loads(load):
    weights = [load**n for n in range(4)]
    found = values(psa.CommonQueue(queues=1, capacity=3), load)
    wait = (weights[1] + 2 * weights[2]) / fsum(weights[:3])
    assert (found["p_blocked"], found["mean_wait"]) == approx(
        (weights[3] / fsum(weights), wait), rel=1e-14, abs=1e-55 * (load == 0)
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"queues": 10, "capacity": 4}, "capacity = 4 is below the 10 servers"),
        ({"queues": 10, "patience": 0}, "patience = 0"),
        ({"queues": 10, "patience": float("nan")}, "patience = nan"),
        ({"queues": 10**7}, "queues = 10000000"),
    ],
)
def test_bad_fields_are_named(fields, words):
    with pytest.raises(psa.InputError, match=words):
        psa.CommonQueue(**fields)
