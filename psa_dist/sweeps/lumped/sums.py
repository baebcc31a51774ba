"""Turns a swept shard into the sums that the measures need.

The usual sums split into weights by position, weights by tile and a few single states, so they
cost a handful of vector operations per state. Any other sum lists its states one by one.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from psa_dist.kernels import lumped as kernels
from psa_dist.kernels.multiword import Array, frozen, zero_of
from psa_dist.lattice.base import Lengths
from psa_dist.lattice.lumped import LumpedLattice, Tiles
from psa_dist.sweeps.chain import PerState
from psa_dist.sweeps.lumped.tile import inner_states
from psa_dist.sweeps.recursion import MAGNITUDE, MASS, Vector

Weights = Callable[[Lengths, int], Callable[[str], PerState]]

# These are differences that cancel until a customer first waits, in hyperplane s + 1.
_AFTER_FIRST_WAIT = ("spread_above_one", "wasted", "wasting")
_STATES_AT_ONCE = 1 << 16


def _squares(x: Array, first: int) -> Array:
    """The share of these coordinates in the sum of the squared queue lengths."""
    return x @ (2 * np.arange(first, first + x.shape[1]) + 1)


@lru_cache(maxsize=16)
def _by_position(s: int, inner: int) -> dict[str, list[tuple[int, int, Array]]]:
    """For each sum: (raised, power of the outer total, weight by position)."""
    x = inner_states(s, inner)
    total, idle = x.sum(axis=1), s - x[:, 0]
    uneven = np.count_nonzero((x > 0) & (x < s), axis=1)
    excess = s * (s * _squares(x, 0) - total**2)
    return {
        MASS: [],
        MAGNITUDE: [],
        "empty": [(0, 0, total == 0)],
        "idle": [(0, 0, idle)],
        "idle_customers": [(0, 0, idle * total), (0, 1, idle)],
        "idle_customers2": [(0, 0, idle * total**2), (0, 1, 2 * idle * total), (0, 2, idle)],
        "no_wait": [(0, 0, idle > 0)],
        "at_cap": [(1, 0, idle > 0)],
        "spread": [(0, 0, uneven), (1, 0, uneven)],
        "excess2:0": [(r, p, w) for r in (0, 1) for p, w in enumerate([excess, -2 * s * total])],
        "spread_above_one": [],
        "wasted": [(0, 0, idle)],
        "wasting": [(0, 0, idle > 0)],
    }


def is_usual(name: str) -> bool:
    return name in _by_position(2, 1)


def _by_tile(lattice: LumpedLattice, tiles: Tiles) -> dict[str, Array]:
    s, outer = lattice.s, tiles.outer.astype(np.int64)
    return {
        MASS: np.ones(len(outer)),
        "spread_above_one": np.ones(len(outer)),
        "spread": np.count_nonzero((outer > 0) & (outer < s), axis=1),
        "excess2:0": s * (s * _squares(outer, lattice.inner) - outer.sum(axis=1) ** 2),
    }


class _States:
    """Single states of a shard, picked by tile and position."""

    def __init__(self, lattice: LumpedLattice, tiles: Tiles, ends: Array) -> None:
        self.s, self.tiles, self.ends = lattice.s, tiles, ends
        self.x = inner_states(lattice.s, lattice.inner)

    def pick(self, rows: Array, positions: Array) -> tuple[Array, Array, Array]:
        """Slot, tile and position, for those of these sorted positions that each tile has."""
        first = np.searchsorted(self.x[positions, -1], self.tiles.outer[rows, 0])
        counts = len(positions) - first
        row = np.repeat(rows, counts)
        index = len(positions) + np.arange(len(row)) - np.repeat(np.cumsum(counts), counts)
        return self.ends[row] - len(self.x) + positions[index], row, positions[index]

    def corrections(self, name: str) -> tuple[Array, Array]:
        """Slots and weights of the few states that a usual sum's other weights get wrong."""
        s, x, (outer, base) = self.s, self.x, self.tiles
        if name == "wasted":  # less the servers that a common queue would leave idle, too
            slots, weights = [np.zeros(0, np.int64)], [np.zeros(0)]
            inside, outside = x.sum(axis=1), outer.sum(axis=1) + s * base
            for total in np.unique(outside[outside < s]).tolist():
                rows = np.flatnonzero(outside == total)
                slot, _, at = self.pick(rows, np.flatnonzero(inside < s - total))
                slots.append(slot)
                weights.append(inside[at] + total - s)
            return np.concatenate(slots), np.concatenate(weights)
        if name == "wasting":  # less the states in which nobody waits
            rows = np.flatnonzero(outer[:, 0] == 0)
            slot = self.pick(rows, np.arange(s))[0]
        else:  # "spread_above_one" is all states less those with one uneven coordinate at most
            inside, outside = (((y > 0) & (y < s)).sum(axis=1) for y in (x, outer))
            rows, positions = np.flatnonzero(outside <= 1), np.flatnonzero(inside <= 1)
            slot, row, at = self.pick(rows, positions)
            slot = slot[inside[at] + outside[row] <= 1]
        return slot, np.full(len(slot), -1.0)

    def lengths(self, rows: Array) -> tuple[Array, Lengths]:
        """Slots and queue lengths, longest first, of all states in these tiles."""
        slot, row, at = self.pick(rows, np.arange(len(self.x)))
        queues = np.arange(self.s, dtype=np.int16)
        inside = (self.x[:, :, None] > queues).sum(axis=1, dtype=np.int32)
        outside = (self.tiles.outer[rows, :, None] > queues).sum(axis=1, dtype=np.int32)
        outside += self.tiles.base[rows, None]
        return slot, inside[at] + outside[row - rows[0]]


class Tally:
    """The sums of one shard."""

    def __init__(
        self,
        lattice: LumpedLattice,
        tiles: Tiles,
        ends: Array,
        names: Sequence[str],
        weights: Weights,
    ) -> None:
        self._s, self._count = lattice.s, len(names)
        self._late = [k for k, name in enumerate(names) if name in _AFTER_FIRST_WAIT]
        self._size = size = int(lattice.tile_sizes[0])
        present = set((tiles.base > 0).tolist())
        by_position, by_tile = _by_position(lattice.s, lattice.inner), _by_tile(lattice, tiles)
        self._position_terms, self._position_weights = _terms(
            [
                (k, (raised * kernels.MOMENTS + power) * size, weight)
                for k, name in enumerate(names)
                for raised, power, weight in by_position.get(name, [])
                if raised in present
            ]
        )
        self._tile_terms, self._tile_weights = _terms(
            [(k, 0, by_tile[name]) for k, name in enumerate(names) if name in by_tile]
        )
        self._probes, self._probe_weights = _probes(_States(lattice, tiles, ends), names, weights)

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in vars(self).values() if isinstance(a, np.ndarray))

    def sums(
        self, m: int, c: Vector, length: int, moments: Vector, totals: Vector, magnitude: float
    ) -> Vector:
        """`c` holds `length` coefficients."""
        zero, sums = zero_of(len(c)), np.zeros((len(c), self._count))
        terms, weights = self._position_terms, self._position_weights
        kernels.add_dots(sums, terms, moments, weights, self._size, zero)
        kernels.add_dots(sums, self._tile_terms, totals, self._tile_weights, totals.shape[1], zero)
        kernels.add_probes(sums, self._probes, self._probe_weights, c, length, zero)
        sums[0, 1] = magnitude
        if m <= self._s:
            sums[:, self._late] = 0
        return sums


def _terms(terms: list[tuple[int, int, Array]]) -> tuple[Array, Array]:
    index = np.array([(k, start, row) for row, (k, start, _) in enumerate(terms)], np.int64)
    weights = np.array([weight for _, _, weight in terms], np.float64, ndmin=2)
    return frozen(index.reshape(-1, 3)), frozen(weights)


def _probes(states: _States, names: Sequence[str], weights: Weights) -> tuple[Array, Array]:
    found: list[tuple[Array | int, Array, Array]] = [(0, np.zeros(0, np.int64), np.zeros(0))]
    found += [(k, *states.corrections(n)) for k, n in enumerate(names) if n in _AFTER_FIRST_WAIT]
    found = [_sorted(found)]
    others = [(k, name) for k, name in enumerate(names) if not is_usual(name)]
    if others:
        cuts = np.flatnonzero(np.diff(states.ends // _STATES_AT_ONCE)) + 1
        for rows in np.split(np.arange(len(states.ends)), cuts):
            slots, lengths = states.lengths(rows)
            weight_of = weights(lengths, 0)
            each = [(k, np.broadcast_to(weight_of(name), len(slots))) for k, name in others]
            found.append(_sorted([(k, slots[w != 0], w[w != 0]) for k, w in each]))
    column, slot, weight = _sorted(found)
    return frozen(np.column_stack([slot, column])), frozen(weight)


def _sorted(parts: Sequence[tuple[Array | int, Array, Array]]) -> tuple[Array, Array, Array]:
    """Parts of (sum, slots, weights), joined in order of slot."""
    column = np.concatenate([np.broadcast_to(k, len(at)) for k, at, _ in parts], dtype=np.int32)
    slot = np.concatenate([part[1] for part in parts], dtype=np.int32)
    weight = np.concatenate([part[2] for part in parts], dtype=np.float64)
    order = np.argsort(slot, kind="stable")
    return column[order], slot[order], weight[order]
