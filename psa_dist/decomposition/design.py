"""Which small fleets to solve, and in what order. It depends on the rates alone."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, pairwise, product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from psa_dist.decomposition.moments import Classes, deviations, terms

NOISE = 1e-9  # Of a small solve, over the coefficients. It keeps the weights moderate.
_MOST_FLEETS = 72
_SMALL = 30  # A fleet of up to this cost is solved as it is.
_OVERHEAD = 1.0  # Added to each cost.


class Design(NamedTuple):
    """The first fleet has equal servers, and the second decides which shapes are kept.

    Or there is one only, the fleet itself.
    """

    fleets: list[Classes]
    remainders: list[float]  # The part of the fleet's terms that the first k + 1 do not span.


def cost(fleet: Classes) -> float:
    """Its states over those of equal servers, if a shape has queues of three lengths."""
    return float(prod(comb(size + 2, 2) for size in sorted(fleet.sizes)[:-1]))


def is_small(fleet: Classes) -> bool:
    return cost(fleet) <= _SMALL


@lru_cache(maxsize=16)
def design(fleet: Classes) -> Design:
    """Each next fleet is the one that removes the most of the remainder for its cost."""
    if is_small(fleet):
        return Design([fleet], [0.0])
    candidates = list(dict.fromkeys(_candidates(fleet)))
    table = terms([fleet, *candidates])
    table = np.hstack([table, np.zeros((len(table), _MOST_FLEETS))])
    missing, rest = table[0], table[1:]
    costs = _OVERHEAD + np.array([cost(each) for each in candidates])
    chosen = Design([], [])
    for step in range(min(_MOST_FLEETS, len(candidates))):
        lengths = np.einsum("ij,ij->i", rest, rest) + NOISE**2
        gains = np.einsum("ij,j->i", rest, missing) ** 2 / lengths / costs
        # Rounded, so that a near tie falls the same way on every machine.
        best = step if step < 2 else int(np.argmax(gains >= (1 - 1e-6) * gains.max()))
        direction = rest[best].copy()
        direction[-1 - step] = NOISE
        direction /= np.sqrt(lengths[best])
        table -= np.outer(np.einsum("ij,j->i", table, direction), direction)
        rest[best] = 0.0
        chosen.fleets.append(candidates[best])
        chosen.remainders.append(float(np.linalg.norm(missing)))
        if step > 3 and chosen.remainders[-1] < 3 * NOISE:
            break
    return chosen


def _candidates(fleet: Classes) -> Iterator[Classes]:
    queues, logs = fleet.queues, 2 * np.arctanh(deviations([fleet])[0][0].clip(-0.9999, 0.9999))
    low, high = min(logs[0], -0.7 * logs[-1], -0.01), max(logs[-1], -0.7 * logs[0], 0.01)
    rates = np.exp(np.r_[low * np.array([1, 0.7, 0.35]), high * np.array([0.35, 0.7, 1])]).round(9)
    yield Classes((1.0,), (queues,))
    yield Classes((float(rates[0]), 1.0), (1, queues - 1))
    yield fleet
    # One large class, and a few servers at one, two or three other rates.
    for count, most in ((1, min(queues, 40)), (2, 5), (3, 2)):
        for own in combinations(rates, count):
            for sizes in product(range(1, most + 1), repeat=count):
                if sum(sizes) < queues and len({*own, 1.0}) > count:
                    yield Classes.of([*own, 1.0], [*sizes, queues - sum(sizes)])
    # For rates far apart: the fleet itself, with like servers merged into a few classes.
    servers = np.repeat(logs, fleet.sizes)
    for count, places in ((1, 30), (2, 10), (3, 8)):
        cuts = {queues * k // places for k in range(places)} | {*np.cumsum(fleet.sizes[:-1])[:3]}
        for inner in combinations(sorted(cuts - {0}), count):
            groups = [servers[a:b] for a, b in pairwise([0, *inner, queues])]
            means, sizes = np.array([g.sum() / len(g) for g in groups]), (*map(len, groups),)
            if np.diff(means).min() > 1e-6:
                for stretch in (1.0, 1.1):
                    yield Classes.of(np.exp(means * stretch).round(9), sizes)
