"""Bursts at the three pooled models, against independent solves and between the methods."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import psa_dist as psa
from psa_dist.systems.arrivals import Modulated

MILD = {"burst_rates": [1, 1.5], "burst_durations": [2, 1]}
OVERLOADING = {"burst_rates": [1, 3], "burst_durations": [20, 5]}
ON_AND_OFF = {"burst_rates": [0, 1, 4], "burst_durations": [1.5, 2, 0.5]}
MEANS = ["mean_customers", "mean_wait", "p_no_wait"]


def agree(found, truth, slack=0.0):
    for name, each in found.items():
        assert each.converged, name
        assert abs(each.value - truth[name][0]) <= each.error + truth[name][1] + slack, name


@pytest.mark.parametrize(
    ("bursts", "load", "method", "right"),
    [
        (MILD, 0.7, "series", (4.348399, 0.553000, 0.604367)),
        (MILD, 0.7, "direct", (4.348399, 0.553000, 0.604367)),
        (OVERLOADING, 0.6, "auto", (5.49667, 1.29028, 0.549030)),
    ],
)
def test_four_shortest_queues(bursts, load, method, right):
    model = psa.ShortestQueue(queues=4, **bursts)
    found = psa.solve(model, load, measures=MEANS, method=method).at(load)
    agree(found, {name: (value, 5e-6) for name, value in zip(MEANS, right, strict=True)})


def test_the_series_knows_that_it_cannot_pass_a_burst_that_overloads():
    model = psa.ShortestQueue(queues=4, **OVERLOADING)
    with pytest.warns(psa.ConvergenceWarning, match="near load 0.44"):
        solution = psa.solve(model, [0.2, 0.6], measures="mean_wait", method="series")
    assert solution.at(0.2)["mean_wait"].converged
    assert solution.at(0.6)["mean_wait"].error == np.inf


def one_line(servers, load, rates, durations, patience=np.inf, capacity=300):
    """The common queue's law by total and state, from its generator."""
    rates, totals = np.array(rates) / np.average(rates, weights=durations), np.arange(capacity + 1)
    leaving = np.minimum(totals, servers) + np.maximum(totals - servers, 0) / patience
    q = sparse.kron(sparse.eye(capacity + 1, k=1), np.diag(load * servers * rates))
    q += sparse.kron(sparse.diags(leaving[1:], -1), np.eye(len(rates)))
    q += sparse.kron(sparse.eye(capacity + 1), np.roll(np.diag(1 / np.array(durations)), 1, 1))
    q = (q - sparse.diags(np.ravel(q.sum(axis=1)))).T.tocsc()
    law = np.append(1, spsolve(q[1:, 1:], -q[1:, [0]].toarray())).reshape(-1, len(rates))
    return law.sum(axis=1) / law.sum(), law @ rates / law.sum()


@pytest.mark.parametrize("more", [{}, {"patience": 2}, {"capacity": 5}])
def test_an_arrival_sees_the_bursts_more_than_the_time_does(more):
    by_time, by_arrival = one_line(3, 0.6, *ON_AND_OFF.values(), **more)
    truth = {
        "mean_customers": by_time @ np.arange(len(by_time)),
        "p_blocked": by_arrival[-1],
        "p_no_wait": by_arrival[:3].sum() / by_arrival[:-1].sum(),
    }
    model = psa.CommonQueue(queues=3, **ON_AND_OFF, **more)
    found = psa.solve(model, 0.6, measures=list(truth), rtol=1e-8).at(0.6)
    agree(found, {name: (value, 1e-10) for name, value in truth.items()})


def test_the_three_models_agree_on_one_server():
    names = [*MEANS, "sd_wait", "sojourn_quantile:0.9", "service_level:1", "p_customers:40"]
    first, *others = (
        psa.solve(kind(queues=1, **ON_AND_OFF), 0.5, measures=names, rtol=1e-7).at(0.5)
        for kind in (psa.CommonQueue, psa.ShortestQueue, psa.LoadBalancer)
    )
    for other in others:
        agree(other, first)


TIMES = ["mean_wait", "sd_sojourn", "p_no_wait", "p_wait_above:1", "mean_customers"]
LOSSES = ["p_blocked", "service_level:0.5", "p_join:1", "utilization:2"]


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (psa.ShortestQueue(service_rates=[1, 2], weights=[5, 1], capacity=4, **ON_AND_OFF), LOSSES),
        (
            psa.CommonQueue(service_rates=[1, 2], patience=1, capacity=5, **MILD),
            [*LOSSES, "p_abandon"],
        ),
        (psa.CommonQueue(queues=2, service_scv=0.5, **MILD), ["mean_work"]),
        (psa.LoadBalancer(queues=2, routing="round-robin", buffers=3, **ON_AND_OFF), LOSSES),
    ],
)
def test_a_simulation_agrees_with_the_direct_solver(model, names):
    asked = {"measures": TIMES + names}
    exact = psa.solve(model, 0.6, method="direct", **asked).at(0.6)
    agree(psa.solve(model, 0.6, method="simulation", rtol=0.03, **asked).at(0.6), exact)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (psa.ShortestQueue(service_rates=[1, 2], capacity=4, **ON_AND_OFF), TIMES + LOSSES),
        (psa.LoadBalancer(queues=3, choices=2, service_rate=3, **MILD), TIMES),
    ],
)
def test_the_series_agrees_with_the_direct_solver(model, names):
    series, direct = (
        psa.solve(model, 0.3, measures=names, method=method).at(0.3)
        for method in ("series", "direct")
    )
    agree(series, direct)


def test_drawn_arrivals_have_the_rate_and_the_variance_of_their_law():
    bursts, random = Modulated.of((0, 1, 4), (1.5, 2, 0.5)), np.random.default_rng(1)
    gaps, states = bursts.draw(random, 3.0, 400_000, 1)
    counts = np.bincount((np.cumsum(gaps) / 2).astype(int))[:-1]
    assert counts.mean() == pytest.approx(6, rel=0.02)
    assert counts.var() / 6 == pytest.approx(bursts.dispersion(3.0, np.array([2.0]))[0], rel=0.05)
    assert np.bincount(states) / len(states) == pytest.approx([0, 0.5, 0.5], abs=0.01)


def test_units_and_proportions():
    model = psa.LoadBalancer(
        queues=2, service_time="80ms", burst_rates=[80, 220], burst_durations=["20s", "5s"]
    )
    assert model.burst_durations == (20_000, 5000)
    typed = model.model_copy(update={"burst_rates": ["80/s", "13200/min"]})
    assert typed._arrivals().rates == pytest.approx(model._arrivals().rates)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"burst_rates": [1, 2]}, "burst_durations has 0"),
        ({"burst_rates": [0, 0], "burst_durations": [1, 1]}, "all 0"),
        ({"burst_rates": [1, -1], "burst_durations": [1, 1]}, "burst_rates = -1"),
        ({"burst_rates": [1, 2], "burst_durations": [1, 1e-9]}, "out of scale"),
        ({"burst_rates": [1, 2], "burst_durations": ["1s", "2s"]}, "has a unit"),
    ],
)
def test_bad_bursts_are_refused(fields, message):
    with pytest.raises(psa.InputError, match=message):
        psa.ShortestQueue(queues=2, **fields)


def test_equal_rates_are_no_bursts():
    with pytest.warns(psa.UnusedFieldWarning, match="burst_durations"):
        model = psa.CommonQueue(queues=1, burst_rates=[2, 2], burst_durations=[1, 3])
    assert psa.solve(model, 0.5).at(0.5)["mean_wait"].value == pytest.approx(1)


@pytest.mark.parametrize("traffic", [MILD, {"service_law": "lognormal"}])
def test_formulas_for_plain_traffic_refuse_any_other(traffic):
    with pytest.raises(psa.InputError):
        psa.heavy_traffic(psa.ShortestQueue(queues=2, **traffic))
    for routing in ("choices", "shortest", "round-robin"):
        with pytest.raises(psa.InputError):
            psa.many_hosts(psa.LoadBalancer(queues=4, routing=routing, **traffic), 0.5)
