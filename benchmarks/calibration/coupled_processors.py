"""Coupled processors, with weights from equal to nearly a priority."""

from collections.abc import Iterator
from random import Random

import psa_dist as psa
from benchmarks.calibration.longest_queue import random_rates, runs, some_loads
from benchmarks.calibration.study import Case


def cases(random: Random) -> Iterator[Case]:
    while True:
        queues = random.choice([2, 2, 2, 3])
        weights = [random.choice([1.0, 1.0, 2.5, 10.0, 1000.0]) for _ in range(queues)]
        model = psa.CoupledProcessors(**random_rates(random, queues), weights=weights)
        yield from runs(random, model, some_loads(random, queues), range(6, 30))
