"""Shortest queues with unequal rates, tie-break weights and finite waiting rooms."""

from collections.abc import Iterator
from random import Random

import psa_dist as psa
from benchmarks.calibration.study import Case, starved

TRUTH = {"rtol": 1e-10, "max_states": 150_000}


def cases(random: Random) -> Iterator[Case]:
    while True:
        queues = random.choice([2, 2, 3, 3, 4, 6])
        fastest = random.choice([1.0, 1.5, 3.0, 10.0])
        kinds = (
            [1.0, fastest] if queues > 4 else [1.0, fastest, round(random.uniform(1, fastest), 2)]
        )
        fields = {"service_rates": [1.0, fastest, *random.choices(kinds, k=queues - 2)]}
        if queues <= 4 and random.random() < 0.4:
            fields["weights"] = random.choices([1.0, 3.0, 1e-4], k=queues)
        loads = [0.05, 0.3, 0.6, 0.8, 0.9, 0.97]
        if random.random() < 0.3:
            fields["capacity"] = random.choice([queues, queues + 1, 3 * queues, 25])
            loads += [1.0, 1.5, 5.0]
        model, loads = psa.ShortestQueue(**fields), sorted(random.sample(loads, 2))
        yield Case(model, loads, starved(random, range(8, 14 * queues + 30), True), None, TRUTH)
        options = {"rtol": 10.0 ** -random.randint(3, 10), "max_memory": "450MB"}
        yield Case(model, loads, options, None, TRUTH)
