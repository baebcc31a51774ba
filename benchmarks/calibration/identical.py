"""Identical shortest queues. Half of the runs are starved."""

from collections.abc import Iterator
from random import Random

import psa_dist as psa
from benchmarks.calibration.study import Case, starved

QUEUES = (2, 3, 5, 8, 10, 15, 20, 30)
LOADS = (0.05, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)


def cases(random: Random) -> Iterator[Case]:
    while True:
        queues = random.choice(QUEUES)
        model = psa.ShortestQueue(queues=queues)
        yield Case(model, LOADS, starved(random, range(queues, 16 * queues + 30), takes_cap=True))
        # The memory limit keeps the study short, and adds runs that a budget has ended.
        options = {"rtol": 10.0 ** -random.randint(3, 10), "max_memory": "500MB"}
        yield Case(model, sorted(random.sample(LOADS, 2)), options)
