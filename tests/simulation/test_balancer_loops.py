"""The load balancer's loops, against exact values and against Ciw."""

import random
from itertools import count
from math import inf, log, sqrt
from statistics import fmean, stdev

import numpy as np
import pytest

import psa_dist as psa
from psa_dist import LoadBalancer
from psa_dist.direct import solve_directly
from psa_dist.simulation.loops.balancer import balancer_loop
from psa_dist.simulation.replications import simulate
from psa_dist.systems.routing import RULES

P99 = "sojourn_quantile:0.99"
NAMES = ["mean_sojourn", "sd_sojourn", P99, "p_sojourn_above:2", "p_blocked", "utilization:2"]
OF_THE_LINE = ["p_no_wait", "sd_wait", "wait_quantile:0.95"]
HOSTS = {"service_rates": [1, 1.5, 0.5], "servers": [1, 2, 1], "buffers": [3, 4, 2]}


def simulated(model, load, names, rtol=0.1, patience=2):
    loop = balancer_loop(model._description(), load, names)
    [outcome] = simulate([loop], lambda v: rtol * abs(v), seed=1, look=0.1, patience=patience)
    return outcome.values


def check(found, truth, rtol=0.1):
    for name, (value, error) in found.items():
        assert abs(value - truth[name]) <= error + 1e-9 <= rtol * abs(value) + 1e-9, name


@pytest.mark.parametrize(
    ("routing", "fields"),
    [
        *((routing, {}) for routing in RULES),
        ("choices", {"replacement": True, "discipline": "sharing"}),
        ("round-robin", {"service_scv": 0.7}),
        ("least-delay", {"service_scv": 2, "discipline": "sharing", "buffers": 2}),
        ("idle-first", {"service_scv": 2}),
    ],
)
def test_the_loops_agree_with_the_direct_solver(routing, fields):
    model = LoadBalancer(routing=routing, **HOSTS | fields)
    names = NAMES + OF_THE_LINE * (model.discipline == "fcfs")
    truth = solve_directly(model._description(), 0.9, names)
    check(simulated(model, 0.9, names), {name: truth[name].value for name in names})


@pytest.mark.parametrize("service_scv", [1, 0.5])
def test_places_in_a_round_matter_among_equal_hosts(service_scv):
    model = LoadBalancer(queues=4, routing="round-robin", buffers=2, service_scv=service_scv)
    names = ["correlation:1,2", "correlation:1,3", "p_state:1,1,0,0", "p_state:1,0,1,0", "p_join:2"]
    truth = solve_directly(model._description(), 0.6, names)
    check(simulated(model, 0.6, names), {name: truth[name].value for name in names})


def test_a_quantile_of_many_hosts_gets_three_digits_soon():
    model = LoadBalancer(queues=10)
    truth = solve_directly(model._parts().reference, 0.7, [P99], rtol=1e-5)
    check(simulated(model, 0.7, [P99], 5e-3, patience=1), {P99: truth[P99].value}, 5e-3)


def test_a_constant_service_has_an_exact_median_and_erlangs_wait():
    model = LoadBalancer(queues=3, service_rate=4, routing="random", service_scv=0)
    found = simulated(model, 0.3, ["sojourn_quantile:0.5", "wait_quantile:0.9", "mean_wait"])
    assert found["sojourn_quantile:0.5"] == (0.25, 0)
    # Up to one service, P(wait <= t) = (1 - load) exp(load t).
    truth = {"wait_quantile:0.9": log(0.9 / 0.7) / 1.2, "mean_wait": 0.3 / 1.4 / 4}
    check(found, truth | {"sojourn_quantile:0.5": 0.25})


def test_a_drifting_host_gets_no_bound():
    """Idle-first overloads the slow host from the load 0.4545 on."""
    model = LoadBalancer(service_rates=[0.1, 1], routing="idle-first")
    assert simulated(model, 0.47, ["mean_sojourn", "utilization:2"], 0.5)["utilization:2"][1] == inf
    assert simulated(model, 0.3, ["utilization:2"])["utilization:2"][1] < 0.1


def test_auto_simulates_a_thousand_hosts():
    model = LoadBalancer(queues=1000, choices=2)
    solution = psa.solve(model, 0.5, measures=["mean_sojourn"], rtol=0.01)
    assert (solution.run.method, solution.converged) == ("simulation", True)
    limit = psa.many_hosts(model, 0.5)["mean_sojourn"].value
    assert solution.at(0.5)["mean_sojourn"].value == pytest.approx(limit, rel=0.005)


def test_a_series_that_is_too_dear_keeps_its_light_loads(monkeypatch):
    monkeypatch.setattr("psa_dist.models.load_balancer.model._MOST_SERIES_SECONDS", 2.0)
    monkeypatch.setattr("psa_dist.methods.simulation.LOOK", 0.1)
    with pytest.warns(psa.ConvergenceWarning, match="series would take minutes"):
        solution = psa.solve(LoadBalancer(queues=20, replacement=True), [0.1, 0.9], rtol=1e-6)
    assert solution.at(0.1)["mean_sojourn"].converged
    value, error, converged = solution.at(0.9)["mean_queue_length:1"]
    assert (abs(value - 2.5662) < error + 0.003, error < 0.5, converged) == (True, True, False)


def by_ciw(model, load, seed):
    """The mean response time, and the share above 1.9. The first node only dispatches."""
    import ciw

    hosts = range(len(rates := model.service_rates))
    speeds, turns = np.multiply(rates, model.servers), count()
    keys = {
        "random": lambda n, j: 0,
        "idle-first": lambda n, j: n > 0,
        "least-delay": lambda n, j: (n + 1) / speeds[j],
    }

    class Router(ciw.routing.NodeRouting):
        def next_node(self, individual):
            nodes, key = self.simulation.nodes[2:], keys.get(model.routing, lambda n, j: n)
            if model.routing == "round-robin":
                return nodes[next(turns) % len(hosts)]
            seen = random.sample(hosts, 2 if model.routing == "choices" else len(hosts))
            return nodes[min(seen, key=lambda j: key(nodes[j].number_of_individuals, j))]

    is_sharing, law = model.discipline == "sharing", ciw.dists
    services = [
        law.Exponential(r) if model.service_scv else law.Deterministic(1 / r) for r in rates
    ]
    network = ciw.create_network(
        arrival_distributions=[law.Exponential(load * speeds.sum()), *[None] * len(hosts)],
        service_distributions=[law.Deterministic(0), *services],
        number_of_servers=[inf, *([inf] * len(hosts) if is_sharing else model.servers)],
        ps_thresholds=[1, *model.servers],
        routing=ciw.routing.NetworkRouting([Router(), *(ciw.routing.Leave() for _ in hosts)]),
    )
    ciw.seed(seed)
    nodes = [ciw.Node, *[ciw.PSNode if is_sharing else ciw.Node] * len(hosts)]
    simulation = ciw.Simulation(network, node_class=nodes)
    simulation.simulate_until_max_time(400)
    records = [r for r in simulation.get_all_records() if r.node > 1 and r.exit_date > 30]
    times = [r.exit_date - r.arrival_date for r in records]
    return fmean(times), fmean(time > 1.9 for time in times)


@pytest.mark.cluster
@pytest.mark.parametrize("fields", [{}, {"discipline": "sharing", "service_scv": 0}])
@pytest.mark.parametrize("routing", RULES)
def test_every_rule_agrees_with_ciw(routing, fields):
    model = LoadBalancer(service_rates=[1, 1.5, 0.75], servers=[1, 1, 2], routing=routing, **fields)
    ours = psa.solve(model, 0.5, measures=["mean_sojourn", "p_sojourn_above:1.9"], rtol=0.04)
    theirs = zip(*(by_ciw(model, 0.5, seed) for seed in range(8)), strict=True)
    for found, runs in zip(ours.at(0.5).values(), theirs, strict=True):
        assert abs(found.value - fmean(runs)) < found.error + 4 * stdev(runs) / sqrt(len(runs))
