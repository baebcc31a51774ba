"""Tails, quantiles and single probabilities of shortest queues. Half of the runs are starved."""

from collections.abc import Iterator
from random import Random

import psa_dist as psa
from benchmarks.calibration.study import Case, starved

LOADS = (0.05, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)
RATES = ((1, 2), (1, 5), (1, 2, 2), (2, 3, 4), (1, 1, 3, 3))
TRUTH = {"rtol": 1e-10, "max_states": 60_000}


def _fields(random: Random) -> tuple[dict, int]:
    if random.random() < 0.6:
        queues = random.choice((1, 2, 3, 5, 8, 10))
        fields: dict = {"queues": queues}
    else:
        fields = {"service_rates": random.choice(RATES)}
        queues = len(fields["service_rates"])
    if queues <= 5 and random.random() < 0.25:
        fields["capacity"] = random.randint(queues, 6 * queues)
    return fields, queues


def _measures(random: Random, queues: int, with_work: bool) -> list[str]:
    # Further out, the direct solver rounds its Poisson masses by more than it states.
    times = [round(10 ** random.uniform(-1, 1.5), 1) for _ in range(2)]
    levels = random.sample((0.1, 0.5, 0.9, 0.99, 0.9999), 2)
    shortest, spread = random.choice((0, 1, 3, 12)), random.choice((1, 1, 2, 4))
    state = [shortest + random.randint(0, spread) for _ in range(queues)]
    return [
        *(f"p_{time}_above:{t}" for time in ("wait", "sojourn") for t in times),
        *(f"{time}_quantile:{q}" for time in ("wait", "sojourn") for q in levels),
        *(f"p_work_above:{min(t * queues, 40):g}" for t in times if with_work),
        f"p_customers:{random.randint(0, random.choice((3, 30)) * queues)}",
        f"p_queue_length:{random.randint(1, queues)},{random.choice((0, 1, 2, 3, 5, 8, 30))}",
        f"p_state:{','.join(map(str, state))}",
    ]


def cases(random: Random) -> Iterator[Case]:
    while True:
        fields, queues = _fields(random)
        model = psa.ShortestQueue(**fields)
        with_work = "queues" in fields or random.random() < 0.2  # slow at unequal servers
        options = starved(random, range(queues, 16 * queues + 30), takes_cap=queues > 1)
        if queues <= 8 and random.random() < 0.4:
            options["spread_cap"] = None
        options["measures"] = _measures(random, queues, with_work)
        yield Case(model, sorted(random.sample(LOADS, 3)), options, truth_options=TRUTH)
        options = {"rtol": 10.0 ** -random.randint(3, 7), "max_memory": "800MB", "max_time": 20}
        if queues <= 5 and random.random() < 0.3:
            options["spread_cap"] = None
        options["measures"] = _measures(random, queues, "queues" in fields)
        yield Case(model, sorted(random.sample(LOADS, 2)), options, truth_options=TRUTH)
