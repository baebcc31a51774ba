"""Queue lengths in order of their total, and then with the first queue most significant."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from psa_dist.series.kernels.ranking import rank_by_total, ranks_of, rows_of, unrank_by_total
from psa_dist.series.lattice.base import Lengths, as_table, table_reach

_UNBOUNDED = 1 << 30


@dataclass(frozen=True)
class ByTotal:
    """Hyperplane m holds all rows with at most m customers.

    Moving customers to a later column lowers the rank, as removing them does.
    """

    bounds: tuple[int | None, ...]  # the most customers in each queue, or None

    @property
    def queues(self) -> int:
        return len(self.bounds)

    def size(self, m: int) -> int:
        return _up_to(self.bounds, table_reach(m))[0][m + 1]

    def rows(self, start: int, stop: int) -> Lengths:
        reach = table_reach(0)
        while self.size(reach - 1) < min(stop, self.size(reach)):
            reach *= 2
        stop = max(start, min(stop, self.size(reach)))
        return rows_of(unrank_by_total, range(start, stop), self.queues, _table(self.bounds, reach))

    def ranks(self, lengths: Lengths) -> NDArray[np.int64]:
        bounds = np.array([_UNBOUNDED if b is None else min(b, _UNBOUNDED) for b in self.bounds])
        most = int(np.einsum("ij->i", lengths).max(initial=0))
        return ranks_of(rank_by_total, lengths, bounds, _table(self.bounds, table_reach(most)))


@lru_cache(maxsize=32)
def _up_to(bounds: tuple[int | None, ...], reach: int) -> list[list[int]]:
    table = [[0] + [1] * (reach + 1)]
    for bound in reversed(bounds):
        later, most = table[0], reach if bound is None else bound
        exactly = (later[t + 1] - later[max(t - most, 0)] for t in range(reach + 1))
        table.insert(0, list(accumulate(exactly, initial=0)))
    return table


@lru_cache(maxsize=32)
def _table(bounds: tuple[int | None, ...], reach: int) -> NDArray[np.int64]:
    return as_table(_up_to(bounds, reach))
