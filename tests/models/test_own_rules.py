"""A user's own routing and transfers, against built-in rules, closed forms and other methods."""

import json
import pickle
from math import nan
from random import Random

import pytest

import psa_dist as psa
from psa_dist import LoadBalancer
from psa_dist.direct import solve_directly
from psa_dist.systems.routing import RULES

P99 = "sojourn_quantile:0.99"
DRAWS = Random(1)
TAILS = ["mean_sojourn", "p_no_wait", "sd_wait", "p_wait_above:1", P99, "service_level:0.5"]


def fewer_than_two(counts, n):
    return n < 2 or counts[0] + counts[1] == 0


def stealing(counts, i, j):
    return 2 / 9 * (j == 0)


def two_choices(counts, n):
    return 2 * counts[n + 1 :].sum() + counts[n]


def in_python(counts, n):
    return not any(count for count in counts[:n])


def slow(*values):
    """The simulation's loops are compiled once more for a user's rules."""
    return pytest.param(*values, marks=pytest.mark.cluster)


def solved(model, load, names, **options):
    return psa.solve(model, load, measures=names, **options).at(load)


def assert_meet(found, truth):
    for name, each in found.items():
        assert each.converged, name
        assert abs(each.value - truth[name].value) <= each.error + truth[name].error, name


@pytest.mark.parametrize("hosts", [3, 7])
def test_a_function_gives_the_built_in_rule_that_it_states(hosts):
    own = LoadBalancer(queues=hosts, routing=two_choices)
    truth = solved(LoadBalancer(queues=hosts, replacement=True), 0.4, TAILS, method="series")
    assert_meet(solved(own, 0.4, TAILS, method="direct"), truth)


def test_fast_transfers_give_the_common_queue():
    model = LoadBalancer(queues=6, routing="random", transfer_rate=lambda counts, i, j: 1e7)
    names = ["mean_customers", "mean_wait"]
    truth = solved(psa.CommonQueue(queues=6), 0.6, names)
    for name, each in solve_directly(model._description(), 0.6, names, rtol=1e-3).items():
        assert each.value == pytest.approx(truth[name].value, rel=1e-3)


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({"routing": fewer_than_two}, TAILS),
        ({"routing": fewer_than_two, "transfer_rate": stealing}, ["mean_wait", "p_no_wait"]),
        ({"routing": "round-robin", "transfer_rate": stealing, "servers": 2}, TAILS),
        ({"routing": fewer_than_two, "transfer_rate": stealing, "service_scv": 2}, TAILS),
    ],
)
def test_the_simulation_meets_the_plain_reference(fields, names):
    model, names = LoadBalancer(queues=3, buffers=4, **fields), [*names, "p_blocked"]
    truth = solve_directly(model._description(), 0.9, names, rtol=1e-6)
    assert_meet(solved(model, 0.9, names, method="simulation", rtol=0.03), truth)


@pytest.mark.cluster
@pytest.mark.parametrize("routing", RULES)
@pytest.mark.parametrize("more", [[], ["sd_wait"]], ids=["counting", "following"])
def test_every_rule_and_every_snapshot_sees_the_transfers(routing, more):
    model = LoadBalancer(queues=3, buffers=4, routing=routing, transfer_rate=stealing)
    names = ["p_no_wait", "p_queue_length:1,2", "sd_queue_length:1", *more]
    truth = solve_directly(model._description(), 0.5, names, rtol=1e-6)
    assert_meet(solved(model, 0.5, names, method="simulation", rtol=0.01), truth)


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("fields", "right", "scatter"),
    [
        ({"queues": 20, "routing": fewer_than_two}, 1.31977, 4e-5),
        ({"queues": 10, "routing": "random", "transfer_rate": stealing}, 1.9922, 6e-4),
    ],
)
def test_auto_gives_three_digits_of_an_independent_simulation(fields, right, scatter):
    (found,) = solved(LoadBalancer(**fields), 0.8, "mean_queue_length:1", rtol=1e-3).values()
    assert found.converged and abs(found.value - right) <= found.error + 3 * scatter


@pytest.mark.cluster
def test_a_thousand_hosts_are_near_their_limit():
    limit = psa.many_hosts(LoadBalancer(queues=4, replacement=True), 0.7)["mean_sojourn"].value
    model = LoadBalancer(queues=1000, routing=two_choices)
    (found,) = solved(model, 0.7, "mean_sojourn", rtol=0.01).values()
    assert found.converged and abs(found.value - limit) <= found.error + 0.005 * limit


@pytest.mark.cluster
@pytest.mark.parametrize("rule", [in_python, lambda counts, n: 2 ** -(60 * min(n, 3))])
def test_a_function_that_numba_cannot_take_runs_in_python(rule, caplog):
    model = LoadBalancer(queues=3, routing=rule, buffers=3)
    assert model.notes == ["routing runs in Python, as numba cannot compile it"]
    assert "numba cannot compile routing" in caplog.text
    truth = solved(LoadBalancer(queues=3, buffers=3), 0.6, "mean_sojourn")
    assert_meet(solved(model, 0.6, "mean_sojourn", method="simulation", rtol=0.05), truth)


@pytest.mark.cluster
def test_the_series_takes_a_function_that_runs_in_python():
    model = LoadBalancer(queues=9, routing=in_python)
    truth = solved(psa.ShortestQueue(queues=9), 0.5, "mean_wait", rtol=1e-7)
    assert_meet(solved(model, 0.5, "mean_wait", method="series"), truth)


@pytest.mark.cluster
def test_counts_are_zero_however_far_beyond_the_longest():
    model = LoadBalancer(queues=3, routing=lambda counts, n: 1 + n * counts[n + 5000], buffers=2)
    truth = solved(LoadBalancer(queues=3, routing="random", buffers=2), 0.5, "p_blocked")
    assert_meet(solved(model, 0.5, "p_blocked", method="simulation", rtol=0.05), truth)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"routing": lambda c, n: 1 - n},
            r"routing\(counts, \d+\) returns -\d in the state counts",
        ),
        ({"routing": lambda c, n: n}, r"every host the weight 0 in the state counts = \[5\]"),
        ({"routing": lambda c, n: nan}, r"returns nan in the state counts = \[5\]"),
        ({"routing": lambda c, n: "1"}, "raises TypeError"),
        ({"routing": lambda c: 1}, "raises TypeError"),
        ({"routing": lambda c, n: c.fill(0)}, "raises ValueError"),
        ({"routing": lambda c, n: len(c)}, "len.counts"),
        ({"routing": lambda c, n: DRAWS.random()}, "not on chance"),
        ({"transfer_rate": lambda c, i, j: j - i}, r"transfer_rate\(counts, \d+, \d+\) returns -"),
        ({"transfer_rate": 2.0}, "give a Python function"),
        ({"transfer_rate": stealing, "discipline": "sharing"}, "wait in a line"),
        ({"routing": two_choices, "servers": [1, 1, 1, 1, 2]}, "needs identical hosts"),
    ],
)
def test_a_bad_function_is_refused_at_once(fields, message):
    with pytest.raises(psa.InputError, match=message):
        LoadBalancer(queues=5, **fields)


@pytest.mark.parametrize(
    ("method", "scv"), [("direct", 1), slow("simulation", 1), slow("simulation", 2)]
)
def test_a_fault_that_only_a_method_meets_names_its_state(method, scv):
    def rule(counts, n):
        return -1.0 if counts[0] == 2 and counts[1] == 1 and counts[3] == 2 else 1.0

    model = LoadBalancer(queues=5, routing=rule, service_scv=scv)
    with pytest.raises(psa.InputError, match=r"returns -1 in the state counts = \[2, 1, 0, 2\]"):
        psa.solve(model, 0.6, method=method, rtol=0.01)


def test_a_rule_that_feeds_long_queues_is_refused_though_it_looks_settled():
    with pytest.raises(psa.InputError, match=r"not stable.* below 0\.01"):
        psa.solve(LoadBalancer(queues=100, routing=lambda counts, n: (n + 1.0) ** 2), 0.02)


@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize("method", ["direct", slow("simulation")])
def test_a_trap_beyond_the_lengths_that_are_met_leaves_no_error_estimate(method):
    """A host that reaches 14 requests gets them all until it has 60, and stays there for ages."""

    def trap(counts, n):
        return 1e9 if 14 <= n < 60 else 0.05**n + 1e-200

    model = LoadBalancer(queues=6, routing=trap)
    (found,) = solved(model, 0.4, "mean_customers", method=method, rtol=0.01, max_time=1).values()
    assert not found.converged


@pytest.mark.cluster
def test_a_mild_liking_for_busy_hosts_is_no_trap():
    model = LoadBalancer(queues=5, routing=lambda counts, n: 1 + (n > 0))
    assert model._description().routing.safe_load < 0.65
    assert solved(model, 0.7, "mean_customers", method="simulation", rtol=0.05)[
        "mean_customers"
    ].converged


def test_a_store_knows_a_function_by_its_code_and_its_values(tmp_path):
    def model(most):
        return LoadBalancer(queues=3, buffers=3, routing=lambda counts, n: 1 + (n < most))

    first = psa.solve(model(1), 0.5, store=tmp_path)
    again = psa.solve(model(1), 0.5, store=tmp_path)
    assert again.to_dict()["results"] == first.to_dict()["results"]
    with pytest.raises(psa.InputError, match="holds another model, with routing"):
        psa.solve(model(2), 0.5, store=tmp_path)
    opened = psa.open(tmp_path)
    assert json.dumps(opened.to_dict()) == json.dumps(again.to_dict())
    with pytest.raises(psa.InputError):
        psa.solve(opened.model, 0.6)


def test_a_model_keeps_its_functions_in_copies_and_searches():
    model = LoadBalancer(queues=2, buffers=3, routing=two_choices, transfer_rate=stealing)
    assert pickle.loads(pickle.dumps(model)) == model == model.model_copy()
    found = psa.size(model, "p_blocked <= 0.02", arrival_rate=1.5).model
    assert found == model.model_copy(update={"queues": found.queues})
    fewer = model.model_copy(update={"queues": found.queues - 1})
    assert solved(fewer, 1.5 / fewer.queues, "p_blocked")["p_blocked"].value > 0.02


def test_another_unit_of_time_would_change_the_transfer_rate():
    model = LoadBalancer(queues=2, service_time="80ms", transfer_rate=stealing)
    with pytest.raises(psa.InputError, match="transfer_rate counts per ms"):
        model.model_copy(update={"time_unit": "s"})


@pytest.mark.cluster
def test_worker_processes_get_the_functions():
    from distributed import Client

    model = LoadBalancer(queues=8, routing=lambda c, n: 0.5**n, transfer_rate=lambda c, i, j: 0.1)
    asked = {"measures": ["mean_wait", P99], "method": "simulation", "rtol": 0.02}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as c:
        far = psa.solve(model, 0.6, client=c, **asked)
    assert far.to_dict() == psa.solve(model, 0.6, **asked).to_dict()


def test_least_connections_is_the_shortest():
    assert LoadBalancer(queues=3, routing="Least Connections") == LoadBalancer(queues=3)
