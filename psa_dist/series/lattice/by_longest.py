"""Queue lengths in order of the longest queue, and then of how many are that long."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from math import comb, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psa_dist.series.kernels.ranking import rank_by_longest, ranks_of, rows_of, unrank_by_longest
from psa_dist.series.lattice.base import Lengths, as_table, table_reach


@dataclass(frozen=True)
class ByLongest:
    """The queues of one class are interchangeable, so a row lists them longest first.

    Without `growth`, hyperplane m holds the rows that m customers reach by joining shortest
    queues (Blanc 1992, eq. 27). With it, it holds all rows up to a length of 1 + m growth.
    """

    classes: tuple[int, ...]  # how many queues each has
    spread_cap: int | None = None
    growth: int | None = None
    most_arrivals: int | None = None  # the lattice ends with this hyperplane

    @property
    def queues(self) -> int:
        return sum(self.classes)

    def _window(self, longest: int) -> int:
        return min(longest, self.spread_cap or longest)

    def _up_to(self, longest: int) -> int:
        """The rows in which no queue is longer than this."""
        window = self._window(longest)
        box, smaller = (prod(comb(w + n, n) for n in self.classes) for w in (window, window - 1))
        return box + (longest - window) * (box - smaller)

    def _starts(self, longest: int) -> list[int]:
        """[k]: the first rank with k queues of this length, for k from 1 to queues + 1."""
        counts = _ways(self.classes, self._window(longest))[0][1:]
        return [0, *accumulate(counts, initial=self._up_to(longest - 1) if longest > 1 else 1)]

    def size(self, m: int) -> int:
        if m <= 0:
            return m + 1
        m = min(m, self.most_arrivals or m)
        if self.growth is not None:
            return self._up_to(1 + m * self.growth)
        level, more = divmod(m - 1, self.queues)
        return self._starts(level + 1)[more + 2]

    def rows(self, start: int, stop: int) -> Lengths:
        if self.most_arrivals is not None:
            stop = max(start, min(stop, self.size(self.most_arrivals)))
        reach = table_reach(0)
        while self._up_to(reach) < stop:
            reach *= 2
        return rows_of(unrank_by_longest, range(start, stop), self.queues, *_tables(self, reach))

    def ranks(self, lengths: Lengths) -> NDArray[np.int64]:
        reach = table_reach(int(lengths.max(initial=0)))
        return ranks_of(rank_by_longest, lengths, *_tables(self, reach))


def _multisets(values: int, n: int) -> int:
    return comb(values + n - 1, n) if n else 1


@lru_cache(maxsize=4096)
def _ways(classes: tuple[int, ...], window: int) -> list[list[int]]:
    table = [np.array([1] + [0] * sum(classes), dtype=object)]
    for size in reversed(classes):
        own = np.array([_multisets(window, size - k) for k in range(size + 1)], dtype=object)
        table.insert(0, np.convolve(table[0], own)[: len(table[0])])
    return [row.tolist() for row in table]


@lru_cache(maxsize=32)
def _tables(lattice: ByLongest, reach: int) -> tuple[Any, ...]:
    classes, windows = lattice.classes, range(lattice._window(reach) + 1)
    starts = [[0] * (lattice.queues + 2), *map(lattice._starts, range(1, reach + 1))]
    return (
        np.cumsum([0, *classes]),
        windows[-1],
        as_table(starts),
        as_table([_ways(classes, w) for w in windows]),
        as_table([[_multisets(w, n) for n in range(max(classes) + 1)] for w in windows]),
    )
