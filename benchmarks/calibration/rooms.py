"""Finite rooms of up to 2,000, at loads from 0.1 to 10: also with slow phases, and shared."""

from collections.abc import Iterator
from functools import partial
from random import Random

import psa_dist as psa
from benchmarks.calibration import exact
from benchmarks.calibration.modulated import case, environment
from benchmarks.calibration.networks import network
from benchmarks.calibration.study import Case, power


def _built_in(random: Random) -> Case:
    servers, rate = round(power(random, 0, 3)), power(random, -2, 2)
    room, load = servers + random.choice([0, round(power(random, 0, 3))]), power(random, -1, 1)
    model = psa.CommonQueue(queues=servers, service_rate=rate, capacity=room)
    truth = partial(exact.common_queue, load, servers, rate, room, True, None)
    return Case(model, [load], {}, exact=truth)


def _one_buffer(random: Random) -> Case:
    """One polled or shortest queue is M/M/1/K."""
    room, rate, load = round(power(random, 0.3, 2.7)), power(random, -2, 2), power(random, -1, 1)
    model = random.choice(
        [
            psa.Polling(arrival_rates=[1], service_rates=rate, buffers=room),
            psa.ShortestQueue(service_rates=[rate], capacity=room),
        ]
    )
    return Case(
        model, [load], {}, exact=partial(exact.common_queue, load, 1, rate, room, True, None)
    )


def _custom(random: Random, has_phases: bool) -> Case:
    """The servers change their speed before the room is full, so there may be two bulks."""
    arrive, serve, switch = environment(random, 3) if has_phases else ([1.0], [1.0], [[0.0]])
    servers = round(power(random, 0, 1.5))
    room = servers + round(power(random, 0, 3.3))
    threshold, factor = random.randint(1, room), random.choice([1.0, power(random, -1, 1)])
    return case(
        servers * power(random, -1, 1),
        lambda n, phase: arrive[phase] * (n < room),
        lambda n, phase: serve[phase] * min(n, servers) * (factor if n >= threshold else 1),
        switch,
        room,
        servers,
    )


def _shared(random: Random) -> Case:
    queues = random.choice([2, 2, 3])
    room = random.randint(2, 100 if queues == 2 else 25)
    return network(random, queues, power(random, -0.7, 0.7), room)


def cases(random: Random) -> Iterator[Case]:
    while True:
        yield _built_in(random)
        yield _one_buffer(random)
        yield _custom(random, has_phases=False)
        yield _custom(random, has_phases=True)
        yield _shared(random)
