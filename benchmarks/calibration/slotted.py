"""Slotted queues with random laws, some with a very rare batch."""

from collections.abc import Iterator
from random import Random
from typing import Any

import psa_dist as psa
from benchmarks.calibration.longest_queue import runs, some_loads
from benchmarks.calibration.study import Case


def random_model(random: Random, queues: int) -> Any:
    """The last batch gives every queue some traffic."""
    largest = random.choice([2, 2, 3, 5]) if queues == 2 else 2
    count = random.randint(1, 4)
    batches = [[random.randint(0, largest) for _ in range(queues)] for _ in range(count)]
    batches.append([random.randint(1, largest) for _ in range(queues)])
    chances = [random.uniform(0.02, 0.2) * random.choice([1, 1, 1, 1e-4]) for _ in batches]
    return psa.Slotted(batches=[*batches, [0] * queues], probabilities=[*chances, 1 - sum(chances)])


def cases(random: Random) -> Iterator[Case]:
    while True:
        queues = random.choice([2, 2, 2, 3])
        model = random_model(random, queues)
        most = model._own_load() / sum(chance for _, chance in model._law())
        loads = some_loads(random, queues, min(most, 1.0))
        yield from runs(random, model, loads, range(6, 30))
