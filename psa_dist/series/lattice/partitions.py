"""Queue lengths in order of their total, with interchangeable queues sorted."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from psa_dist.series.kernels.ranking import rank_partitions, ranks_of, rows_of, unrank_partitions
from psa_dist.series.lattice.base import Lengths, as_table, table_reach

_SATURATED = 1 << 61


@dataclass(frozen=True)
class Partitions:
    """Hyperplane m holds all rows with at most m customers. A class lists its longest first."""

    classes: tuple[int, ...]  # how many queues each has
    bounds: tuple[int | None, ...]  # the most customers in each queue of a class, or None

    @property
    def queues(self) -> int:
        return sum(self.classes)

    def size(self, m: int) -> int:
        return _up_to(self, table_reach(m))[m + 1]

    def rows(self, start: int, stop: int) -> Lengths:
        reach = table_reach(0)
        while self.size(reach - 1) < min(stop, self.size(reach)):
            reach *= 2
        stop = max(start, min(stop, self.size(reach)))
        return rows_of(unrank_partitions, range(start, stop), self.queues, *_tables(self, reach))

    def ranks(self, lengths: Lengths) -> NDArray[np.int64]:
        most = int(np.einsum("ij->i", lengths).max(initial=0))
        return ranks_of(rank_partitions, lengths, *_tables(self, table_reach(most)))


@lru_cache(maxsize=32)
def _up_to(lattice: Partitions, reach: int) -> list[int]:
    """[t + 1] counts the rows of at most t customers, by a product of Gaussian binomials."""
    exactly = [1] + [0] * reach
    for size, bound in zip(lattice.classes, lattice.bounds, strict=True):
        for k in range(1, min(size, reach) + 1):
            for t in range(k, reach + 1):
                exactly[t] += exactly[t - k]
            for t in range(reach, bound + k - 1, -1) if bound else ():
                exactly[t] -= exactly[t - (bound or 0) - k]
    return list(accumulate(exactly, initial=0))


@lru_cache(maxsize=4)
def _tables(lattice: Partitions, reach: int) -> tuple[NDArray[np.int64], ...]:
    bounds = np.repeat([min(bound or reach, reach) for bound in lattice.bounds], lattice.classes)
    ends = set(accumulate(lattice.classes))
    ways = np.zeros((lattice.queues + 1, bounds.max() + 2, reach + 1), np.int64)
    ways[-1, :, 0] = 1
    for j in reversed(range(lattice.queues)):
        for n in range(bounds.max() + 1):
            ways[j, n + 1] = ways[j, n]
            if n <= bounds[j]:
                ways[j, n + 1, n:] += ways[j + 1, -1 if j + 1 in ends else n + 1, : reach + 1 - n]
                np.minimum(ways[j, n + 1], _SATURATED, out=ways[j, n + 1])
    return bounds, as_table(_up_to(lattice, reach)), ways
