"""The states that count one by one: all of an unusual sum, and a few of some usual ones."""

from collections.abc import Callable, Sequence

import numpy as np

from psa_dist.series.kernels.multiword import Array
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.lumped import LumpedLattice, Tiles, row_sums
from psa_dist.series.sweeps.chain import PerState
from psa_dist.series.sweeps.lumped.sums import AFTER_FIRST_WAIT, is_usual
from psa_dist.series.sweeps.lumped.tile import inner_states

Weights = Callable[[Lengths, int], Callable[[str], PerState]]
_Probes = tuple[Array | int, Array, Array, Array]  # sum, tile, position and weight

_STATES_AT_ONCE = 1 << 16


class _States:
    """Single states of some tiles, picked by tile and position."""

    def __init__(self, lattice: LumpedLattice, tiles: Tiles) -> None:
        self.s, self.tiles, self.sizes = lattice.s, tiles, lattice.tile_sizes[tiles.outer[:, 0]]
        self.x = inner_states(lattice.s, lattice.inner)

    def pick(self, rows: Array, positions: Array) -> tuple[Array, Array]:
        """Tile and position, for those of these sorted positions that each tile has."""
        counts = np.searchsorted(positions, self.sizes[rows])
        row = np.repeat(rows, counts)
        return row, positions[np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)]

    def corrections(self, name: str) -> tuple[Array, Array, Array]:
        """Tile, position and weight of the few states that a usual sum's other weights miss."""
        s, x, (outer, base) = self.s, self.x, self.tiles
        if name == "wasted":  # less the servers that a common queue would leave idle, too
            inside, outside = row_sums(x), row_sums(outer) + s * base
            row, at = self.pick(np.flatnonzero(outside < s), np.flatnonzero(inside < s))
            weight = inside[at] + outside[row] - s
            return row[weight < 0], at[weight < 0], weight[weight < 0]
        if name == "wasting":  # less the states in which nobody waits
            unqueued = (x[:, 0] < s) & ~x[:, 1:].any(axis=1)
            row, at = self.pick(np.flatnonzero(outer[:, 0] == 0), np.flatnonzero(unqueued))
        else:  # "spread_above_one" is all states less those with one uneven coordinate at most
            inside, outside = (row_sums((y > 0) & (y < s)) for y in (x, outer))
            row, at = self.pick(np.flatnonzero(outside <= 1), np.flatnonzero(inside <= 1))
            even = inside[at] + outside[row] <= 1
            row, at = row[even], at[even]
        return row, at, np.full(len(row), -1.0)

    def lengths(self, rows: Array) -> tuple[Array, Array, Lengths]:
        """Tile, position and queue lengths, longest first, of all states in these tiles."""
        row, at = self.pick(rows, np.arange(len(self.x)))
        queues = np.arange(self.s, dtype=np.int16)
        inside = (self.x[:, :, None] > queues).sum(axis=1, dtype=np.int32)
        outside = (self.tiles.outer[rows, :, None] > queues).sum(axis=1, dtype=np.int32)
        outside += self.tiles.base[rows, None]
        return row, at, inside[at] + outside[row - rows[0]]


def list_probes(
    lattice: LumpedLattice, tiles: Tiles, names: Sequence[str], weights: Weights
) -> tuple[Array, Array, Array]:
    """The (position, sum) of each probe, its weight, and where those of each tile end."""
    states, none = _States(lattice, tiles), np.zeros(0, np.int64)
    late = [(k, *states.corrections(n)) for k, n in enumerate(names) if n in AFTER_FIRST_WAIT]
    found = [_sorted([(0, none, none, none), *late])]
    others = [(k, name) for k, name in enumerate(names) if not is_usual(name)]
    if others:
        cuts = np.flatnonzero(np.diff(np.cumsum(states.sizes) // _STATES_AT_ONCE)) + 1
        for rows in np.split(np.arange(len(states.sizes)), cuts):
            row, at, lengths = states.lengths(rows)
            weight_of = weights(lengths, 0)
            each = [(k, np.broadcast_to(weight_of(name), len(row))) for k, name in others]
            found.append(_sorted([(k, row[w != 0], at[w != 0], w[w != 0]) for k, w in each]))
    column, row, at, weight = _sorted(found)
    ends = np.cumsum(np.bincount(row, minlength=len(states.sizes)))
    return np.column_stack([at, column]), weight, ends


def _sorted(parts: Sequence[_Probes]) -> tuple[Array, Array, Array, Array]:
    """Joined in order of tile and position, so that a probe seldom waits for the one before."""
    column = np.concatenate([np.broadcast_to(p[0], len(p[1])) for p in parts], dtype=np.int32)
    row, at = (np.concatenate([part[k] for part in parts], dtype=np.int32) for k in (1, 2))
    weight = np.concatenate([part[3] for part in parts], dtype=np.float64)
    order = np.argsort(row * (at.max(initial=0) + np.int64(1)) + at, kind="stable")
    return column[order], row[order], at[order], weight[order]
