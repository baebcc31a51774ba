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
    triangles: Array
    steps: Array


@lru_cache(maxsize=16)
def inner_states(s: int, inner: int) -> Array:
    """The inner coordinates at each position of the largest tile."""
    return sequences(s, inner, range(s + 1)).astype(np.int64)


@lru_cache(maxsize=16)
def tile_tables(s: int, inner: int) -> TileTables:
    x = inner_states(s, inner)
    padded = np.pad(x, ((0, 0), (0, 2)))
    firsts = np.searchsorted(x[:, -1], np.arange(s + 1))
    runs, triangles = _runs(s, x), _triangles(s, padded, inner)

    # The serial weights involve x[2], so tiles of fewer coordinates each have their own.
    stepped = x if inner > 2 else inner_states(s, inner + 1)
    shapes = [
        firsts,
        np.searchsorted(runs[:, 0], firsts),
        np.searchsorted(triangles[:, 1], firsts, side="right"),
        np.searchsorted(stepped[:, -1], np.arange(s + 1)),
    ]
    by_position = np.array([x[:, 0] > padded[:, 1], s - x[:, 0]], np.float64)
    tables = (np.column_stack(shapes), by_position, runs, triangles, _steps(s, stepped, inner))
    return TileTables(*map(frozen, tables))


def _runs(s: int, x: Array) -> Array:
    ends = np.flatnonzero(x[:, 0] == s)
    # An arrival raises the first coordinate below s: it leads to the end of that one's next block.
    full = np.count_nonzero(x == s, axis=1)
    lifted = ends.copy()
    for count in range(1, x.shape[1]):
        block_ends = np.flatnonzero(full >= count)
        here = full[ends] == count
        lifted[here] = block_ends[np.searchsorted(block_ends, ends[here]) + 1]
    return np.column_stack([ends, lifted])


def _triangles(s: int, padded: Array, inner: int) -> Array:
    """Where a triangle ends, so does a block of the first coordinate below s."""
    if inner <= 2:
        return np.array([[0, len(padded), 0, 0, 0]])
    runs = _runs(s, padded[:, :inner])
    ends, lifted = runs[padded[runs[:, 0], 1] == s].T
    column = np.count_nonzero(padded[ends] == s, axis=1)
    weight = padded[ends, column] + 1 - padded[ends, column + 1]
    firsts = np.concatenate([[0], ends[:-1] + 1])
    return np.column_stack([firsts, ends + 1, lifted - ends, weight, column == inner - 1])


def _steps(s: int, x: Array, inner: int) -> Array:
    x0, x1, x2 = np.pad(x, ((0, 0), (0, 1)))[:, :3].T
    from_next_run = (x0 > x1) & (inner > 1)
    columns = [
        (x0 + 1 - x1) * (x0 < s),
        (x1 + 1 - x2) * from_next_run,
        (s - x1) * from_next_run,
        x0,
        (x0 > 0) / np.maximum(x0, 1),
    ]
    return np.column_stack(columns)
