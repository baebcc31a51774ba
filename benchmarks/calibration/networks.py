"""Jackson networks of 2 to 4 stations, with feedback, several servers and rates up to 1e4 apart."""

from collections.abc import Iterator
from functools import partial
from random import Random

import numpy as np

import psa_dist as psa
from benchmarks.calibration import exact
from benchmarks.calibration.study import Case, power

_BUSIEST = {2: 0.95, 3: 0.8, 4: 0.65}


def network(random: Random, queues: int, busiest: float, room: int | None = None) -> Case:
    """A line of stations with some further paths. Some of the stations may be slow and quiet."""
    stations = range(queues)
    arrivals = [1.0] + [random.choice([0.0, 0.0, power(random, -2, 0)]) for _ in stations[1:]]
    weights = np.zeros((queues, queues + 1))  # of where a customer goes; the last is out
    for i in stations:
        weights[i] = [
            (j != i) * random.choice([0, 0, random.random() / 2]) for j in range(queues + 1)
        ]
        weights[i, i + 1] = 1.0
        if i + 1 < queues and random.random() < 0.2:
            weights[i, [i + 1, queues]] = power(random, -4, -1), 1.0
    chances = weights / weights.sum(axis=1, keepdims=True)
    visits = np.linalg.solve(np.eye(queues) - chances[:, :-1].T, arrivals)
    servers = random.choices([1, 1, 1, 2, 4], k=queues)
    shares = np.array([random.uniform(0.2, 1) for _ in stations])
    rates = chances * (visits / servers * shares.max() / shares)[:, None]
    exits, transfers, most = rates[:, -1].tolist(), rates[:, :-1].tolist(), room or float("inf")
    model = psa.CustomModel(
        queues=queues,
        servers=servers,
        arrival_rate=lambda n, j: arrivals[j] * (sum(n) < most),
        departure_rate=lambda n, j: exits[j] * min(n[j], servers[j]),
        transfer_rate=lambda n, i, j: transfers[i][j] * min(n[i], servers[i]),
    )
    truth = partial(exact.jackson, busiest, arrivals, exits, transfers, servers, room)
    return Case(model, [busiest], {}, exact=truth)


def cases(random: Random) -> Iterator[Case]:
    while True:
        queues = random.choice([2, 2, 2, 3, 3, 4])
        yield network(random, queues, round(random.uniform(0.1, _BUSIEST[queues]), 2))
