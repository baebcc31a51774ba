"""The simulated timeline and the chain share nothing but the formulas, so each checks the other."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import psa_dist as psa

pytestmark = pytest.mark.filterwarnings("error")
ROUGH = {"rtol": 0.2, "atol": 0.05, "steady": False}
SLOW = pytest.mark.cluster
TIMES = [
    "mean_customers",
    "mean_waiting",
    "mean_wait",
    "sd_sojourn",
    "service_level:0.4",
    "p_no_wait",
]
ROWS = pd.DataFrame({"arrival_rate": [20, 34, 12], "service_time": [0.2, 0.15, 0.3]})
BURSTS = {"burst_rates": [1, 3], "burst_durations": [1, 0.4]}
OF_LINE = ["p_abandon", "p_blocked", "sojourn_quantile:0.9", "utilization:1", "p_sojourn_above:1"]


@pytest.mark.parametrize(
    ("model", "asked", "more"),
    [
        (
            psa.CommonQueue(queues=1, patience=1, capacity=12, **BURSTS),
            {"table": ROWS.assign(servers=[6, 2, 4], patience=[1, 2, 0.5])},
            OF_LINE,
        ),
        pytest.param(
            psa.LoadBalancer(service_rates=[4, 9], servers=[2, 1], buffers=7, routing="choices"),
            {"arrival_rates": [10, 22, 12], "start": "periodic"},
            ["p_blocked", "p_join:2", "utilization:1", "mean_queue_length:2"],
            marks=SLOW,
        ),
        pytest.param(
            psa.ShortestQueue(queues=5), {"table": ROWS, "start": "steady"}, ["p_empty"], marks=SLOW
        ),
    ],
)
def test_it_agrees_with_the_chain(model, asked, more):
    asked = asked | {"interval": 1, "measures": TIMES + more}
    exact = psa.timeline(model, **asked, steady=False)
    found = psa.timeline(model, **asked, **ROUGH, method="simulation")
    assert (found.method == "simulation").all() and (exact.method == "direct").all()
    assert (abs(found.value - exact.value) <= found.error + exact.error).all()


def test_lognormal_services_at_ample_servers():
    """The mean number present is the arrival rate times the integral of the service's tail."""
    model = psa.CommonQueue(queues=200, service_law="lognormal", service_scv=1.5)
    found = psa.timeline(
        model, arrival_rates=[30, 0], interval=1, measures="mean_customers", **ROUGH
    )
    deviation, times = np.sqrt(np.log(2.5)), (np.arange(20_000) + 0.5) / 10_000
    served = np.cumsum(lognorm.sf(times, deviation, scale=np.exp(-(deviation**2) / 2))) / 10_000
    first, second = served.reshape(2, -1).mean(axis=1)
    assert (abs(found.value - [[30 * first], [30 * (second - first)]]) <= found.error).all()
    assert (found.method == "simulation").all()


def test_a_shared_host_has_one_sojourn_for_any_law():
    model = psa.LoadBalancer(queues=2, routing="random", discipline="sharing", service_scv=0)
    asked = {"interval": 40, "start": "steady", "measures": ["mean_sojourn", "mean_wait"]}
    found = psa.timeline(model, [0.5, 0.5], **asked, **ROUGH).isel(interval=0)
    assert (abs(found.value - [2, 1]) <= found.error).all()


@SLOW
def test_a_seed_fixes_it_on_any_number_of_workers():
    model = psa.LoadBalancer(queues=3, routing="round-robin")
    asked = {"loads": [0.9], "interval": 100, "measures": "mean_wait"} | ROUGH
    first, second = (psa.timeline(model, **asked, workers=count) for count in (1, 2))
    assert first.identical(second) and first.converged.all()


@SLOW
def test_a_chain_that_is_too_large_is_simulated():
    model = psa.LoadBalancer(queues=40, routing="random")
    asked = {"loads": [1.2, 0.5], "interval": 10, "measures": "mean_wait"}
    found = psa.timeline(model, **asked, rtol=0.02, max_memory="250MB", steady=False)
    alone = psa.timeline(psa.CommonQueue(queues=1), **asked)
    assert (found.method == "simulation").all()
    assert (abs(found.value - alone.value) <= found.error).all()
