"""Custom models with unknown limits: late rules, staircases, impatience, buffers and phases."""

from collections.abc import Iterator
from math import inf
from random import Random
from typing import Any

import psa_dist as psa
from benchmarks.calibration.longest_queue import random_rates, runs, some_loads
from benchmarks.calibration.study import Case
from psa_dist.series.driver.limit import settled


def late_rule(random: Random) -> Any:
    length, factor = random.choice([3, 8, 15, 30, 60]), random.choice([0.7, 1.1, 2.0])
    return psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: 1.0,
        departure_rate=lambda n, j: factor if n[0] > length else 1.0,
        own_measures={"capped": lambda n: min(n[0], 12)},
    )


def staircase(random: Random) -> Any:
    width, servers = random.choice([1, 3, 10, 25]), random.choice([2, 4, 10**9])
    return psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: 1.0,
        departure_rate=lambda n, j: min(1 + n[0] // width, servers),
    )


def helping(random: Random) -> Any:
    """Each server speeds up while the other queue is empty. Customers may also give up."""
    arrivals, services = random_rates(random, 2).values()
    boost, impatience = random.choice([1.0, 1.3, 3.0]), random.choice([0, 0, 0.2])
    buffer = random.choice([inf, inf, 1, 6, 20])
    return psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: arrivals[j] * (j == 0 or n[1] < buffer),
        departure_rate=lambda n, j: services[j] * (1 if n[1 - j] else boost) + impatience * n[j],
    )


def breakdowns(random: Random) -> Any:
    """The server is down in phase 1."""
    failure, repair = random.choice([0.01, 0.3]), random.choice([0.2, 1.0, 10.0])
    return psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: 1.0 + phase,
        departure_rate=lambda n, j, phase: 1.0 - phase,
        phase_rate=lambda n, to, phase: failure if to else repair,
        own_measures={"down": lambda n, phase: phase},
    )


def cases(random: Random) -> Iterator[Case]:
    while True:
        model = random.choice([late_rule, staircase, helping, helping, breakdowns])(random)
        limit = settled(model._series(), model._loads()).limit
        loads = some_loads(random, model.queues, min(limit.safe, 4 * limit.unit_load))
        yield from runs(random, model, loads, range(4, 200 // model.queues))
