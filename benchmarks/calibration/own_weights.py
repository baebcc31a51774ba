"""A user's own weights that grow exponentially or begin late, at independent single queues.

The truth is a sum over each queue's birth-death law. Cases with an infinite mean are included:
any finite result that converges for them is wrong.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate
from math import inf, log, prod
from operator import mul
from random import Random
from typing import NamedTuple

import gmpy2
from gmpy2 import mpfr

import psa_dist as psa
from benchmarks.calibration.study import Case, power

_LONGEST = 3000


class Queue(NamedTuple):
    """Its arrival rate at load 1, and its servers, each of rate 1."""

    arriving: float
    servers: int

    def mean(self, load: float, weight: Callable[[int], float], growth: float = 1.0) -> float:
        """Of weight(n) growth^n."""
        if load * self.arriving * growth >= self.servers:
            return inf
        with gmpy2.context(precision=200):
            rises = (mpfr(load) * self.arriving / min(n, self.servers) for n in range(1, _LONGEST))
            masses = list(accumulate(rises, mul, initial=mpfr(1)))
            terms = (weight(n) * mass * mpfr(growth) ** n for n, mass in enumerate(masses))
            return float(sum(terms) / sum(masses))


Weighted = tuple[Callable[[tuple[int, ...]], float], Callable[[], float]]


def exponential(random: Random, queues: list[Queue], load: float) -> Weighted:
    """In one queue or in all, on either side of the point where the mean turns infinite."""
    among = random.choice([[0], list(range(len(queues)))])
    busiest = max(load * queues[j].arriving / queues[j].servers for j in among)
    growth = max(random.choice([0.6, 0.75, 0.9, 1.05, 1.3, 2.0]) / busiest, 1.02)
    size, slope = random.choice([1.0, 1e-3, 1e-9]), random.choice([0, 100])

    def exact() -> float:
        means = (queues[j].mean(load, lambda n: 1, growth) for j in among)
        return size * prod(means) + slope * queues[0].mean(load, float)

    return lambda n: size * growth ** sum(n[j] for j in among) + slope * n[0], exact


def late(random: Random, queues: list[Queue], load: float) -> Weighted:
    """A step or a ramp that is rarely reached, and so high that it adds 0.001% to 100% or more."""
    j, degree = random.randrange(len(queues)), random.choice([0, 0, 1, 3])
    start = round(random.uniform(4, 16) / -log(load * queues[j].arriving / queues[j].servers, 10))

    def shape(n: int) -> float:
        return (n >= start) * (n - start + 1) ** degree

    size = random.choice([-1, 1, 1]) * power(random, -5, 0.5) / queues[j].mean(load, shape)

    def exact() -> float:
        return sum(each.mean(load, float) for each in queues) + size * queues[j].mean(load, shape)

    return lambda n: sum(n) + size * shape(n[j]), exact


def steep(random: Random, queues: list[Queue], load: float) -> Weighted:
    """A high moment, most of which lies far out."""
    degree = random.choice([4, 8, 16])
    return lambda n: n[0] ** degree, lambda: queues[0].mean(load, lambda n: n**degree)


def _model(queues: list[Queue], weight: Callable[[tuple[int, ...]], float]) -> psa.CustomModel:
    arriving, servers = zip(*queues, strict=True)
    return psa.CustomModel(
        queues=len(queues),
        arrival_rate=lambda n, j: arriving[j],
        departure_rate=lambda n, j: min(n[j], servers[j]),
        own_measures={"own": weight},
        load_limit=1.0,
    )


def _named(exact: Callable[[], float]) -> dict[str, float]:
    return {"own": exact()}


def cases(random: Random) -> Iterator[Case]:
    while True:
        count, servers = random.choice([1, 1, 2, 2, 3]), random.choice([1, 1, 3])
        shares = [1.0, *(random.uniform(0.3, 1) for _ in range(count - 1))]
        queues = [Queue(servers * share, servers) for share in shares]
        load = random.uniform(0.1, (0.9, 0.7, 0.45)[count - 1])
        weight, exact = random.choice([exponential, exponential, late, late, steep])(
            random, queues, load
        )
        yield Case(
            _model(queues, weight), [load], {"measures": "own"}, exact=partial(_named, exact)
        )
