"""The tables that every tile shares, in the layout of kernels/lumped.py."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from psa_dist.kernels.multiword import Array, frozen
from psa_dist.lattice.lumped import sequences


class TileTables(NamedTuple):
    shapes: Array
    by_position: Array
    runs: Array
    inner: Array
    inner_weights: Array


@lru_cache(maxsize=16)
def inner_states(s: int, inner: int) -> Array:
    """The inner coordinates at each position of the largest tile."""
    return sequences(s, inner, range(s + 1)).astype(np.int64)


@lru_cache(maxsize=16)
def tile_tables(s: int, inner: int) -> TileTables:
    x = inner_states(s, inner)
    below = np.pad(x[:, :-1], ((0, 0), (1, 0)), constant_values=s)
    above = np.pad(x[:, 1:], ((0, 0), (0, 1)))
    position = {state: k for k, state in enumerate(map(tuple, x.tolist()))}

    def raised(rows: Array, columns: Array) -> Array:
        states = x[rows] + np.eye(inner, dtype=np.int64)[columns]
        return np.array([position[state] for state in map(tuple, states.tolist())], np.int64)

    # An arrival raises the first coordinate below s. From the last state it leaves the tile.
    ends = np.flatnonzero(x[:, 0] == s)
    lifted = raised(ends[:-1], np.count_nonzero(x[ends[:-1]] == s, axis=1))
    runs = np.column_stack([ends, np.append(lifted, ends[-1])])
    firsts = np.searchsorted(x[:, -1], np.arange(s + 1))
    shapes = np.column_stack([firsts, np.searchsorted(ends, firsts)])

    # The rate of a departure in the last inner coordinate depends on the tile's x[K].
    possible = x < below
    weight = (x + 1 - above) * possible
    less_bound = -1.0 * possible * (np.arange(inner) == inner - 1)
    busy = x[:, 0]
    inverse = (busy > 0) / np.maximum(busy, 1)
    by_position = np.array(
        [busy > above[:, 0], s - busy, busy, inverse, weight[:, 0], less_bound[:, 0]]
    )
    rows, columns = (found[::-1] for found in np.nonzero(possible * (np.arange(inner) > 0)))
    pairs = np.column_stack([np.append(rows, -1), np.append(raised(rows, columns), 0)])
    weights = np.column_stack([weight[rows, columns], less_bound[rows, columns]])
    return TileTables(*map(frozen, (shapes, by_position, runs, pairs.astype(np.int32), weights)))
