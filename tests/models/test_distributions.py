"""Tails, quantiles and single probabilities, against the direct solver, closed forms and Ciw."""

import warnings
from itertools import pairwise, product
from math import exp, log
from random import Random

import numpy as np
import pytest
from scipy import stats

import psa_dist as psa
from psa_dist.direct import solve_directly
from tests.estimates import is_answer, is_refusal

Q = psa.ShortestQueue
TIMES = [
    *("p_wait_above:0", "p_wait_above:2.5", "wait_quantile:0.99", "wait_quantile:0.4"),
    *("p_sojourn_above:6", "sojourn_quantile:0.5"),
]
SINGLES = ["p_customers:2", "p_customers:60", "p_queue_length:2,0", "p_queue_length:3,15"]
STATES = ["p_state:1,0,2", "p_state:20,21,20"]


def quietly(model, loads, measures, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psa.ConvergenceWarning)
        return psa.solve(model, loads, measures=measures, method="series", **options)


def assert_covered(solution, load):
    truth = solve_directly(solution.model._description(), load, solution.measures, rtol=1e-9)
    for name, found in solution.at(load).items():
        assert truth[name].error <= 1e-12 + 1e-6 * found.value, name
        assert is_answer(found, *truth[name]), name


@pytest.mark.parametrize(
    ("model", "load", "measures", "options"),
    [
        (Q(queues=3), 0.9, [*TIMES, *SINGLES, *STATES, "p_work_above:20"], {}),
        (Q(queues=3), 0.9, [*TIMES, *SINGLES, *STATES, "p_work_above:20"], {"spread_cap": None}),
        (Q(queues=6, service_rate=0.125), 0.99, [*TIMES, "p_work_above:900"], {}),
        (Q(queues=4), 0.9999, [*TIMES, "p_wait_above:5000", "p_customers:20000"], {}),
        (Q(service_rates=[2, 1, 2], weights=[1, 5, 1]), 0.9, [*TIMES, *SINGLES, *STATES], {}),
        (Q(service_rates=[4, 5]), 0.95, ["p_work_above:0.3", "p_work_above:30"], {}),
        (Q(service_rates=[1, 2, 2], capacity=7), 1.5, [*TIMES, "p_work_above:3"], {}),
        (Q(queues=3, capacity=10), 0.8, [*TIMES, "p_work_above:3", "p_state:4,3,0"], {}),
    ],
)
def test_converges_to_the_direct_solution(model, load, measures, options):
    solution = quietly(model, load, measures, **options)
    assert solution.converged
    assert_covered(solution, load)


@pytest.mark.parametrize("seed", range(6))
def test_starved_tails_are_covered_or_refused_and_never_rise(seed):
    random = Random(seed)
    model = [Q(queues=2), Q(queues=6), Q(service_rates=[1, 3])][seed % 3]
    families = ["p_wait_above", "p_sojourn_above", "p_work_above"][: 2 + (seed % 3 < 2)]
    load, cap = random.choice([0.6, 0.9, 0.99]), [None, 3][seed % 2]
    names = [f"{family}:2" for family in families]
    solution = quietly(model, load, names, order=random.randint(8, 50), spread_cap=cap)
    if seed in (2, 4, 5):  # their orders are below 30
        assert all(map(is_refusal, solution.at(load).values()))
    else:
        assert_covered(solution, load)
    for family in families:
        names = [f"{family}:{t}" for t in (0, 1e-9, *np.geomspace(1e-3, 1e5, 25))]
        tail = [row.value for row in solution._rows([load], names)]
        assert all(1 >= a >= b >= 0 for a, b in pairwise(tail))


def test_one_queue_has_the_exponential_laws():
    load, rate = 0.8, 2.0
    decay = rate * (1 - load)
    exact = {
        "p_wait_above:3": load * exp(-3 * decay),
        "p_work_above:3": load * exp(-3 * decay),
        "p_sojourn_above:1000": exp(-1000 * decay),
        "wait_quantile:0.99": log(load / 0.01) / decay,
        "work_quantile:0.99": log(load / 0.01) / decay,
        "sojourn_quantile:0.001": -log(0.999) / decay,
        "p_customers:1000": (1 - load) * load**1000,
        "p_state:7": (1 - load) * load**7,
    }
    found = quietly(Q(queues=1, service_rate=rate), load, exact, rtol=1e-10, atol=0).at(load)
    assert {name: found[name].value for name in exact} == pytest.approx(exact, rel=1e-10, abs=0)


def test_one_solve_answers_other_times_and_levels():
    solution = quietly(Q(queues=4), 0.9, ["wait_quantile:0.9", "p_work_above:1"])
    found = solution.at(0.7)
    for time, level in product(("wait", "sojourn", "work"), (0.7, 0.99)):
        quantile = found[f"{time}_quantile:{level}"].value
        assert found[f"p_{time}_above:{quantile}"].value == pytest.approx(1 - level, rel=1e-4)
    assert found["wait_quantile:0.3"] == (0, 0, True)


def test_a_quantile_just_above_the_atom_is_not_passed_off_as_zero():
    no_wait = solve_directly(Q(queues=3)._description(), 0.9, ["p_no_wait"])["p_no_wait"].value
    names = [f"wait_quantile:{no_wait + shift}" for shift in (-1e-5, 1e-5)]
    assert_covered(quietly(Q(queues=3), 0.9, names, order=90, spread_cap=3), 0.9)


def test_load_zero():
    exact = {
        "p_wait_above:0": 0,
        "wait_quantile:0.999": 0,
        "p_sojourn_above:2": (exp(-2) + exp(-4)) / 2,
        "p_work_above:0": 0,
        "p_customers:0": 1,
        "p_queue_length:2,3": 0,
        "p_state:0,0": 1,
    }
    solution = quietly(Q(service_rates=[1, 2]), 0, exact)
    assert solution.converged
    found = {name: estimate.value for name, estimate in solution.at(0).items()}
    assert found == pytest.approx(exact, rel=1e-14, abs=0)


def test_a_state_wider_than_the_cap_is_not_taken_for_impossible():
    assert not quietly(Q(queues=3), 0.9, "p_state:7,0,0", spread_cap=4, order=400).converged
    solution = quietly(Q(queues=3), 0.9, "p_state:7,0,0")
    assert solution.converged
    assert_covered(solution, 0.9)
    far = quietly(Q(queues=3), 0.7, "p_state:0,0,1000000")
    assert far.converged
    assert far.at(0.7)["p_state:0,0,1000000"].value == 0


@pytest.mark.parametrize(
    ("model", "load", "name", "cap"),
    [
        (Q(queues=4), 0.3, "p_state:3,2,2,3", 3),
        (Q(service_rates=[2, 1]), 0.2, "p_state:3,5", 4),
        (Q(queues=2), 0.2, "p_state:5,5", 5),
    ],
)
def test_a_state_whose_error_stands_still_from_cap_to_cap_is_covered(model, load, name, cap):
    found = quietly(model, load, [name], order=80, spread_cap=cap).at(load)[name]
    exact = solve_directly(model._description(), load, [name], rtol=1e-8)[name]
    assert is_answer(found, *exact)


def test_states_add_up_and_impossible_ones_are_zero():
    states = [f"p_state:{a},{b},{c}" for a, b, c in product(range(4), repeat=3)]
    never = ["p_state:2,2,0", "p_state:3,0,0", "p_customers:5", "p_queue_length:1,3"]
    found = quietly(Q(service_rates=[1, 2, 1], capacity=4), 1.2, states + never, rtol=1e-9).at(1.2)
    assert sum(found[name].value for name in states) == pytest.approx(1, rel=1e-9)
    assert [found[name] for name in never] == [(0, 0, True)] * len(never)


@pytest.mark.cluster
def test_another_model_has_the_single_probabilities():
    model = psa.LongestQueue(arrival_rates=[1, 1, 2], service_rates=[3, 3, 5])
    solution = quietly(model, 0.6, ["p_customers:3", "p_queue_length:2,1", "p_state:0,2,1"])
    assert solution.converged
    assert_covered(solution, 0.6)


@pytest.mark.parametrize(
    ("model", "name", "remedy"),
    [
        (Q(queues=2), "wait_quantile:1", "between 0 and 1"),
        (Q(queues=2), "sojourn_quantile:0", "between 0 and 1"),
        (Q(queues=2), "p_wait_above:-1", "0 or more"),
        (Q(queues=2), "p_wait_above:nan", "0 or more"),
        (Q(queues=2), "p_wait_above", "after the colon"),
        (Q(queues=2), "p_customers:1e30", "at most"),
        (Q(queues=2), "p_customers:1.5", "whole numbers"),
        (Q(queues=2), "p_queue_length:3,1", "from 1 to 2"),
        (Q(queues=2), "p_state:1,2,3", "needs 2 numbers"),
        (Q(service_rates=[1, 2]), "p_work_above:1e12", "at most 5e\\+08"),
    ],
)
def test_bad_requests_name_a_remedy(model, name, remedy):
    with pytest.raises(psa.InputError, match=remedy):
        psa.solve(model, 0.5, measures=name)


def test_a_tail_that_is_too_dear_for_the_series_is_solved_directly():
    name = "p_wait_above:1"
    roomy, endless = (psa.solve(Q(queues=2, capacity=n), 0.5, measures=name) for n in (500, None))
    assert roomy.run.method == "direct"
    assert roomy.at(0.5)[name].value == pytest.approx(endless.at(0.5)[name].value, 2e-4)


def test_agrees_with_a_simulation():
    """Ciw's LoadBalancing counts the customer in service, as our queue lengths do."""
    ciw = pytest.importorskip("ciw")
    rates, load, runs = [1.0, 2.0, 2.0], 0.7, 12
    servers = range(2, len(rates) + 2)  # node 1 dispatches
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(load * sum(rates)), *[None] * len(rates)],
        service_distributions=[ciw.dists.Deterministic(0), *map(ciw.dists.Exponential, rates)],
        number_of_servers=[float("inf"), *[1] * len(rates)],
        routing=ciw.routing.NetworkRouting(
            [ciw.routing.LoadBalancing(list(servers)), *(ciw.routing.Leave() for _ in rates)]
        ),
    )
    samples = []
    for seed in range(runs):
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(900)
        served = [r for r in simulation.get_all_records() if r.node > 1 and r.arrival_date > 50]
        waits, services = np.array([(r.waiting_time, r.service_time) for r in served]).T
        samples.append([waits.mean(), (waits > 0).mean(), (waits > 1).mean()])
        samples[-1].append((waits + services > 2).mean())
    names = ["mean_wait", "p_wait_above:0", "p_wait_above:1", "p_sojourn_above:2"]
    found = quietly(Q(service_rates=rates), load, names).at(load)
    ours = np.array([found[name].value for name in names])
    half_width = stats.t.ppf(0.995, runs - 1) * stats.sem(samples)
    assert (half_width < 0.2 * ours).all()
    assert (np.abs(np.mean(samples, axis=0) - ours) <= half_width).all()
