"""Service times that are not exponential, at the three pooled models."""

from math import exp

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.systems.service import FittedService, Gamma, Lognormal, Measured

TABLE = {"service_durations": [0.5, 3, 0.5, 0], "service_counts": [5, 2, 2, 1]}
LAWS = [
    FittedService(0.3),
    FittedService(4),
    Gamma(2.5),
    Lognormal(1),
    Measured.of((0, 1, 7), (1, 8, 1)),
]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_samples_have_the_moments_and_the_tail_of_their_law(law):
    times = np.sort(law.sample(np.random.default_rng(3), 400_000))
    assert times.mean() == pytest.approx(1, rel=0.01)
    assert (times**2).mean() == pytest.approx(1 + law.scv, rel=0.03) == law.moment(2)
    share = (times[-40_000:] ** 2).sum() / (times**2).sum()
    assert law.rare_share(2, 0.1000001) >= share - 0.02
    if not isinstance(law, FittedService):
        assert law.rare_share(2, 0.1000001) == pytest.approx(share, abs=0.02)
        assert law.above(1.5) == pytest.approx((times > 1.5).mean(), abs=0.003)
        assert law.quantile(0.8) == pytest.approx(times[320_000], rel=0.01)


@pytest.mark.parametrize(
    ("fields", "moments"),
    [
        ({"service_law": "lognormal"}, (1, 2, 8)),
        ({"service_law": "gamma", "service_scv": 3}, (1, 4, 28)),
        (TABLE, (0.95, 1.975, 5.4875)),
    ],
)
@pytest.mark.parametrize("kind", [psa.CommonQueue, psa.LoadBalancer])
def test_one_server_follows_pollaczek_and_khinchine(kind, fields, moments):
    rate = 0.6 / moments[0]
    wait = rate * moments[1] / 0.8
    found = psa.solve(kind(queues=1, **fields), 0.6, measures=["mean_wait", "sd_wait"]).at(0.6)
    assert found["mean_wait"].value == pytest.approx(wait, rel=1e-12)
    assert found["sd_wait"].value == pytest.approx((wait**2 + rate * moments[2] / 1.2) ** 0.5)


def test_a_loss_system_feels_only_the_mean():
    model = psa.CommonQueue(queues=2, capacity=2, service_law="lognormal", service_scv=3)
    solution = psa.solve(model, 0.5)
    assert solution.converged and solution.at(0.5)["p_blocked"].value == pytest.approx(0.2)
    names = ["p_blocked", "sd_service", "mean_sojourn"]
    simulated = psa.solve(model, 0.5, measures=names, method="simulation", rtol=0.05).at(0.5)
    for name, right in zip(names, (0.2, 3**0.5, 1), strict=True):
        assert abs(simulated[name].value - right) <= simulated[name].error + 1e-12 < 0.1


@pytest.mark.parametrize("fields", [{"service_law": "lognormal", "service_scv": 2}, TABLE])
def test_a_simulation_covers_the_formulas(fields):
    model, names = psa.CommonQueue(queues=1, **fields), ["mean_wait", "p_no_wait", "mean_work"]
    exact = psa.solve(model, 0.5, measures=names).at(0.5)
    found = psa.solve(model, 0.5, measures=names, method="simulation", rtol=0.05).at(0.5)
    for name, each in found.items():
        assert each.converged and abs(each.value - exact[name].value) <= each.error


def test_a_tail_that_no_run_can_see_gets_no_bound(monkeypatch):
    """Most of this law's third moment comes from one service in a billion."""
    monkeypatch.setattr("psa_dist.methods.simulation.LOOK", 0.2)
    model = psa.ShortestQueue(queues=2, service_law="lognormal", service_scv=30)
    with pytest.warns(psa.ConvergenceWarning):
        found = psa.solve(model, 0.3, measures="sd_wait", method="simulation", rtol=0.2)
    assert found.at(0.3)["sd_wait"].error == np.inf


def test_a_quantile_on_a_step_of_the_table():
    model = psa.CommonQueue(queues=8, **TABLE)
    found = psa.solve(model, 0.1, measures="sojourn_quantile:0.9", rtol=0.02).at(0.1)
    assert (
        abs(found["sojourn_quantile:0.9"].value - 3) <= found["sojourn_quantile:0.9"].error < 0.06
    )


def test_phases_at_the_shortest_and_the_common_queue_are_solved_exactly():
    names = ["mean_wait", "wait_quantile:0.9"]
    common = psa.solve(psa.CommonQueue(queues=2, service_scv=3), 0.5, measures=[*names, "p_join:2"])
    host = psa.solve(psa.LoadBalancer(queues=1, servers=2, service_scv=3), 0.5, measures=names)
    shortest = psa.solve(psa.ShortestQueue(queues=2, service_scv=3), 0.3, measures="mean_wait")
    assert common.run.method == shortest.run.method == "direct" and shortest.converged
    assert common.at(0.5)["p_join:2"].value == 0.5
    for name in names:
        assert common.at(0.5)[name].value == pytest.approx(host.at(0.5)[name].value, rel=1e-4)


@pytest.mark.cluster
@pytest.mark.parametrize(("scv", "limit"), [(2, 1.84486), (5, 2.43356)])
def test_many_hosts_approach_the_published_limit(scv, limit):
    """From the data of T. Hellemans's thesis. 300 hosts are some 0.3% above it."""
    model = psa.LoadBalancer(queues=300, choices=2, service_scv=scv)
    found = psa.solve(model, 0.7, measures="mean_sojourn", rtol=0.01).at(0.7)["mean_sojourn"]
    assert found.converged and found.value == pytest.approx(limit, rel=0.015)


def test_a_table_sets_the_mean_unless_that_is_given():
    table = {"service_durations": ["10ms", "30ms"], "time_unit": "ms"}
    assert psa.CommonQueue(queues=1, **table)._rates() == (0.05,)
    faster = psa.CommonQueue(queues=1, service_time=10, **table)
    assert faster._rates() == (0.1,) and "scaled" in faster.notes[0]


def test_size_sees_that_the_service_alone_is_too_slow():
    model = psa.LoadBalancer(
        queues=1, service_time="80ms", service_law="lognormal", service_scv=exp(1.3**2) - 1
    )
    found = psa.size(model, "sojourn_quantile:0.99 <= 700ms", arrival_rate="108/s")
    assert found.decided and found.queues is None and "707" in found.verdict


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"service_law": "lognormle"}, "lognormal"),
        ({"service_durations": [1, 2], "service_scv": 2}, "whole law"),
        ({"service_durations": [1, 2], "service_counts": [1]}, "a count for each"),
        ({"service_counts": [1]}, "a count for each"),
        ({"service_durations": [0, 0]}, "all 0"),
    ],
)
def test_bad_laws_are_refused(fields, message):
    with pytest.raises(psa.InputError, match=message):
        psa.ShortestQueue(queues=2, **fields)
