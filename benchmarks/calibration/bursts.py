"""Shortest queues and load balancers under bursts, from mild ones to long overloads."""

from collections.abc import Iterator
from random import Random
from typing import Any

import psa_dist as psa
from benchmarks.calibration.study import Case, power

TRUTH = {"rtol": 1e-8, "max_states": 60_000}
MEASURES = ["mean_customers", "sd_customers", "mean_wait", "sd_wait", "p_no_wait", "mean_sojourn"]
_MOST_BACKLOG = 20  # customers. Beyond it, a true value to eight digits takes minutes.


def bursts(random: Random) -> dict[str, Any]:
    """The first state may be silent, and each may last from a tenth of a service to hundreds."""
    rates = [random.choice([0, 1, 1, 1]), *(1.1 + power(random, -1, 0.7) for _ in range(2))]
    states, scale = random.choice([2, 2, 3]), power(random, -1, 1.5)
    durations = [scale * power(random, -0.5, 1) for _ in range(states)]
    return {"burst_rates": rates[:states], "burst_durations": durations}


def cases(random: Random) -> Iterator[Case]:
    while True:
        fields, kind = bursts(random), random.random()
        if kind < 0.5:
            model = psa.ShortestQueue(queues=random.choice([1, 2, 3, 4]), **fields)
        elif kind < 0.8:
            model = psa.ShortestQueue(service_rates=[1, random.choice([1.5, 4])], **fields)
        else:
            model = psa.LoadBalancer(queues=2, choices=2, replacement=True, **fields)
        loads = sorted(random.sample([0.05, 0.2, 0.35, 0.5, 0.65] + [0.8] * (kind < 0.8), 2))
        options = {"rtol": 10.0 ** -random.randint(3, 6), "measures": MEASURES, "max_time": 3}
        if loads := [load for load in loads if _backlog(model, load) <= _MOST_BACKLOG]:
            yield Case(model, loads, options, None, TRUTH)


def _backlog(model: Any, load: float) -> float:
    """The customers that the overloading spells of one cycle leave behind, on average."""
    pool = model._description()
    spells = zip(pool.arrivals.rates, pool.arrivals.durations, strict=True)
    return pool.speed * sum(max(load * rate - 1, 0) * stay for rate, stay in spells)
