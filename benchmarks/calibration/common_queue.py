"""The common queue's closed forms, whose only error is rounding."""

from collections.abc import Iterator
from random import Random

import psa_dist as psa
from benchmarks.calibration.study import Case

LOADS = (0.05, 0.3, 0.5, 0.7, 0.9, 0.99)
ON_REQUEST = ("p_wait_above:0.02", "p_sojourn_above:2", "sojourn_quantile:0.9", "p_customers:3")


def cases(random: Random) -> Iterator[Case]:
    while True:
        rates = [random.choice([1.0, 1.5, 10.0]) for _ in range(random.randint(1, 6))]
        for model in (
            psa.CommonQueue(service_rates=rates),
            psa.CommonQueue(queues=random.randint(1, 30), service_rate=rates[0]),
        ):
            measures = [*model.measures, *ON_REQUEST]
            yield Case(model, sorted(random.sample(LOADS, 2)), {"measures": measures})
