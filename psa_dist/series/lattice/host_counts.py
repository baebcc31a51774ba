"""Identical hosts with a cap on the longest queue: x[k] of them hold more than k requests.

The states are ordered by their total, then by the sum of their leading coordinates, and then by x.
Adding a request at one level keeps that order, which the sweep relies on. A tile is the states of
one total that share their leading coordinates. The tiles of all totals follow one list of keys.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from psa_dist.series.kernels.formats import BYTE_LANES
from psa_dist.series.kernels.multiword import Array, frozen
from psa_dist.series.kernels.symmetric.states import list_trailing, place_transfers
from psa_dist.series.lattice.base import table_reach
from psa_dist.series.lattice.partitions import Partitions

_MOST_LEADING = 4  # the list of keys grows with this power of the hosts
_SATURATED = 1 << 40  # more states than any tile that a sweep can reach


class Keys(NamedTuple):
    """All leading coordinates, in order."""

    weights: Array  # a key is the coordinates' sum with these weights
    keys: Array
    leading: Array
    sums: Array


class StateRange(NamedTuple):
    """The states of one total whose keys lie in a range."""

    total: int
    low: int
    high: int


class TileList(NamedTuple):
    """Tiles, with the trailing coordinates that they copy."""

    leading: Array
    spans: Array  # for each tile: its first column in `trailing`, and its number of states
    trailing: Array


@dataclass(frozen=True)
class HostCounts:
    hosts: int
    cap: int

    @property
    def _leading(self) -> int:
        return min(_MOST_LEADING, (self.cap + 1) // 2)

    @property
    def keys(self) -> Keys:
        return _keys(self.hosts, self._leading)

    @property
    def last_total(self) -> int:
        return self.hosts * self.cap

    def size(self, m: int) -> int:
        """The states with at most m requests."""
        return Partitions((self.hosts,), (self.cap,)).size(m)

    def whole(self, total: int) -> StateRange:
        return StateRange(total, 0, int(self.keys.keys[-1]) + 1)

    def before(self, total: int, keys: Array) -> Array:
        """How many states of this total have a key below each of these."""
        first, starts = _starts(self, total)
        return starts[np.clip(self.keys.keys.searchsorted(keys) - first, 0, len(starts) - 1)]

    def cuts(self, total: int, count: int) -> list[int]:
        """Keys that part a total into about so many equal stretches, none of them empty."""
        first, starts = _starts(self, total)
        places = starts[starts.searchsorted(np.arange(1, count) * starts[-1] // count)]
        tiles = starts.searchsorted(np.unique(places[(places > 0) & (places < starts[-1])]))
        return [0, *self.keys.keys[first + tiles].tolist(), self.whole(total).high]

    def tiles(self, stretches: list[StateRange]) -> tuple[TileList, Array]:
        """Also the first tile of each stretch."""
        parts = [self._tiles_of(stretch) for stretch in stretches]
        numbers, rests, sizes = map(np.concatenate, zip(*parts, strict=True))
        # Tiles with equal trailing sums differ only in their bound, so each begins the largest.
        longest = np.zeros(rests.max(initial=0) + 1, np.int64)
        np.maximum.at(longest, rests, sizes)
        columns, depth = np.cumsum(longest) - longest, self.cap - self._leading
        trailing = np.zeros((depth, longest.sum() + BYTE_LANES), np.uint8)
        lists = np.column_stack([np.arange(len(longest)), longest, columns])
        list_trailing(lists, trailing, np.zeros(depth, np.int64))
        spans = np.column_stack([columns[rests], sizes]).astype(np.int32)
        firsts = np.cumsum([0, *(len(part[0]) for part in parts[:-1])])
        return TileList(self.keys.leading[numbers], spans, trailing), firsts

    def _tiles_of(self, stretch: StateRange) -> tuple[Array, Array, Array]:
        """Each tile's place among the keys, its trailing sum, and its number of states."""
        first, starts = _starts(self, stretch.total)
        low, high = np.clip(self.keys.keys.searchsorted(stretch[1:]) - first, 0, len(starts) - 1)
        sizes = np.diff(starts[low : high + 1])
        numbers = first + low + np.flatnonzero(sizes)
        return numbers, stretch.total - self.keys.sums[numbers], sizes[sizes > 0]

    def states(self, stretch: StateRange) -> Array:
        """x, with a row for each state."""
        (leading, spans, trailing), _ = self.tiles([stretch])
        firsts, sizes = spans.T
        columns = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        return np.hstack([np.repeat(leading, sizes, axis=0), trailing.T.copy()[columns]])

    def after_transfers(self, total: int, x: Array, moves: Array) -> Array:
        """For each (row of x, i, j): the rank within the total after a transfer from i to j."""
        keys, places = np.empty((2, len(moves)), np.int64)
        ways = _ways(self, table_reach(total))
        place_transfers(frozen(x), frozen(moves), self.keys.weights, ways, keys, places)
        ranks: Array = self.before(total, keys) + places
        return ranks


@lru_cache(maxsize=8)
def _keys(hosts: int, count: int) -> Keys:
    leading = np.arange(hosts + 1)[:, None]
    for _ in range(count - 1):
        sizes = leading[:, -1] + 1
        following = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        leading = np.column_stack([np.repeat(leading, sizes, axis=0), following])
    base = hosts + 2  # a coordinate that passes its range by one still has a digit of its own
    weights = base**count + base ** np.arange(count - 1, -1, -1)
    leading = leading[np.argsort(leading @ weights)]
    return Keys(weights, leading @ weights, leading.astype(np.uint8), leading.sum(axis=1))


@lru_cache(maxsize=16)
def _ways(lattice: HostCounts, reach: int) -> Array:
    """[k, n, b]: the ways to put n requests into the trailing coordinates from k on, below b."""
    depth = lattice.cap - len(lattice.keys.weights)
    ways = np.zeros((depth + 1, reach + 1, lattice.hosts + 2), np.int64)
    ways[depth, 0, 1:] = 1
    for k in reversed(range(depth)):
        for b in range(min(lattice.hosts, reach) + 1):
            ways[k, b:, b + 1] = ways[k + 1, : reach + 1 - b, b + 1]
        ways[k] = np.minimum(np.cumsum(ways[k], axis=1), _SATURATED)
    return ways


@lru_cache(maxsize=32)
def _starts(lattice: HostCounts, total: int) -> tuple[int, Array]:
    """The first key that this total may have, and the ranks at which its tiles begin and end."""
    keys = lattice.keys
    least = -(-total * len(keys.weights) // lattice.cap)
    first, stop = keys.sums.searchsorted([least, total + 1]).tolist()
    ways = _ways(lattice, table_reach(total))[0]
    sizes = ways[total - keys.sums[first:stop], keys.leading[first:stop, -1] + 1]
    return first, np.append(0, np.cumsum(sizes))
