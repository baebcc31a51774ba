"""The longest queue, with rates of up to 10 to 1 and queues with almost no traffic."""

from collections.abc import Iterator
from random import Random
from typing import Any

import psa_dist as psa
from benchmarks.calibration.study import Case, starved

SHARES = {
    1: (0.05, 0.5, 0.9, 0.99),
    2: (0.05, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95),
    3: (0.05, 0.3, 0.5, 0.6),
}
TRUTH = {"max_states": 25_000}


def runs(random: Random, model: Any, loads: list[float], orders: range) -> Iterator[Case]:
    """A starved run, and one that the driver steers."""
    steered = {"rtol": 10.0 ** -random.randint(3, 10), "max_memory": "500MB"}
    for options in (starved(random, orders, takes_cap=False), steered):
        yield Case(model, loads, options, model._direct_spec(), TRUTH)


def some_loads(random: Random, queues: int, limit: float = 1.0) -> list[float]:
    """Loads at which the direct solver is still precise."""
    return sorted(share * limit for share in random.sample(SHARES[queues], 2))


def random_rates(random: Random, queues: int) -> dict[str, list[float]]:
    arrivals = [round(10 ** random.random(), 2) for _ in range(queues)]
    if random.random() < 0.3:
        arrivals[random.randrange(queues)] *= 1e-4
    services = [random.choice([1.0, 1.0, 1.7, 4.0, 10.0]) for _ in range(queues)]
    return {"arrival_rates": arrivals, "service_rates": services}


def cases(random: Random) -> Iterator[Case]:
    while True:
        queues = random.choice([2, 2, 2, 3])
        model = psa.LongestQueue(**random_rates(random, queues))
        yield from runs(random, model, some_loads(random, queues), range(6, 30))
