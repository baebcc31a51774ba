"""A bounding chain on finitely many levels, in the form that the compiled loops take."""

from collections.abc import Sequence

import numpy as np

from psa_dist.proof import kernels
from psa_dist.proof.certificate import BoundingChain, Moves


def excess_of(shapes: np.ndarray) -> np.ndarray:
    """The customers of each shape at level 0."""
    return shapes @ np.arange(shapes.shape[1])


class Grid:
    """The states up to `levels - 1`, where an arrival that would raise the level is left out.

    With `levels=None` it is the chain of the shapes alone, as they move while no queue is empty.
    States with the same number of customers form a group. For the shapes alone, that number is
    only known modulo the number of queues.
    """

    def __init__(self, chain: BoundingChain, load: float, levels: int | None) -> None:
        queues, excess = chain.queues, excess_of(chain.shapes)
        self.arrival_rate = queues * load
        self.moves = _table(chain.moves, self.arrival_rate, len(excess), levels is None)
        self.customers = excess[:, None] + queues * np.arange(levels or 1)
        self.group = (self.customers if levels else self.customers % queues).astype(np.int32)
        self.groups = int(self.group.max()) + 1
        leaving = np.zeros(self.group.shape)
        kernels.add_rates(self.moves, leaving)
        self.stay = 1 / leaving
        self._blocked = chain.moves[0].rise > 0 if levels else None

    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Each state's rates into the next group and into the one before."""
        up = np.full(self.group.shape, self.arrival_rate)
        if self._blocked is not None:
            up[self._blocked, -1] = 0.0
        return up, np.maximum(1 / self.stay - up, 0.0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each group."""
        return np.bincount(self.group.ravel(), values.ravel(), self.groups)


def _table(
    kinds: Sequence[Moves], arrival_rate: float, shapes: int, has_no_levels: bool
) -> kernels.BoundingMoves:
    counts = np.zeros(shapes + 1, np.int64)
    for kind in kinds:
        counts[kind.source + 1] += 1
    starts = np.cumsum(counts)
    types = np.int32, np.int8, np.int8, np.float64
    table = kernels.BoundingMoves(starts, *(np.zeros(starts[-1], each) for each in types))
    free = starts[:-1].copy()
    for kind in kinds:
        places = free[kind.source]
        free[kind.source] += 1
        table.target[places] = kind.target
        table.rate[places] = arrival_rate if kind.servers is None else kind.servers
        if not has_no_levels:
            table.rise[places], table.first_level[places] = kind.rise, kind.first_level
    return table
