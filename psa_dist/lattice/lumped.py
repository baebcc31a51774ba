"""The lattice of identical shortest queues, in tiles. kernels/lumped.py gives the notation.

Under a spread cap T only a window of T coordinates is free, and those below it equal s. `base`
counts the latter. A tile is named by its base and the outer coordinates of its window.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

_MOST_TILE_STATES = 8192  # a tile, its sources and its tables stay in the second-level cache
_MOST_INNER = 12


class Tiles(NamedTuple):
    outer: NDArray[np.int16]  # (tiles, columns), with zeros above the longest queue
    base: Indices

    def take(self, rows: NDArray[np.integer] | NDArray[np.bool_]) -> "Tiles":
        return Tiles(self.outer[rows], self.base[rows])

    def changed(self, rows: Indices, columns: Indices, by: int) -> "Tiles":
        moved = self.take(rows)
        moved.outer[np.arange(len(rows)), columns] += by
        return moved

    @property
    def above(self) -> NDArray[np.int16]:
        """For each outer coordinate, the next one."""
        return np.pad(self.outer[:, 1:], ((0, 0), (0, 1)))


def join(parts: list[Tiles]) -> Tiles:
    return Tiles(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def sequences(s: int, length: int, tops: range, totals: range | None = None) -> NDArray[np.int16]:
    """All rows s >= x[0] >= x[1] >= ... in rank order, with this last entry and this sum."""
    value = np.array(tops)
    total, values, parents = value, [], []
    parent = np.arange(len(value))
    for left in reversed(range(length)):
        if totals is not None:
            fits = (total + left * value < totals.stop) & (total + left * s >= totals.start)
            value, total, parent = value[fits], total[fits], parent[fits]
        values.append(value)
        parents.append(parent)
        if left:
            choices = s + 1 - value
            parent = np.repeat(np.arange(len(value)), choices)
            value = s + 1 + np.arange(len(parent)) - np.cumsum(choices)[parent]
            total = total[parent] + value
    rows = np.empty((len(value), length), np.int16)
    at = np.arange(len(value))
    for column in range(length):
        rows[:, column] = values[-1 - column][at]
        at = parents[-1 - column][at]
    return rows


@lru_cache(maxsize=32)
def _tails(s: int, most: int) -> Indices:
    """[n, low]: how many sequences of n entries come from low..s."""
    return np.array(
        [[comb(s - low + n, n) if low <= s else 0 for low in range(s + 2)] for n in range(most + 1)]
    )


@dataclass(frozen=True)
class LumpedLattice:
    """A level is all states with one length of the longest queue."""

    s: int
    cap: int | None

    @cached_property
    def inner(self) -> int:
        """K, the coordinates within a tile. Two or three outside it fill the layers with tiles."""
        cap = self.cap or 2 * _MOST_INNER
        most = min(max(cap - 3, min(cap - 2, 3), 1), _MOST_INNER)
        return max(k for k in range(1, most + 1) if comb(self.s + k, k) <= _MOST_TILE_STATES)

    @property
    def first_level(self) -> int:
        """The lower levels together form this level's tile with x[K] = 0."""
        return self.inner + 1

    @cached_property
    def tile_sizes(self) -> Indices:
        """By x[K]."""
        return _tails(self.s, self.inner)[-1]

    def depth(self, level: int) -> int:
        """The free coordinates of a level."""
        return min(level, self.cap or level)

    def frontier(self, m: int) -> tuple[int, int]:
        """The last level of hyperplane m and its most longest queues (Blanc 1992, eq. 27)."""
        return (m - 1) // self.s + 1, (m - 1) % self.s + 1

    def states(self, m: int) -> int:
        if m <= 0:
            return m + 1
        level, longest = self.frontier(m)
        depth, s = self.depth(level), self.s
        whole = comb(s + depth, depth) + (level - depth) * comb(s + depth - 1, depth)
        return whole - comb(s - longest - 1 + depth, depth)

    def tiles(self, level: int, tops: range, totals: range | None, columns: int) -> Tiles:
        outer = _window(self.s, self.depth(level) - self.inner, tops, totals)
        padded = np.zeros((len(outer), columns), np.int16)
        padded[:, : outer.shape[1]] = outer
        return Tiles(padded, np.full(len(outer), level - self.depth(level)))

    def keys(self, tiles: Tiles) -> Indices:
        """The rank of each tile among all tiles."""
        columns = tiles.outer.shape[1]
        tails = _tails(self.s, columns)
        rank = tiles.base * tails[columns, 1] + tails[columns, 0]
        for n, column in enumerate(tiles.outer.T, 1):
            rank += (tails[n - 1] * (n > 1) - tails[n]).take(column)
        return rank

    def places(self, tiles: Tiles) -> tuple[Indices, Indices, Indices]:
        """Each tile's level, its count of longest queues, and the sum of its outer coordinates."""
        used = np.maximum(np.count_nonzero(tiles.outer, axis=1), 1)
        top = tiles.outer[np.arange(len(used)), used - 1].astype(np.int64)
        return tiles.base + self.inner + used, top, tiles.outer.sum(axis=1, dtype=np.int64)

    def arrangement(self, tiles: Tiles) -> Indices:
        """The order of tiles in memory: as they appear, and then as the sweep visits them."""
        level, top, total = self.places(tiles)
        return np.lexsort((self.keys(tiles), tiles.outer[:, 0], -total, top, level))

    def fills_window(self, tiles: Tiles) -> NDArray[np.bool_]:
        """Whether the next level lies in a shifted window."""
        return (tiles.outer[:, -1] > 0) & (tiles.outer.shape[1] + self.inner == self.cap)

    def departure_sources(self, tiles: Tiles) -> tuple[Indices, Indices, Tiles]:
        """Row, column and source of each departure from a tile in the same window."""
        below = np.pad(tiles.outer[:, :-1], ((0, 0), (1, 0)), constant_values=self.s)
        rows, columns = np.nonzero(tiles.outer < below)
        return rows, columns, tiles.changed(rows, columns, 1)

    def shifted_sources(self, tiles: Tiles) -> tuple[Indices, Tiles]:
        """Row and source of each departure that empties the next level, in a shifted window."""
        rows = np.flatnonzero(self.fills_window(tiles))
        outer = np.pad(tiles.outer[rows, 1:], ((0, 0), (0, 1)), constant_values=1)
        return rows, Tiles(outer, tiles.base[rows] + 1)

    def departure_targets(self, tiles: Tiles) -> tuple[Indices, Tiles]:
        """The two kinds of departure above, seen from their source."""
        possible = tiles.outer > tiles.above
        shifts = (tiles.base > 0) & (tiles.outer[:, -1] == 1)
        possible[shifts, -1] = False
        rows, columns = np.nonzero(possible)
        some, bound = np.nonzero(np.arange(self.s + 1) >= tiles.outer[shifts, :1])
        shifted = np.flatnonzero(shifts)[some]
        outer = np.column_stack([bound.astype(np.int16), tiles.outer[shifted, :-1]])
        targets = [tiles.changed(rows, columns, -1), Tiles(outer, tiles.base[shifted] - 1)]
        return np.concatenate([rows, shifted]), join(targets)

    def arrival_targets(self, tiles: Tiles) -> Tiles:
        """The tile to whose last state an arrival takes each tile's last state."""
        full = np.count_nonzero(tiles.outer == self.s, axis=1)
        shifts = full == tiles.outer.shape[1]
        targets = tiles.changed(np.arange(len(full)), full - shifts, 1)
        targets.outer[shifts, -1] = 1
        targets.base[shifts] += 1
        return targets

    def arrival_sources(self, tiles: Tiles, lower: bool) -> tuple[Indices, Tiles]:
        """The reverse: the arrival joined a queue that is now shortest (lower), or one longer."""
        column = np.count_nonzero(tiles.outer == self.s, axis=1) - lower
        rows = np.flatnonzero((column >= 0) & (column < tiles.outer.shape[1]))
        rows = rows[(tiles.outer > tiles.above)[rows, column[rows]]]
        sources = tiles.changed(rows, column[rows], -1)
        shifts = (sources.base > 0) & (sources.outer[:, -1] == 0)
        sources.outer[shifts, -1] = self.s
        sources.base[shifts] -= 1
        return rows, sources


_window = lru_cache(maxsize=2)(sequences)  # the levels above the cap repeat one window
