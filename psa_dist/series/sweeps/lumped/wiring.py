"""Finds the tiles that a slab reads and writes, in the layout of series/kernels/lumped/layout.py.

Sender and receiver each list the tiles of a message in the same order, so a message needs no index.
It stops short where the later tiles have not yet appeared.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psa_dist.series.kernels.lumped import layout
from psa_dist.series.kernels.multiword import Array
from psa_dist.series.kernels.mw import LANES
from psa_dist.series.lattice.lumped import Places, join
from psa_dist.series.lattice.slabs import Slabs
from psa_dist.series.sweeps.vectors import starts_of


class TileLinks(NamedTuple):
    table: Array
    ends: Array  # for each tile
    boxes: dict[int, int]  # by sender, from 1 on
    ring: int  # the rows of c that must be kept


class Tips(NamedTuple):
    """A tile's first state takes the arrivals from the first states of two other tiles."""

    slots: Array  # for each tile: two slots in u, or complements of slots in the halo
    starts: dict[int, int]  # in the halo, by sender. It begins with a zero.
    length: int  # of the halo


def _inverse(order: Array) -> Array:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


class Wiring:
    """The tiles stand in rank order here. Memory and the sweep each have another order."""

    def __init__(self, slabs: Slabs, shard: int, last_level: int) -> None:
        self._slabs, self._lattice, self._shard = slabs, slabs.lattice, shard
        self._rows = -(-slabs.lattice.tile_sizes // LANES)  # by bound
        self.tiles = slabs.tiles(shard, last_level)
        self.places = places = slabs.lattice.places(self.tiles)
        self.stored = places.arrangement()
        layer = self.tiles.base * (places.total.max() + 1) + places.total
        by_size = (places.bound - layer * len(self._rows))[self.stored]
        self.swept = self.stored[np.argsort(by_size, kind="stable")]
        self.number, self.turn = _inverse(self.stored), _inverse(self.swept)
        self.starts = starts_of(slabs.lattice.tile_sizes[places.bound[self.stored]])  # by number

    def links(self) -> TileLinks:
        lattice, tiles, count = self._lattice, self.tiles, len(self.turn)
        rows, columns, same = lattice.departure_sources(tiles, self.places)
        shifted_rows, shifted = lattice.shifted_sources(tiles)
        sources = join([same, shifted])
        own, found, others = self._find(sources)
        links = np.zeros((5, len(sources.key)), np.int32)
        links[layout.SOURCE] = count  # for the tiles that are not built
        links[layout.SOURCE, own] = self.number[found]
        links[layout.ROWS, : len(rows)] = self._rows[same.bound]
        for box, (_, some) in enumerate(others, 1):
            links[layout.BOX, some] = box
            links[layout.SOURCE, some] = _message(sources.take(some), self._rows)

        links[layout.WEIGHT, : len(rows)] = (tiles.outer - tiles.above)[rows, columns] + 1
        jockeyed = (tiles.base[rows] > 0) & (columns == tiles.outer.shape[1] - 1)
        links[layout.KIND, : len(rows)] = np.where(jockeyed, layout.JOCKEYED, layout.PLAIN)
        links[layout.KIND, len(rows) :] = layout.SHIFTED

        turns = self.turn[np.concatenate([rows, shifted_rows])]
        begins = starts_of(self._rows[self.places.bound[self.swept]])
        reach = (begins[turns[own]] - begins[self.turn[found]]).max(initial=0)
        # A batch is written while it reads, and a tile does not wrap around the ring's end.
        ring = min(reach + (LANES + 2) * self._rows[self.places.bound.min()], begins[-1])
        table, ends = self.by_turn(links.T, turns)
        return TileLinks(
            table, ends, {other: k for k, (other, _) in enumerate(others, 1)}, int(ring)
        )

    def tips(self) -> Tips:
        (rows_a, a), (rows_b, b) = (
            self._lattice.arrival_sources(self.tiles, self.places, k) for k in (False, True)
        )
        sources = join([a, b])
        own, found, others = self._find(sources)
        slots, starts, count = np.full(len(sources.key), ~0), {}, 1
        slots[own] = self.starts[self.number[found]]
        for other, some in others:
            slots[some] = ~(count + _message(sources.take(some), np.ones_like(self._rows)))
            starts[other], count = count, count + len(some)
        tips = np.full((2, len(self.turn)), ~0)
        tips[0, self.turn[rows_a]], tips[1, self.turn[rows_b]] = np.split(slots, [len(rows_a)])
        return Tips(tips, starts, count)

    def sent_tiles(self) -> Iterator[tuple[int, Array, Array]]:
        """For each reader of departures: the numbers of its tiles, and their first rows."""
        rows, targets = self._lattice.departure_targets(self.tiles, self.places)
        for other, numbers in self._readers(rows, targets):
            yield other, numbers, starts_of(self._rows[self.places.bound[self.stored[numbers]]])

    def sent_tips(self) -> dict[int, Array]:
        """For each reader of arrivals, the slots in u."""
        readers = self._readers(*self._lattice.arrival_targets(self.tiles, self.places))
        return {other: self.starts[numbers] for other, numbers in readers}

    def by_turn(self, table: Array, turns: Array) -> tuple[Array, Array]:
        """A table's rows in the order of their tiles' turns, and where those of each tile end."""
        order = np.sort(turns << 32 | np.arange(len(turns))) & 0xFFFFFFFF  # argsort is far slower
        ends = np.cumsum(np.bincount(turns, minlength=len(self.turn)))
        return np.ascontiguousarray(table, np.int32).take(order, axis=0), ends

    def _others(self, owners: Array) -> list[tuple[int, Array]]:
        others = np.flatnonzero(np.bincount(owners)).tolist()
        return [(k, np.flatnonzero(owners == k)) for k in others if k != self._shard]

    def _find(self, wanted: Places) -> tuple[Array, Array, list[tuple[int, Array]]]:
        """Those that are built here, with their rows, and those of each other shard."""
        owners, keys = self._slabs.owners(wanted), self.places.key
        own = np.flatnonzero((owners == self._shard) & (wanted.key <= keys[-1]))
        return own, np.searchsorted(keys, wanted.key[own]), self._others(owners)

    def _readers(self, rows: Array, targets: Places) -> Iterator[tuple[int, Array]]:
        for other, some in self._others(self._slabs.owners(targets)):
            yield other, np.flatnonzero(np.bincount(self.number[rows[some]]))


def _message(tiles: Places, sizes: Array) -> Array:
    """Where each tile starts in a message that holds it once. The sizes are by bound."""
    _, first, index = np.unique(tiles.key, return_index=True, return_inverse=True)
    arranged = tiles.take(first).arrangement()
    return starts_of(sizes[tiles.bound[first[arranged]]])[_inverse(arranged)][index]
