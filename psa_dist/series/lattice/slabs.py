"""Shards of the lumped lattice: ranges of the leading queue's length, cut into slabs.

Small levels share a shard. A large one is cut by the sum of the outer coordinates: a transition
changes that sum by one, so only a slab's faces travel, and only to the next slab. A slab that is
one layer thick and still too large is cut by the number of longest queues.

A level also takes departures from the next one, at the same sum. Thin slabs let a worker hold about
the same sums of every level, so that those stay at home.

In the exact lattice, a level waits for nearly all of the next, and hands arrivals back to it from
its very last state. So its last few layers are shards of their own: an arrival takes a hyperplane
to cross each, and the next level can run that far ahead.
"""

from bisect import bisect_right
from functools import lru_cache
from itertools import pairwise
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psa_dist.series.lattice.lumped import Indices, LumpedLattice, Places, Tiles, join

_MERGED_SHARE = 6  # levels share a shard up to this part of its size
_LAST_LAYERS = 4  # and up to four times as many in a level of many slabs
_SLABS, _THINNEST = 12, 8  # a level has this many, but none of less than this part of a shard


class Slab(NamedTuple):
    levels: range
    tops: range  # numbers of longest queues
    totals: range | None  # sums of the outer coordinates; None for whole levels
    stop: int | None = None  # whole levels leave the last one's layers from this sum on to others
    born: int = 0  # its first hyperplane


@lru_cache(maxsize=256)
def census(lattice: LumpedLattice, depth: int, of_tiles: bool = False) -> NDArray[np.float64]:
    """[top, total]: the states, or the tiles, in a window of this depth. Exact below 2^53."""
    s = lattice.s
    if depth == lattice.first_level:
        return np.diag(np.ones(s + 1) if of_tiles else lattice.tile_sizes[:-1].astype(float))
    at_least = np.cumsum(census(lattice, depth - 1, of_tiles)[::-1], axis=0)[::-1]
    counts = np.zeros((s + 1, at_least.shape[1] + s))
    for top in range(1, s + 1):
        counts[top, top : top + at_least.shape[1]] = at_least[top]
    return counts


def _cut(counts: NDArray[np.float64], most: int, singles: int = 0) -> list[range]:
    """Consecutive non-empty ranges with about equal counts, of about `most` each at most.

    The last `singles` entries stand alone.
    """
    used = np.flatnonzero(counts)
    middles = np.cumsum(counts[used]) - counts[used] / 2
    piece = middles * -(-counts.sum() // most) // counts.sum()
    is_start = (np.diff(piece, prepend=-1) > 0) | (np.arange(len(used)) >= len(used) - singles)
    return [range(a, b) for a, b in pairwise([*used[is_start].tolist(), int(used[-1]) + 1])]


class Slabs:
    """The shards in order. They are listed as far as they are asked for, and never change."""

    def __init__(self, lattice: LumpedLattice, shard_states: int) -> None:
        self.lattice, self._most = lattice, shard_states
        self._slabs: list[Slab] = []
        self._first_levels: list[int] = []
        self._lock = Lock()

    def __getitem__(self, shard: int) -> Slab:
        with self._lock:
            while shard >= len(self._slabs):
                self._list_more()
        return self._slabs[shard]

    def through(self, level: int) -> int:
        """The number of shards that begin at or below this level."""
        with self._lock:
            while not self._slabs or self._slabs[-1].levels[-1] < level:
                self._list_more()
            return bisect_right(self._first_levels, level)

    def _list_more(self) -> None:
        lattice, s = self.lattice, self.lattice.s
        level = self._slabs[-1].levels.stop if self._slabs else lattice.first_level
        before = lattice.states((level - 1) * s) if self._slabs else 0
        found = self._from(level, before)
        self._slabs += [slab._replace(born=self._birth(slab)) for slab in found]
        self._first_levels += [slab.levels.start for slab in found]

    def _from(self, level: int, before: int) -> list[Slab]:
        """The next slabs, which begin at this level. So many states lie before it."""
        lattice, s = self.lattice, self.lattice.s
        # The first levels have few tiles to a layer, and fill the SIMD lanes only together.
        merged = self._most // (_MERGED_SHARE if self._slabs or lattice.cap else 2)
        if lattice.states(level * s) - before > (self._most if lattice.cap else merged):
            share = int(self.counts(level).sum()) // _SLABS
            return self._cut_level(level, min(max(share, self._most // _THINNEST, 1), self._most))
        more = range(level, level + self._most)
        fit = bisect_right(more, before + merged, key=lambda n: lattice.states(n * s))
        return self._merge(more[: max(fit, 1)])

    def _birth(self, slab: Slab) -> int:
        """A slab has states with its least number of longest queues."""
        level = slab.levels.start
        top = max(slab.tops.start, level > self.lattice.first_level)
        return (level - 1) * self.lattice.s + top if top else 0

    def _cut_level(self, level: int, size: int) -> list[Slab]:
        counts = self.counts(level)
        singles = min(max(int(counts.sum()) // (4 * self._most), _LAST_LAYERS), 4 * _LAST_LAYERS)
        return [
            Slab(range(level, level + 1), tops, totals)
            for totals in _cut(counts.sum(axis=0), size, 0 if self.lattice.cap else singles)
            for tops in _cut(counts[:, totals].sum(axis=1), 3 * self._most // 2)
        ]

    def _merge(self, levels: range) -> list[Slab]:
        lattice, s, last = self.lattice, self.lattice.s, levels[-1]
        following = lattice.states((last + 1) * s) - lattice.states(last * s)
        if lattice.cap or following <= self._most // _MERGED_SHARE:
            return [Slab(levels, range(s + 1), None)]
        end = s * (last - lattice.inner) + 1
        stop = max(end - _LAST_LAYERS, end - s + 1)
        layers = [
            Slab(levels[-1:], range(s + 1 - end + total, s + 1), range(total, total + 1))
            for total in range(stop, end)
        ]
        return [Slab(levels, range(s + 1), None, stop), *layers]

    def counts(self, level: int, of_tiles: bool = False) -> NDArray[np.float64]:
        """[top, total] for one level."""
        counts = census(self.lattice, self.lattice.depth(level), of_tiles)
        if level > self.lattice.first_level and counts[0].any():
            counts = counts * (np.arange(len(counts)) > 0)[:, None]
        return counts

    def bricks(self, shard: int, of_tiles: bool = False) -> NDArray[np.float64]:
        """[top, total] for the part of its first level that a shard holds."""
        slab = self[shard]
        counts = self.counts(slab.levels.start, of_tiles)
        totals = slab.totals or range(counts.shape[1])
        return counts[slab.tops.start : slab.tops.stop, totals.start : totals.stop]

    def length(self, shard: int, m: int) -> int:
        """The shard's states in the tiles that hyperplane m has reached."""
        lattice, slab = self.lattice, self[shard]
        m = max(m, lattice.inner * lattice.s)
        level, top = lattice.frontier(m)
        if level < lattice.first_level:
            level, top = lattice.first_level, 0
        if level < slab.levels.start:
            return 0
        if slab.totals is None:
            before = lattice.states((slab.levels.start - 1) * lattice.s) if shard else 0
            whole = lattice.states(min(m, slab.levels[-1] * lattice.s)) - before
            layers = range(shard + 1, self.through(slab.levels[-1]) if slab.stop else 0)
            return whole - sum(self.length(layer, m) for layer in layers)
        rows = max(top + 1 - slab.tops.start, 0) if level == slab.levels.start else None
        return int(self.bricks(shard)[:rows].sum())

    def tiles(self, shard: int, last_level: int) -> Tiles:
        """The shard's tiles up to a level, in rank order, with room for the next level's column."""
        lattice, slab = self.lattice, self[shard]
        columns = lattice.depth(last_level + 1) - lattice.inner
        parts = []
        for level in range(slab.levels.start, last_level + 1):
            tops = range(max(slab.tops.start, level > lattice.first_level), slab.tops.stop)
            totals = range(slab.stop) if slab.stop and level == slab.levels[-1] else slab.totals
            parts.append(lattice.tiles(level, tops, totals, columns))
        return join(parts)

    def owners(self, tiles: Places) -> Indices:
        """The shard of each tile."""
        levels = np.flatnonzero(present := np.bincount(tiles.level))
        self.through(len(present) - 1)
        last = np.searchsorted(self._first_levels[:], np.arange(len(present)), side="right") - 1
        owners = last[tiles.level]
        for level in levels.tolist():
            if self[last[level]].totals is not None:
                here = np.flatnonzero(tiles.level == level)
                owners[here] = self.owner_table(level)[tiles.top[here], tiles.total[here]]
        return owners

    def owner_table(self, level: int) -> Indices:
        """[top, total]: the shards of one level."""
        stop = self.through(level)
        first = self.through(level - 1)
        is_shared = first > 0 and self[first - 1].levels[-1] >= level
        table = np.full(self.counts(level).shape, first - is_shared)
        for shard in range(first, stop):
            tops, totals = self[shard].tops, self[shard].totals
            if totals is not None:
                table[tops.start : tops.stop, totals.start : totals.stop] = shard
        return table


@lru_cache(maxsize=64)
def slabs_of(queues: int, cap: int | None, shard_states: int) -> Slabs:
    return Slabs(LumpedLattice(queues, cap), shard_states)
