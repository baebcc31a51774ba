"""The lumped direct solve of load balancers, against solves that share no moves with it."""

from math import inf
from random import Random

import pytest

import psa_dist as psa
from psa_dist.direct import forecast_seconds, solve_directly
from psa_dist.direct.growth import Growth
from psa_dist.direct.lumped.growth import LumpedGrowth
from psa_dist.direct.references import chain_of
from psa_dist.direct.refine import refine
from psa_dist.systems.routing import RULES

NAMES = ["mean_sojourn", "sd_customers", "p_no_wait", "p_blocked", "mean_wasted_servers"]
NAMES += ["correlation:1,2", "correlation:1,3", "p_state:1,0,2,0", "utilization:2", "mean_spread"]
TIMES = ["sd_wait", "sojourn_quantile:0.9", "service_level:1"]


def lumped(pool, load, names, rtol):
    return refine(LumpedGrowth(pool, load, 10**5).stages(rtol / 200), names, rtol, 0, 10**5)


@pytest.mark.parametrize("seed", range(12))
def test_it_gives_what_the_plain_reference_does(seed):
    random = Random(seed)
    fields = {"routing": random.choice([rule for rule in RULES if rule != "round-robin"])}
    if seed % 3:
        fields |= {"service_rates": [1, 2.5, 1, 2.5], "servers": [1, 2, 1, 2]}
    else:
        fields |= {"queues": 4, "transfer_rate": lambda counts, i, j: (i - j) / (1 + counts[0])}
        fields |= {"routing": lambda counts, n: 1 / (1 + n * counts[1])} if seed % 2 else {}
    pool = psa.LoadBalancer(**fields, buffers=random.choice([3, 4]))._description()
    load, names = random.choice([0.3, 0.8, 2]), NAMES + TIMES * (pool.transfer is None)
    plain = refine(Growth(chain_of(pool, load), 10**5, 1e-9).stages(1e-12), names, 1e-9, 0, 10**5)
    for name, (value, error) in lumped(pool, load, names, 1e-6).items():
        truth = pytest.approx(plain[name].value, rel=0, abs=error + plain[name].error, nan_ok=True)
        assert value == truth and not error > 1e-6 * abs(value) + 1e-12, name


@pytest.mark.parametrize(("hosts", "load"), [(6, 0.9), (12, 0.6)])
def test_its_errors_cover_the_shortest_queue(hosts, load):
    pool, names = psa.ShortestQueue(queues=hosts)._description(), ["mean_wait", "sd_customers"]
    truth = solve_directly(pool, load, names, rtol=1e-7)
    for name, (value, error) in lumped(pool, load, names, 1e-3).items():
        assert abs(value - truth[name].value) <= error <= 1e-3 * value


def test_the_direct_method_now_checks_the_series_of_many_hosts():
    model, asked = psa.LoadBalancer(queues=20, routing="choices"), {"measures": "mean_sojourn"}
    (series,), (direct,) = (
        psa.solve(model, 0.4, method=method, **asked).at(0.4).values()
        for method in ("series", "direct")
    )
    assert direct.converged and abs(series.value - direct.value) <= series.error + direct.error
    assert forecast_seconds(model._description(), 0.4, 1e-4) < 5
    assert forecast_seconds(model._description(), 0.95, 1e-4) == inf
