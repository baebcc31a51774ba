"""Where the server goes next.

It passes an empty queue with no switch-over time at once, so a routing names the next stop: a
queue with a customer or with a switch-over time. Arrays have one row for each queue.
"""

from collections.abc import Callable

import numpy as np

from psa_dist.models.weights import Column

# From the queue just left, the lengths and the stops, to each queue's chance of being next.
Routing = Callable[[int, Column, Column], Column]


def cyclic(left: int, lengths: Column, stops: Column) -> Column:
    chosen, passed = np.empty_like(stops), np.ones_like(stops[0])
    for queue in np.roll(range(len(stops)), -1 - left):
        chosen[queue] = passed & stops[queue]
        passed &= ~stops[queue]
    return chosen


def uniform(left: int, lengths: Column, stops: Column) -> Column:
    return stops / np.maximum(stops.sum(axis=0), 1)


def longest(left: int, lengths: Column, stops: Column) -> Column:
    return uniform(left, lengths, stops & (lengths == lengths.max(axis=0)))


ROUTINGS: dict[str, Routing] = {"cyclic": cyclic, "random": uniform, "longest": longest}
