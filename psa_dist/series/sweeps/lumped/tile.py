"""The tables that every tile shares, in the layout of series/kernels/lumped/layout.py."""

from functools import lru_cache

import numpy as np

from psa_dist.series.kernels.lumped import layout
from psa_dist.series.kernels.lumped.layout import TileTables
from psa_dist.series.kernels.multiword import Array, frozen
from psa_dist.series.kernels.mw import LANES
from psa_dist.series.lattice.lumped import row_sums, sequences


@lru_cache(maxsize=16)
def inner_states(s: int, inner: int) -> Array:
    """The inner coordinates at each position of the largest tile."""
    return sequences(s, inner, range(s + 1))[::-1].astype(np.int64)


def _raised(x: Array, s: int) -> Array:
    """[position, column]: the position with that coordinate one higher, where there is one."""
    powers = (s + 1) ** np.arange(x.shape[1])
    keys = -(x @ powers)
    return np.searchsorted(keys, keys[:, None] - powers)


def _records(x: Array, s: int, zero_row: int) -> Array:
    """Every position gets as many links, which spares the sweep mispredicted branches."""
    below, above = np.insert(x[:, :-1], 0, s, axis=1), np.pad(x[:, 1:], ((0, 0), (0, 1)))
    possible, is_edge, inner = x < below, x[:, 0] == s, x.shape[1]
    rates, sources = (x + 1 - above) * possible, np.where(possible, _raised(x, s), zero_row)
    middle = 1 + np.argsort(~possible[:, 1:-1], axis=1, kind="stable")
    middle = middle[:, : row_sums(possible[:, 1:-1]).max()]
    columns = np.column_stack([np.full((len(x), min(inner - 1, 1)), inner - 1), middle])

    records = np.zeros((2, zero_row, layout.INNER + 2 * columns.shape[1] + 1))
    used, integers = records[:, : len(x)], records.view(np.int64)[:, : len(x)]
    used[..., layout.BEFORE] = np.where(is_edge, 1, rates[:, 0])
    used[..., layout.BEFORE_PER_BOUND] = -1.0 * (inner == 1) * ~is_edge
    used[..., layout.BUSY] = busy = np.array([x[:, 0], np.full(len(x), s)])
    used[..., layout.BUSY_INVERSE] = (busy > 0) / np.maximum(busy, 1)
    used[..., layout.INNER + 1 :: 2] = np.take_along_axis(rates, columns, 1)
    own, row_bytes = np.arange(len(x)), 8 * LANES
    integers[..., layout.EDGE] = row_bytes * is_edge * (zero_row + np.cumsum(is_edge) - own)
    distances = np.take_along_axis(sources, columns, 1) - own[:, None]
    integers[..., layout.INNER : -1 : 2] = row_bytes * distances
    padding = records.view(np.int64)[:, len(x) :, layout.INNER : -1 : 2]
    padding[:] = row_bytes * (zero_row - np.arange(len(x), zero_row))[:, None]
    return records


@lru_cache(maxsize=16)
def tile_tables(s: int, inner: int) -> TileTables:
    x = inner_states(s, inner)
    is_edge, padding = x[:, 0] == s, -len(x) % LANES

    # An arrival raises the first coordinate below s. Mostly that leads to the position before.
    edges, run = np.flatnonzero(is_edge), np.cumsum(is_edge) - 1
    lifted = _raised(x, s)[edges[1:], row_sums(x[edges[1:]] == s)]
    is_far = lifted < edges[1:] - 1
    lifts = np.column_stack([edges[1:], run[lifted]])[is_far]
    entered = np.append(~is_edge[1:], False)
    entered[lifted[~is_far]] = True

    sizes = np.searchsorted(-x[:, -1], -np.arange(s + 2), side="right")
    runs = np.searchsorted(edges, sizes + -sizes % LANES)  # with all that begin in the last row
    second = x[edges, 1] if inner > 1 else np.zeros(1)
    tables = TileTables(
        shapes=np.column_stack([sizes, runs, np.searchsorted(lifts[:, 0], sizes)]),
        by_position=np.pad(np.array([entered, s - x[:, 0]], float), ((0, 0), (0, padding))),
        records=_records(x, s, len(x) + padding),
        lifts=lifts.astype(np.int32),
        shift_rates=np.column_stack([1.0 + s - second, np.full(len(edges), -1.0 * (inner == 1))]),
    )
    return TileTables(*map(frozen, tables))
