"""The Markov chain of a common queue. Only timelines need it, as the steady state has formulas.

Time runs in mean services of the fastest server. Load 1 is one arrival in that time, so that the
chain also exists while no server is on duty.

With equal servers, the one column is the number of customers. With unequal ones, there is a column
for the busy servers of each class, and a last one for the customers who wait.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from psa_dist.models.weights import Column, LengthWeights
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.systems.chain import Lengths, Move, one_more
from psa_dist.systems.pool import Pool


class CommonLineWeights(LengthWeights):
    def __init__(self, lengths: Lengths, pool: Pool) -> None:
        super().__init__(lengths)
        self._pool = pool

    def occupied(self, c: int) -> Column:
        return np.minimum(self.queues[c], self._pool.sizes[c])

    def queued(self, c: int) -> Column:
        """The one line counts with the first class."""
        return np.maximum(self.total - self._pool.count, 0) * (c == 0)

    def blocked(self) -> Column:
        return self.total >= (self._pool.capacity or np.inf)


@dataclass(frozen=True)
class CommonLineChain:
    pool: Pool
    phases: ClassVar[int] = 1
    rest_phase: ClassVar[int] = 0

    @property
    def lattice(self) -> ByTotal:
        sizes = self.pool.sizes
        return ByTotal((*sizes, None) if sizes[1:] else (self.pool.capacity,))

    def weights(self, lengths: Lengths, phase: int) -> CommonLineWeights:
        return CommonLineWeights(lengths, self.pool)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        pool, state, columns = self.pool, self.weights(lengths, phase), lengths.shape[1]
        unit, waiting = max(host.rate for host in pool.kinds), state.queued(0)
        free, is_admitted = pool.count - state.total + waiting, ~state.blocked()
        for c, (host, size) in enumerate(pool.classes):
            busy = state.occupied(c)
            share = (size - busy) / np.maximum(free, 1)
            yield Move(share * is_admitted, one_more(c, columns), scales=True)
            yield Move(host.rate / unit * busy * (waiting == 0), -one_more(c, columns))
        line, quitting = one_more(columns - 1, columns), 1 / pool.patience if pool.patience else 0
        yield Move(1.0 * (is_admitted & (free == 0)), line, scales=True)
        yield Move((pool.speed + quitting * waiting) / unit * (waiting > 0), -line)
