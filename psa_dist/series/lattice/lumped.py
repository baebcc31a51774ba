"""The lattice of identical shortest queues, in tiles. kernels/lumped/layout.py has the notation.

Under a spread cap T only a window of T coordinates is free, and those below it equal s. `base`
counts the latter. A tile is named by its base and the outer coordinates of its window.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

_MOST_TILE_STATES = 8192  # a tile, its sources and its tables stay in the second-level cache
_MOST_INNER = 12


class Tiles(NamedTuple):
    outer: NDArray[np.int16]  # (tiles, columns), with zeros above the longest queue
    base: Indices

    def take(self, rows: Indices) -> "Tiles":
        return Tiles(self.outer[rows], self.base[rows])

    @property
    def above(self) -> NDArray[np.int16]:
        """For each outer coordinate, the next one."""
        above = np.zeros_like(self.outer)
        above[:, :-1] = self.outer[:, 1:]
        return above


class Places(NamedTuple):
    """What locates tiles. It follows from a neighbour's without a look at every coordinate."""

    key: Indices  # the rank among all tiles
    level: Indices
    top: Indices  # the number of longest queues
    total: Indices  # of the outer coordinates
    bound: Indices  # x[K], which sets the tile's size

    def take(self, rows: Indices) -> "Places":
        return Places(*(field[rows] for field in self))

    def arrangement(self) -> Indices:
        """From rank order to that in memory: as tiles appear, and then as the sweep visits them."""
        code = self.level
        for field in (self.top, self.total.max() - self.total, self.bound):
            code = code * (field.max() + 1) + field
        return np.argsort(code, kind="stable")


_Table = TypeVar("_Table", Tiles, Places)


def join(parts: list[_Table]) -> _Table:
    return type(parts[0])(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def row_sums(table: NDArray[np.integer] | NDArray[np.bool_]) -> Indices:
    """For short rows this is several times as fast as `sum`."""
    sums: Indices = np.einsum("ij->i", table, dtype=np.int64)
    return sums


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


@lru_cache(maxsize=32)
def _rank_steps(s: int, columns: int) -> Indices:
    """[column, value]: what an outer coordinate adds to its tile's rank."""
    tails = _tails(s, columns)
    return tails[:-1] * (np.arange(columns) > 0)[:, None] - tails[1:]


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

    def places(self, tiles: Tiles) -> Places:
        outer, columns = tiles.outer, tiles.outer.shape[1]
        tails, steps = _tails(self.s, columns), _rank_steps(self.s, columns)
        key = tiles.base * tails[columns, 1] + tails[columns, 0]
        key += row_sums(steps.take(outer + np.arange(columns) * steps.shape[1]))
        used = np.maximum(row_sums(outer > 0), 1)
        top, bound = outer[np.arange(len(used)), used - 1], outer[:, 0]
        level = tiles.base + self.inner + used
        return Places(key, level, top.astype(np.int64), row_sums(outer), bound.astype(np.int64))

    def _moved(
        self, tiles: Tiles, places: Places, rows: Indices, columns: Indices, by: int
    ) -> Places:
        """These tiles with one coordinate changed, which must leave them in their window."""
        key, level, top, total, bound = places.take(rows)
        value, steps = tiles.outer[rows, columns], _rank_steps(self.s, tiles.outer.shape[1])
        at = columns * steps.shape[1] + value
        above_top = columns - (level - tiles.base[rows] - self.first_level)
        top, level = np.where(above_top >= 0, value + by, top), level + (above_top > 0)
        emptied = np.flatnonzero((top == 0) & (columns > 0))
        top[emptied] = tiles.outer[rows[emptied], columns[emptied] - 1]
        level[emptied] -= 1
        key += steps.take(at + by) - steps.take(at)
        return Places(key, level, top, total + by, bound + by * (columns == 0))

    def fills_window(self, tiles: Tiles) -> NDArray[np.bool_]:
        """Whether the next level lies in a shifted window."""
        return (tiles.outer[:, -1] > 0) & (tiles.outer.shape[1] + self.inner == self.cap)

    def departure_sources(self, tiles: Tiles, places: Places) -> tuple[Indices, Indices, Places]:
        """Row, column and source of each departure from a tile in the same window."""
        below = np.insert(tiles.outer[:, :-1], 0, self.s, axis=1)
        columns, rows = np.nonzero((tiles.outer < below).T)  # so that the keys mostly ascend
        return rows, columns, self._moved(tiles, places, rows, columns, 1)

    def shifted_sources(self, tiles: Tiles) -> tuple[Indices, Places]:
        """Row and source of each departure that empties the next level, in a shifted window."""
        rows = np.flatnonzero(self.fills_window(tiles))
        outer = tiles.above[rows]
        outer[:, -1] = 1
        return rows, self.places(Tiles(outer, tiles.base[rows] + 1))

    def departure_targets(self, tiles: Tiles, places: Places) -> tuple[Indices, Places]:
        """The two kinds of departure above, seen from their source."""
        possible = tiles.outer > tiles.above
        shifts = (tiles.base > 0) & (tiles.outer[:, -1] == 1)
        possible[shifts, -1] = False
        rows, columns = np.nonzero(possible)
        some, bound = np.nonzero(np.arange(self.s + 1) >= tiles.outer[shifts, :1])
        shifted = np.flatnonzero(shifts)[some]
        outer = np.column_stack([bound.astype(np.int16), tiles.outer[shifted, :-1]])
        lower = self.places(Tiles(outer, tiles.base[shifted] - 1))
        same = self._moved(tiles, places, rows, columns, -1)
        return np.concatenate([rows, shifted]), join([same, lower])

    def arrival_targets(self, tiles: Tiles, places: Places) -> tuple[Indices, Places]:
        """Row and target of the arrival that leaves each tile, from its fullest state."""
        full = row_sums(tiles.outer == self.s)
        shifts = full == tiles.outer.shape[1]
        rows, shifted = np.flatnonzero(~shifts), np.flatnonzero(shifts)
        outer = tiles.outer[shifted]
        outer[:, -1] = 1
        higher = self.places(Tiles(outer, tiles.base[shifted] + 1))
        same = self._moved(tiles, places, rows, full[rows], 1)
        return np.concatenate([rows, shifted]), join([same, higher])

    def arrival_sources(self, tiles: Tiles, places: Places, lower: bool) -> tuple[Indices, Places]:
        """The reverse: the arrival joined a queue that is now shortest (lower), or one longer."""
        column, last = row_sums(tiles.outer == self.s) - lower, tiles.outer.shape[1] - 1
        rows = np.flatnonzero((column >= 0) & (column <= last))
        rows = rows[(tiles.outer > tiles.above)[rows, column[rows]]]
        shifts = (tiles.base[rows] > 0) & (column[rows] == last) & (tiles.outer[rows, -1] == 1)
        rows, shifted = rows[~shifts], rows[shifts]
        full = Tiles(np.full_like(tiles.outer[shifted], self.s), tiles.base[shifted] - 1)
        same = self._moved(tiles, places, rows, column[rows], -1)
        return np.concatenate([rows, shifted]), join([same, self.places(full)])


_window = lru_cache(maxsize=2)(sequences)  # the levels above the cap repeat one window
