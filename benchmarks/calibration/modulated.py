"""One queue in an environment of 2 to 4 phases, which change at rates from 1 down to 1e-9."""

from collections.abc import Iterator
from functools import partial
from random import Random
from typing import Any

import gmpy2

import psa_dist as psa
from benchmarks.calibration import exact
from benchmarks.calibration.study import Case, power


def environment(random: Random, most: int) -> tuple[list[float], list[float], list[list[float]]]:
    """Each phase's arrival and service rates, and the rates of change. Phase 0 is often usual."""
    phases = range(random.randint(2, most))
    arrive = [1.0] + [random.choice([1.0, power(random, -1, 1.3)]) for _ in phases[1:]]
    serve = [1.0] + [random.choice([1.0, 0.0, power(random, -1, 0.5)]) for _ in phases[1:]]
    fastest = random.uniform(-8, 0)
    switch = [[0.0 for _ in phases] for _ in phases]
    for old in phases:
        for new in phases:
            if new == (old + 1) % len(phases) or (new != old and random.random() < 0.4):
                switch[old][new] = power(random, max(fastest - (1 if old else 5), -9), fastest)
    return arrive, serve, switch


def case(
    load: float,
    arrive: exact.Rate,
    serve: exact.Rate,
    switch: list[list[float]],
    last: int,
    servers: int,
    **fields: Any,
) -> Case:
    """A custom model of one queue. `exact.one_queue` says what the arguments mean."""
    fields |= {
        "arrival_rate": lambda n, j, phase=0: arrive(n[0], phase),
        "departure_rate": lambda n, j, phase=0: serve(n[0], phase),
    }
    if len(switch) > 1:
        fields["phase_rate"] = lambda n, to, phase: switch[phase][to]
    model = psa.CustomModel(queues=1, phases=len(switch), servers=servers, **fields)
    truth = partial(exact.one_queue, load, arrive, serve, switch, last, servers)
    return Case(model, [load], {}, exact=truth)


def _case(random: Random) -> Case:
    arrive, serve, switch = environment(random, 4)
    servers, threshold = random.choice([1, 1, 2, 5]), random.choice([1, 1, 1, 12, 150])
    factor = random.choice([0.6, 1.5])  # on the service, from the threshold on
    with gmpy2.context(precision=400):
        shares = exact.stationary(exact.matrix(switch))
        limit = float(servers * factor * (shares @ serve) / (shares @ arrive))
    return case(
        float(f"{limit * random.uniform(0.05, 0.98):.3g}"),
        lambda n, phase: arrive[phase],
        lambda n, phase: serve[phase] * min(n, servers) * (factor if n >= threshold else 1),
        switch,
        max(servers, threshold),
        servers,
        load_limit=random.choice([None, limit]),
    )


def cases(random: Random) -> Iterator[Case]:
    while True:
        yield _case(random)
