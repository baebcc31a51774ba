"""A fleet as a point in the space of products of its moments.

Up to the unit of time, a measure is a symmetric function of the servers' deviations
`u = (rate - g) / (rate + g)`, where `g` makes them add up to 0. So it is a power series in the
moments `m_k = mean(u**k)`, `k >= 2`. The map from rate to `u` takes the half-plane in which the
chain makes sense to the unit disc, so the coefficients neither grow nor fall much. A measure of one
server, or of two, is a power series in their own `u` as well.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from math import sqrt
from typing import NamedTuple

import numpy as np

_DEGREES = 14, 14, 10  # Of the series of a measure of no server, of one, and of two.


class Classes(NamedTuple):
    """Servers by class, from the slowest to the fastest."""

    rates: tuple[float, ...]
    sizes: tuple[int, ...]

    @classmethod
    def of(cls, rates: Sequence[float], sizes: Sequence[int]) -> "Classes":
        return cls(*zip(*sorted(zip(map(float, rates), map(int, sizes), strict=True)), strict=True))

    @property
    def queues(self) -> int:
        return sum(self.sizes)


def deviations(fleets: Sequence[Classes]) -> tuple[np.ndarray, np.ndarray]:
    """Each class's `u` and its share of the servers, with a row for each fleet."""
    logs, shares = np.zeros((2, len(fleets), max(len(fleet.sizes) for fleet in fleets)))
    for row, (rates, sizes) in enumerate(fleets):
        logs[row, : len(sizes)], shares[row, : len(sizes)] = rates, sizes
    logs = np.log(np.where(shares > 0, logs, 1.0))
    shares /= shares.sum(axis=1, keepdims=True)
    low, high = logs.min(axis=1, keepdims=True), logs.max(axis=1, keepdims=True)
    for _ in range(60):
        middle = (low + high) / 2
        found = np.tanh((logs - middle) / 2)
        is_low = (found * shares).sum(axis=1, keepdims=True) > 0
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return found, shares


@cache
def _products() -> list[tuple[int, ...]]:
    """The orders of the moments in each product. A product comes after all that divide it."""
    found: list[tuple[int, ...]] = [()]
    for orders in found:
        found += [
            (*orders, k) for k in range(max(orders, default=2), _DEGREES[0] - sum(orders) + 1)
        ]
    return found


def tags(classes: Classes, count: int) -> list[tuple[int, ...]]:
    """The ways to pick no server, one or two, by their classes."""
    picks = combinations_with_replacement(range(len(classes.sizes)), count)
    return [pick for pick in picks if all(pick.count(c) <= classes.sizes[c] for c in pick)]


def terms(fleets: Sequence[Classes], count: int = 0) -> np.ndarray:
    """The terms of the series, with a row for each of each fleet's `tags`.

    Empirical: with each moment taken `sqrt(queues)` times, the coefficients are of one size.
    """
    (u, shares), degree = deviations(fleets), _DEGREES[count]
    scale = sqrt(fleets[0].queues)
    moments = [scale * (shares * u**k).sum(axis=1) for k in range(degree + 1)]
    columns: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(fleets))}
    for orders in _products()[1:]:
        if sum(orders) <= degree:
            columns[orders] = columns[orders[:-1]] * moments[orders[-1]]
    products = np.stack(list(columns.values()), axis=1)
    if count == 0:
        return products
    picked = np.array([(k, *tag) for k, fleet in enumerate(fleets) for tag in tags(fleet, count)])
    products, own = products[picked[:, 0]], u[picked[:, :1], picked[:, 1:]]
    room = degree - np.array([sum(orders) for orders in columns])
    parts = []
    for powers in combinations_with_replacement(range(degree + 1), count):
        factor = ((own**powers).prod(axis=1) + (own ** powers[::-1]).prod(axis=1)) / 2
        parts.append(products[:, room >= sum(powers)] * factor[:, None])
    return np.hstack(parts)
