"""The three pooled models have the same measures, and every method agrees on them."""

import math

import pytest

import psa_dist as psa
from psa_dist.measures.table import FAMILIES

ARGUMENTS = {"": "", "j": ":2", "n": ":2", "t": ":1.5", "q": ":0.9", "i,j": ":1,2", "j,n": ":1,2"}
OF_OWN_QUEUES = ("queue_length", "correlation", "spread", "mean_waiting:")
EVERY = [
    family.name + ARGUMENTS[",".join(family.letters)]
    for family in FAMILIES.values()
    if family.name not in ("p_state", "p_full_waiting")
] + ["mean_wait:2", "mean_sojourn:2", "mean_waiting:2"]
SHARED = [name for name in EVERY if not any(word in name for word in OF_OWN_QUEUES)]
OF_THE_WHOLE = [name for name in SHARED if not name.endswith(":2") or "customers" in name]
NEW = ["service_level:1.5", "mean_waiting", "mean_wait:2", "mean_sojourn:2", "mean_waiting:2"]


def solved(model, load, names, **options):
    return psa.solve(model, load, measures=names, **options).at(load)


def assert_agree(one, other):
    for name, found in one.items():
        assert found.converged, name
        assert other[name].converged, name
        gap = abs(found.value - other[name].value)
        assert gap <= found.error + other[name].error + 1e-14, name


def test_one_host_with_three_workers_is_a_common_queue():
    line = solved(psa.CommonQueue(queues=3, capacity=7), 1.1, OF_THE_WHOLE)
    host = psa.LoadBalancer(queues=1, servers=3, buffers=7)
    assert_agree(line, solved(host, 1.1, OF_THE_WHOLE, method="direct", rtol=1e-9))


def test_one_shortest_queue_is_a_common_queue():
    line = solved(psa.CommonQueue(queues=1, service_rate=2), 0.7, OF_THE_WHOLE)
    assert_agree(line, solved(psa.ShortestQueue(queues=1, service_rate=2), 0.7, OF_THE_WHOLE))


def test_shortest_queues_without_room_to_wait_are_a_loss_system():
    fields = {"service_rates": [1, 3], "capacity": 2}
    names = [name for name in SHARED if "work" not in name]
    line = solved(psa.CommonQueue(**fields), 0.8, names)
    assert_agree(line, solved(psa.ShortestQueue(**fields), 0.8, names, method="direct"))


def test_a_capacity_is_a_buffer_at_each_of_two_hosts():
    """Arrivals join the shorter queue, so under a capacity of 4 neither ever holds 3."""
    fields = {"service_rates": [1, 2]}
    queues = solved(psa.ShortestQueue(**fields, capacity=4), 0.9, EVERY, method="direct")
    assert_agree(queues, solved(psa.LoadBalancer(**fields, buffers=2), 0.9, EVERY, method="direct"))


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (psa.ShortestQueue(service_rates=[1, 2]), NEW),
        (psa.ShortestQueue(queues=3, capacity=7), NEW),
        (psa.LoadBalancer(service_rates=[1, 1, 2], routing="choices", buffers=3), NEW),
        (psa.LoadBalancer(service_rates=[1, 2], routing="least-delay"), ["mean_work", "sd_work"]),
    ],
    ids=repr,
)
def test_the_series_and_the_direct_solver_agree(model, names):
    series = solved(model, 0.5, names, method="series", rtol=1e-6)
    assert_agree(series, solved(model, 0.5, names, method="direct", rtol=1e-6))


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("model", "more"),
    [
        (psa.ShortestQueue(service_rates=[1, 2], capacity=6), []),
        (psa.LoadBalancer(service_rates=[1, 2], servers=[2, 1], buffers=4), ["sd_work"]),
        (psa.LoadBalancer(queues=2, buffers=3, service_scv=0.5), ["mean_work"]),
    ],
    ids=repr,
)
def test_the_simulation_agrees(model, more):
    simulated = psa.solve(model, 0.7, measures=NEW + more, method="simulation", rtol=0.03)
    assert all(simulated._is_simulated(0.7, name) for name in NEW + more)
    assert_agree(simulated.at(0.7), solved(model, 0.7, NEW + more, method="direct"))


@pytest.mark.parametrize("capacity", [None, 12])
def test_the_decomposition_agrees(capacity):
    model = psa.ShortestQueue(service_rates=[0.9, 1, 1.05, 1.2], capacity=capacity)
    names = [*NEW, "p_blocked", "p_abandon"]
    small = solved(model, 0.6, names, method="decomposition")
    assert_agree(small, solved(model, 0.6, names, method="direct", rtol=1e-7))


@pytest.mark.parametrize("discipline", ["fcfs", "sharing"])
@pytest.mark.parametrize("scv", [0.5, 1, 3])
def test_the_work_at_single_queues_is_that_of_pollaczek_and_khinchine(discipline, scv):
    model = psa.LoadBalancer(
        service_rates=[2, 3], routing="random", service_scv=scv, discipline=discipline
    )
    expected = sum(1 / rate * (1 + scv) / (2 * (rate - 1)) for rate in (2, 3))
    assert solved(model, 0.4, "mean_work")["mean_work"].value == pytest.approx(expected, 1e-12)


def test_the_mean_number_waiting_is_erlangs():
    waits = 4.5 / (1 + 1.5 + 1.125 + 1.125) / 4  # Erlang C, for 3 servers at load 0.5
    found = solved(psa.CommonQueue(queues=3), 0.5, "mean_waiting")["mean_waiting"]
    assert found.value == pytest.approx(waits, 1e-14)


@pytest.mark.parametrize("method", ["series", "direct", "simulation"])
def test_every_model_has_the_mean_number_waiting(method):
    model = psa.LongestQueue(arrival_rates=[0.3, 0.2])
    found = solved(model, 0.5, "mean_waiting", method=method, rtol=0.05)["mean_waiting"]
    assert found.converged
    assert abs(found.value - 0.5) <= found.error + 1e-15


def test_the_work_under_sharing_comes_with_the_deviation_of_the_sojourn():
    names = ["mean_work", "sd_sojourn"]
    both = solved(psa.LoadBalancer(queues=2, discipline="sharing"), 0.5, names)
    assert both["sd_sojourn"].converged
    assert_agree(solved(psa.ShortestQueue(queues=2), 0.5, "mean_work"), both)


def test_the_work_at_very_unequal_servers_is_left_to_the_direct_solver():
    model = psa.ShortestQueue(service_rates=[1, 200], capacity=2)
    empty, slow, fast, both = 1.0, 50.25, 0.25125, 25.250625  # by detailed balance
    tail = (slow + both * 200 / 199) * math.exp(-1) / (empty + slow + fast + both)
    for method in ("auto", "direct"):
        found = solved(model, 0.5, ["p_work_above:1", f"work_quantile:{1 - tail}"], method=method)
        assert [each.value for each in found.values()] == pytest.approx([tail, 1], 1e-9)
