"""The tiles that a slab sends to others, counted without listing them."""

from collections import Counter

import numpy as np

from psa_dist.lattice.slabs import Slabs


def slab_traffic(slabs: Slabs, shard: int) -> tuple[Counter[int], Counter[int]]:
    """About how many coefficients go to each other shard, for departures and for arrivals."""
    lattice, slab, s = slabs.lattice, slabs[shard], slabs.lattice.s
    level, last = slab.levels.start, slab.levels[-1]
    states, tiles = slabs.bricks(shard), slabs.bricks(shard, of_tiles=True)
    rows, columns = np.nonzero(states)
    sizes, counts = states[rows, columns], tiles[rows, columns]
    tops, totals = rows + slab.tops.start, columns + (slab.totals.start if slab.totals else 0)
    departures, arrivals = Counter[int](), Counter[int]()

    if slab.totals is not None:
        owners = np.pad(slabs.owner_table(level), ((0, 1), (0, 1)), constant_values=shard)
        outer = lattice.depth(level) - lattice.inner
        beside = np.where(totals > tops * outer, owners[tops, totals - 1], shard)
        lowered = np.where(
            tops > (level > lattice.first_level), owners[tops - 1, totals - 1], shard
        )
        _add(departures, beside, sizes)
        _add(departures, lowered, sizes * (lowered != beside))
        is_last = totals == s * (outer - 1) + tops  # an arrival then raises the top coordinate
        _add(arrivals, owners[tops + is_last, totals + 1], counts)
    if slab.stop is not None:
        arrivals[shard + 1] += 1
    elif slab.tops.stop > s and (slab.totals is None or s * outer in slab.totals):
        outer = lattice.depth(last + 1) - lattice.inner
        arrivals[int(slabs.owner_table(last + 1)[1, s * (outer - 1) + 1])] += 1

    if level > lattice.first_level:  # the tiles with one longest queue feed the level below
        owners, below = slabs.owner_table(level - 1), slabs.counts(level - 1)
        for total, size in zip(totals[tops == 1], sizes[tops == 1], strict=True):
            if level == lattice.depth(level):
                _add(departures, owners[:, total - 1], below[:, total - 1])
            else:
                reached = slice(total, total + s)
                _add(departures, np.unique(owners[:, reached][below[:, reached] > 0]), size)
    del departures[shard], arrivals[shard]
    return departures, arrivals


def _add(sent: Counter[int], owners: np.ndarray, amounts: np.ndarray) -> None:
    each = np.bincount(owners, np.broadcast_to(amounts, owners.shape))
    sent.update({other: int(each[other]) for other in np.flatnonzero(each).tolist()})
