"""The weight of each state in the sums over queue lengths.

Interchangeable queues form a class, and are neighbouring columns of the lattice. A sum such as
"length:0" adds over the queues of class 0. Without lumping, each queue is a class of its own.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psa_dist.series.sweeps.chain import PerState

Column = NDArray[Any]


class LengthWeights:
    """Called with "name:1,2" or "name:1=2", it returns what its method name(1, 2) does."""

    def __init__(self, lengths: Column, sizes: Sequence[int] | None = None) -> None:
        self.lengths = lengths
        edges = accumulate(sizes or [1] * lengths.shape[1], initial=0)
        self.classes = [slice(a, b) for a, b in pairwise(edges)]

    def __call__(self, name: str) -> Column:
        method, *numbers = name.replace("=", ",").replace(":", ",").split(",")
        return getattr(self, method)(*map(int, numbers))

    @cached_property
    def queues(self) -> Column:
        """One row for each queue, which numpy reduces far faster than short rows of states."""
        return np.ascontiguousarray(self.lengths.T, np.int64)

    @cached_property
    def total(self) -> Column:
        return self.queues.sum(axis=0)

    @cached_property
    def shortest(self) -> Column:
        return self.queues.min(axis=0)

    @cached_property
    def longest(self) -> Column:
        return self.queues.max(axis=0)

    def empty(self) -> Column:
        return self.total == 0

    def customers(self) -> Column:
        return self.total

    def customers2(self) -> Column:
        return self.total**2

    def length(self, c: int) -> Column:
        return self.queues[self.classes[c]].sum(axis=0)

    def length2(self, c: int) -> Column:
        return (self.queues[self.classes[c]] ** 2).sum(axis=0)

    def product(self, c: int, d: int) -> Column:
        """Over all ordered pairs of two different queues, one from each class."""
        return self.length(c) * self.length(d) - (self.length2(c) if c == d else 0)

    def occupied(self, c: int) -> Column:
        return (self.queues[self.classes[c]] > 0).sum(axis=0)

    def queued(self, c: int) -> Column:
        """The customers who are not in service."""
        return self.length(c) - self.occupied(c)

    def spread(self) -> Column:
        return self.longest - self.shortest

    def spread_above_one(self) -> Column:
        return self.spread() > 1

    def total_is(self, count: int) -> PerState:
        return self.total == count

    def length_is(self, c: int, count: int) -> PerState:
        return (self.queues[self.classes[c]] == count).sum(axis=0)

    def reaches(self, c: int, count: int) -> Column:
        return self.length(c) >= count

    def overshoot(self, c: int, count: int) -> Column:
        return np.maximum(self.length(c) - count + 1, 0)

    def state_is(self, *lengths: int) -> Column:
        """These lengths, longest first within each class, as the lattice lists them."""
        found = self.total == sum(lengths)
        found[found] = (self.lengths[found] == lengths).all(axis=1)
        return found


def state_sum(columns: Sequence[int]) -> str:
    return "state_is=" + ",".join(map(str, columns))
