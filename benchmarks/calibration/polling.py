"""Polling systems with every option, mostly of two queues. Half of the runs are starved."""

import warnings
from collections.abc import Iterator
from math import inf
from random import Random

import psa_dist as psa
from benchmarks.calibration.study import Case, starved

SHARES_OF_LIMIT = (0.05, 0.3, 0.5, 0.7, 0.8, 0.9)
FINITE_LOADS = (0.05, 0.5, 0.9, 1.0, 1.5, 3.0)
TRUTH = {"rtol": 1e-11, "max_states": 12_000}


def random_law(random: Random, mean: float) -> dict:
    """Three phases, in no particular order."""
    a, b, c = (random.uniform(1, 4) / mean for _ in range(3))
    first = random.random()
    return {
        "initial": [first, 0, 1 - first],
        "generator": [[-a, a / 2, 0], [0, -b, 0], [c / 4, c / 2, -c]],
    }


def random_fields(random: Random, queues: int = 2) -> dict:
    """Rates differ by up to 10 to 1, and one system in five has a queue with almost no traffic."""

    def each(*choices):
        return [random.choice(choices) for _ in range(queues)]

    def rates():
        return [round(10 ** random.choice([0, 1, random.random()]), 2) for _ in range(queues)]

    fields = {"arrival_rates": rates(), "service_rates": rates()}
    if random.random() < 0.2:
        fields["arrival_rates"][random.randrange(queues)] = random.choice([1e-3, 1e-6])
    options = {
        "discipline": (0.7, each("exhaustive", "gated", 1, 2, 3, 6)),
        "bernoulli": (0.4, each(0.0, 0.3, 0.8, 1.0)),
        "switchover_means": (0.65, each(0.0, 0.01, 0.1, 0.3, 1.0)),
        "service_scv": (0.3, each(1.0, 0.4, 0.5, 3.0)),
        "switchover_scv": (0.3, each(1.0, 0.3, 2.0)),
        "service_laws": (0.1, each(None, random_law(random, 0.5))),
        "switchover_laws": (0.1, each(None, random_law(random, 0.1))),
        "routing": (0.5, random.choice(["random", "longest"])),
        "buffers": (0.4, each(None, 1, 2, 5, 12)),
    }
    return fields | {name: v for name, (chance, v) in options.items() if random.random() < chance}


def loads_for(model) -> list[float]:
    limit = model._load_limit()
    return list(FINITE_LOADS) if limit == inf else [round(x * limit, 6) for x in SHARES_OF_LIMIT]


def cases(random: Random) -> Iterator[Case]:
    while True:
        queues = random.choice([2, 2, 2, 3])
        with warnings.catch_warnings(action="ignore", category=psa.UnusedFieldWarning):
            model = psa.Polling(**random_fields(random, queues))
        if model._load_limit() is None:
            continue
        loads = sorted(random.sample(loads_for(model)[: 6 if queues == 2 else 4], 2))
        options = starved(random, range(4, 70 if queues == 2 else 30), takes_cap=False)
        yield Case(model, loads, options, truth_options=TRUTH)
        # The time limit keeps the study short, and adds runs that a budget has ended.
        options = {"rtol": 10.0 ** -random.randint(3, 9), "max_time": 5}
        yield Case(model, loads, options, truth_options=TRUTH)
