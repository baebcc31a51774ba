"""The load balancer's exact methods, against closed forms and the direct solver."""

from itertools import product
from math import exp, factorial, sqrt

import numpy as np
import pytest
from scipy.optimize import brentq

import psa_dist as psa
from psa_dist import LoadBalancer
from psa_dist.direct import solve_directly
from psa_dist.series.lattice.partitions import Partitions
from psa_dist.series.measure import ONLY_DIRECT
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import RULES, Least

P99 = "sojourn_quantile:0.99"
MEASURES = [
    *("mean_sojourn", "sd_sojourn", P99, "p_sojourn_above:2", "p_blocked", "mean_service"),
    *("utilization:1", "p_join:2", "sd_queue_length:2", "sd_customers", "p_state:1,0,2"),
    *("p_no_wait", "sd_wait", "wait_quantile:0.95", "mean_wasted_servers"),
]


def values(model, load, names, **options):
    found = psa.solve(model, load, measures=names, **options).at(load)
    assert all(each.converged for each in found.values())
    return [each.value for each in found.values()]


@pytest.mark.parametrize("bounds", [(None, None), (2, 5)])
def test_partitions_are_ranked_by_their_total(bounds):
    lattice = Partitions((3, 2), bounds)
    rows = lattice.rows(0, lattice.size(6))
    ranges = [range((bounds[j > 2] or 6) + 1) for j in range(5)]
    sorted_rows = {
        n for n in product(*ranges) if sum(n) <= 6 and n[0] >= n[1] >= n[2] and n[3] >= n[4]
    }
    assert sorted(map(tuple, rows.tolist())) == sorted(sorted_rows)
    assert (np.diff(rows.sum(axis=1)) >= 0).all()
    assert lattice.ranks(rows).tolist() == list(range(len(rows)))


@pytest.mark.parametrize(
    ("hosts", "load", "length", "rtol"),
    [
        (4, 0.7, 1.367952, 1e-6),
        (4, 0.9, 3.635644, 1e-6),
        (4, 0.95, 6.393489, 1e-6),
        (10, 0.7, 1.219135, 1e-4),
        pytest.param(10, 0.9, 2.80253, 1e-4, marks=pytest.mark.cluster),
        pytest.param(20, 0.7, 1.173597, 1e-5, marks=pytest.mark.cluster),
        pytest.param(30, 0.7, 1.158875, 1e-5, marks=pytest.mark.cluster),
    ],
)
def test_two_choices_with_replacement(hosts, load, length, rtol):
    model = LoadBalancer(queues=hosts, replacement=True)
    found = values(model, load, ["mean_queue_length:1"], rtol=rtol, method="series")
    assert found == pytest.approx([length], rel=rtol)


@pytest.mark.parametrize("routing", RULES)
def test_every_rule_agrees_with_the_direct_solver(routing):
    fields = {"service_rates": [1, 1.5, 1], "servers": [1, 2, 1], "buffers": [3, 4, 3]}
    model = LoadBalancer(routing=routing, **fields)
    names = [name for name in MEASURES if model._catalogue()[name] is not ONLY_DIRECT]
    method = "direct" if routing in ("random", "round-robin") else "series"
    truth = solve_directly(model._description(), 0.8, names)
    found = values(model, 0.8, names, method=method, rtol=1e-6)
    assert found == pytest.approx([truth[name].value for name in names], rel=1e-6)


def test_the_default_is_the_shortest_queue():
    ours, theirs = (psa.solve(kind(queues=3), 0.8) for kind in (LoadBalancer, psa.ShortestQueue))
    assert ours.at(0.8) == theirs.at(0.8)
    assert psa.solve(LoadBalancer(queues=3, choices=3), 0.8).at(0.8) == theirs.at(0.8)


def test_sampling_all_hosts_is_the_shortest_queue():
    """The model knows that, and its reference does not."""
    names, spec = ["mean_sojourn", P99], Pool.of([Host()], 3, routing=Least(sample=3))
    found = solve_directly(spec, 0.6, names, rtol=1e-6)
    truth = values(psa.ShortestQueue(queues=3), 0.6, names, rtol=1e-6)
    assert [found[name].value for name in names] == pytest.approx(truth, rel=2e-6)


def test_random_routing_is_erlangs_queue():
    c, offered = 4, 3.2
    top = offered**c / factorial(c) / (1 - offered / c)
    waits = top / (top + sum(offered**k / factorial(k) for k in range(c)))
    clearing = c - offered
    late = exp(-3) + waits * (exp(-3 * clearing) - exp(-3)) / (1 - clearing)
    model = LoadBalancer(queues=500, routing="random", servers=c)
    found = values(model, 0.8, ["p_no_wait", "mean_wait", "p_sojourn_above:3"])
    assert found == pytest.approx([1 - waits, waits / clearing, late], rel=1e-12)


@pytest.mark.parametrize(("scv", "third"), [(0, 1), (0.25, 1.875), (4, 60)])
def test_random_routing_is_pollaczek_and_khinchines_queue(scv, third):
    model = LoadBalancer(queues=7, service_rate=2, routing="random", service_scv=scv)
    wait = 0.9 * (1 + scv) / 0.2
    truth = [wait / 2, sqrt(wait**2 + 0.9 * third / 0.3) / 2]
    assert values(model, 0.9, ["mean_wait", "sd_wait"]) == pytest.approx(truth, rel=1e-12)
    shared = model.model_copy(update={"discipline": "sharing"})
    assert values(shared, 0.9, ["mean_sojourn"]) == pytest.approx([5], rel=1e-12)


@pytest.mark.parametrize("scv", [0.4, 3])
def test_the_law_of_a_general_queue_agrees_with_the_direct_solver(scv):
    model = LoadBalancer(queues=1, service_scv=scv)
    names = [P99, "p_wait_above:1", "sd_sojourn", "sd_queue_length:1"]
    truth = solve_directly(model._description(), 0.5, names)
    assert values(model, 0.5, names) == pytest.approx([truth[k].value for k in names], rel=1e-7)


def test_sharing_keeps_the_mean_and_widens_the_tail():
    model, load = LoadBalancer(queues=9, routing="random", discipline="sharing"), 0.8
    mean, sd, p99 = values(model, load, ["mean_sojourn", "sd_sojourn", P99])
    assert (mean, sd) == pytest.approx((5, 5 * sqrt((2 + load) / (2 - load))), rel=1e-10)
    alone = model.model_copy(update={"queues": 1})._description()
    assert p99 == pytest.approx(solve_directly(alone, load, [P99])[P99].value, rel=1e-7)
    assert p99 > 1.5 * values(LoadBalancer(queues=9, routing="random"), load, [P99])[0]


@pytest.mark.parametrize("hosts", [2, 12, 1000])
def test_round_robin_has_erlang_arrivals(hosts):
    waits = brentq(lambda s: (1 + (1 - s) / (0.9 * hosts)) ** -hosts - s, 0, 0.99, xtol=1e-15)
    found = values(LoadBalancer(queues=hosts, routing="round-robin"), 0.9, ["mean_sojourn", P99])
    assert found == pytest.approx(np.array([1, np.log(100)]) / (1 - waits), rel=1e-10)


@pytest.mark.parametrize(
    ("fields", "limit", "named"),
    [
        ({"routing": "random"}, 6 / 23, "hosts 1 to 2, 4"),
        ({"routing": "round-robin", "servers": [2, 1, 1, 2, 1, 1]}, 6 / 25, "host 2:"),
        ({"choices": 2}, 3 / 23 * 5, "hosts 1 to 2, 4"),
        ({"choices": 2, "replacement": True}, 3 / 23 * 4, "hosts 1 to 2, 4"),
    ],
)
def test_a_refusal_names_the_hosts_that_overload(fields, limit, named):
    model = LoadBalancer(service_rates=[1, 1, 6, 1, 6, 8], **fields)
    assert model._loads().limit == pytest.approx(limit)
    with pytest.raises(psa.InputError, match=f"not stable.*overloads {named}"):
        psa.solve(model, limit)


def test_the_series_has_its_pole_at_the_true_limit():
    model, names = LoadBalancer(service_rates=[1, 9], replacement=True), ["mean_queue_length:1"]
    near, nearer = (values(model, 0.4 * (1 - e), names, rtol=1e-3)[0] for e in (0.01, 0.001))
    assert nearer / near == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"routing": "round robbin"}, "round-robin"),
        ({"choices": 4}, "more than the 3 hosts"),
        ({"servers": [1, 2]}, "servers has 2 values for 3"),
        ({"servers": 3, "buffers": 2}, "less than servers"),
        ({"service_scv": 0.001}, "0 for a constant"),
        ({"discipline": "lifo"}, "discipline"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(psa.InputError, match=message):
        LoadBalancer(queues=3, **fields)


def test_sharing_has_no_waiting_line():
    with pytest.raises(psa.InputError, match="needs a waiting line"):
        psa.solve(LoadBalancer(queues=3, discipline="sharing"), 0.5, measures="p_no_wait")


@pytest.mark.parametrize(
    ("fields", "sojourn"),
    [
        ({"choices": 2}, sum(0.9 ** (2**k - 2) for k in range(1, 12))),
        ({"choices": 3}, sum(0.9 ** ((3**k - 3) / 2) for k in range(1, 9))),
        ({"routing": "random", "service_scv": 0}, 5.5),
        ({"routing": "round-robin"}, 1 / brentq(lambda x: 1 - exp(-x / 0.9) - x, 0.01, 1)),
        ({"routing": "idle-first", "servers": 1}, 1),
        ({"routing": "shortest", "servers": 4}, 1),
        ({}, 1),
        ({"routing": "least-delay", "discipline": "sharing"}, 1),
        ({"choices": 4}, sum(0.9 ** ((4**k - 4) / 3) for k in range(1, 7))),
        ({"routing": "least-delay", "service_rates": [1.5, 0.5, 1.5, 0.5]}, None),
    ],
)
def test_the_limit_of_many_hosts(fields, sojourn):
    found = psa.many_hosts(LoadBalancer(queues=4, **fields), 0.9)["mean_sojourn"]
    if sojourn is None:  # A fast host with 2 requests ties with an idle slow one, busy 0.6.
        odds = 0.6 / 0.4 * 0.5 / 1.5
        sojourn = 2 * (2 + odds / (1 + odds) + 0.6) / 3.6
    assert found.converged
    assert found.value == pytest.approx(sojourn, abs=found.error + 1e-10)
