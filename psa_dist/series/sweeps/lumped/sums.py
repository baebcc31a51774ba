"""The weights that turn a swept shard into the sums that the measures need.

The usual sums split into weights by position, weights by tile and a few single states, so they
cost a handful of vector operations per state. Any other sum goes through probes.py.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from psa_dist.series.kernels.lumped.layout import MOMENTS
from psa_dist.series.kernels.multiword import Array
from psa_dist.series.kernels.mw import LANES
from psa_dist.series.lattice.lumped import LumpedLattice, Tiles, row_sums
from psa_dist.series.sweeps.lumped.tile import inner_states
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS

# These are differences that cancel until a customer first waits, in hyperplane s + 1.
AFTER_FIRST_WAIT = ("spread_above_one", "wasted", "wasting")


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


def one_level_down(s: int, cap: int, names: Sequence[str]) -> list[int] | None:
    """For each sum, the one that weighs a state as this weighs it with one more in every queue.

    That holds where no queue is empty. It is -1 for no weight, and None if a sum has no such other.
    """
    places, found = {name: k for k, name in enumerate(names)}, []
    # The step from level to level, and the last count that the model's weights keep under a cap.
    laws = {"length_is:0": (1, cap + 1), "total_is": (s, s * cap)}
    for name in names:
        family, _, count = name.partition("=")
        if is_usual(name):
            found.append(places[name])
        elif family not in laws:
            return None
        elif not 2 * (step := laws[family][0]) <= int(count) <= laws[family][1]:
            found.append(-1)
        elif (lower := f"{family}={int(count) - step}") in places:
            found.append(places[lower])
        else:
            return None
    return found


def _by_tile(lattice: LumpedLattice, tiles: Tiles, name: str) -> Array | None:
    s, outer = lattice.s, tiles.outer
    if name == "spread":
        return row_sums((outer > 0) & (outer < s))
    if name == "excess2:0":
        return s * (s * _squares(outer, lattice.inner) - row_sums(outer) ** 2)
    return np.ones(len(outer)) if name in (MASS, "spread_above_one") else None


def position_terms(
    lattice: LumpedLattice, tiles: Tiles, names: Sequence[str]
) -> tuple[Array, Array]:
    """The weights are as long as the largest tile, in whole rows."""
    size = int(lattice.tile_sizes[tiles.outer[:, 0].min()])
    stride, present = size + -size % LANES, {bool(tiles.base.min()), bool(tiles.base.max())}
    terms = [
        (k, (raised * MOMENTS + power) * stride, weight[:size])
        for k, name in enumerate(names)
        for raised, power, weight in _by_position(lattice.s, lattice.inner).get(name, [])
        if raised in present
    ]
    return _terms(terms, stride)


def tile_terms(lattice: LumpedLattice, tiles: Tiles, names: Sequence[str]) -> tuple[Array, Array]:
    weights = enumerate(_by_tile(lattice, tiles, name) for name in names)
    return _terms([(k, 0, weight) for k, weight in weights if weight is not None], len(tiles.base))


def _terms(terms: list[tuple[int, int, Array]], length: int) -> tuple[Array, Array]:
    index, weights = np.zeros((len(terms), 3), np.int64), np.zeros((len(terms), length))
    for row, (k, start, weight) in enumerate(terms):
        index[row], weights[row, : len(weight)] = (k, start, row), weight
    return index, weights
