"""Small finite systems whose rates span up to eight powers of ten. Their truth is exact."""

from collections.abc import Iterator
from random import Random
from typing import Any

import psa_dist as psa
from benchmarks.calibration.stiff import few_measures
from benchmarks.calibration.study import Case, power


def _polling(random: Random) -> Any:
    return psa.Polling(
        arrival_rates=[power(random, -4, 0), 1],
        service_rates=[power(random, -3, 3) for _ in range(2)],
        switchover_means=[power(random, -2, 5) for _ in range(2)],
        discipline=random.choices(["gated", "exhaustive", 1, 3], k=2),
        buffers=random.choices(range(1, 6), k=2),
    )


def _shortest(random: Random) -> Any:
    rates = [1, power(random, 0, 5), power(random, 0, 3)]
    return psa.ShortestQueue(
        service_rates=rates[: random.randint(2, 3)], capacity=random.randint(3, 10)
    )


def _custom(random: Random) -> Any:
    """One queue in two phases, whose server changes its speed before the buffer is full."""
    width, room = random.choice([0.3, 1, 2, 3]), random.randint(2, 30)
    threshold, factor = random.randint(1, room), power(random, -width, width)
    arrive, serve, change = ([power(random, -width, width) for _ in range(2)] for _ in range(3))
    return psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: arrive[phase] * (n[0] < room),
        departure_rate=lambda n, j, phase: serve[phase] * (factor if n[0] >= threshold else 1.0),
        phase_rate=lambda n, to, phase: change[phase] * (to != phase),
    )


def cases(random: Random) -> Iterator[Case]:
    while True:
        for make in (_polling, _shortest, _custom):
            model, load = make(random), random.choice([0.1, 0.5, 0.9, 2, 10])
            yield Case(model, [load], few_measures(random, model, 8), model._direct_spec())
