"""Waiting customers give up: up to 2,000 servers, loads up to 5, and slow phases."""

from collections.abc import Iterator
from functools import partial
from random import Random

import psa_dist as psa
from benchmarks.calibration import exact
from benchmarks.calibration.modulated import case, environment
from benchmarks.calibration.study import Case, power

_LONGEST = 2500  # mean lines, so that the truth is quick


def _far(servers: int, line: float) -> int:
    """A length whose chance is below 1e-40, if the line is at most Poisson with this mean."""
    return int(servers + line + 14 * line**0.5 + 100)


def _built_in(random: Random) -> Case:
    servers, rate = round(power(random, 0, 3.3)), power(random, -2, 2)
    load, patience = power(random, -0.7, 0.7), power(random, -1.5, 1.5) / rate
    last = _far(servers, min(load * servers * rate * patience, 4e5))
    capacity = random.choice([None, None, servers + random.randint(0, 3 * servers)])
    model = psa.CommonQueue(queues=servers, service_rate=rate, patience=patience, capacity=capacity)
    truth = partial(
        exact.common_queue, load, servers, rate, capacity or last, bool(capacity), patience
    )
    return Case(model, [load], {}, exact=truth)


def _custom(random: Random, has_phases: bool) -> Case:
    arrive, serve, switch = environment(random, 3) if has_phases else ([1.0], [1.0], [[0.0]])
    servers = round(power(random, 0, 1.3 if has_phases else 2.5))
    load = servers * power(random, -0.7, 0.7)
    quitting = max(power(random, -2.5, 0.5), load * max(arrive) / _LONGEST)
    last = _far(servers, load * max(arrive) / quitting)
    return case(
        load,
        lambda n, phase: arrive[phase],
        lambda n, phase: serve[phase] * min(n, servers) + quitting * max(n - servers, 0),
        switch,
        last,
        servers,
    )


def cases(random: Random) -> Iterator[Case]:
    while True:
        yield _built_in(random)
        yield _custom(random, has_phases=False)
        yield _custom(random, has_phases=True)
