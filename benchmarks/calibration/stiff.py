"""Systems with two time scales, 10 to 10,000 to 1, each asked for a few measures alone."""

from collections.abc import Callable, Iterator
from random import Random
from typing import Any

import psa_dist as psa
from benchmarks.calibration.study import Case

TRUTH = {"max_states": 60_000, "rtol": 1e-9}


def _slow_class(random: Random) -> dict[str, list[float]]:
    """Of the load, the slow customers bring from 0.1% to 30%."""
    speed, share = round(10 ** random.uniform(1, 2)), round(10 ** random.uniform(-3, -0.5), 4)
    return {"arrival_rates": [speed * (1 - share), share], "service_rates": [speed, 1]}


def _coupled(random: Random) -> Any:
    return psa.CoupledProcessors(**_slow_class(random), weights=[random.choice([0.3, 1, 3]), 1])


def _longest(random: Random) -> Any:
    return psa.LongestQueue(**_slow_class(random))


def _shortest(random: Random) -> Any:
    rates = [1, round(10 ** random.uniform(1, 4))]
    return psa.ShortestQueue(service_rates=rates, capacity=random.choice([None, 8, 16, 30]))


def _polling(random: Random) -> Any:
    return psa.Polling(
        arrival_rates=[1, random.choice([0.01, 0.3])],
        service_rates=round(10 ** random.uniform(1, 2)),
        switchover_means=[0.01, random.choice([0.1, 1])],
        switchover_scv=random.choice([1, 4]),
        discipline=["exhaustive", random.choice(["exhaustive", 1])],
    )


def _slow_phase(random: Random) -> Any:
    """A server that now and then slows down for a long time."""
    ending, speed = 10 ** random.uniform(-3, -1), random.choice([0.0, 0.2, 0.6])
    starting = ending * 10 ** random.uniform(-6, -1.5)
    return psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: 1.0,
        departure_rate=lambda n, j, phase: (1.0, speed)[phase],
        phase_rate=lambda n, to, phase: (starting, ending)[phase] * (to != phase),
        load_limit=(ending + speed * starting) / (ending + starting),
    )


MODELS: list[Callable[[Random], Any]] = [_coupled, _longest, _shortest, _polling, _slow_phase]


def few_measures(random: Random, model: Any, most_digits: int) -> dict[str, Any]:
    names = [name for name in model.measures if "service" not in name]  # plain inputs
    return {
        "measures": random.sample(names, 3),
        "rtol": 10.0 ** -random.randint(2, most_digits),
        "max_time": 5,
    }


def cases(random: Random) -> Iterator[Case]:
    while True:
        for make in MODELS:
            model = make(random)
            load = round(random.uniform(0.1, 0.85), 2) * min(model._load_limit() or 1.8, 1.8)
            yield Case(model, [load], few_measures(random, model, 6), model._direct_spec(), TRUTH)
