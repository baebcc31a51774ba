"""Ranks against plain enumeration."""

from itertools import product

import numpy as np
import pytest

from psa_dist.series.lattice.by_longest import ByLongest
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.series.lattice.lumped import LumpedLattice
from psa_dist.series.lattice.slabs import Slabs


def appears(lattice, row):
    """The first hyperplane of a row, or None if the lattice has no such row."""
    if isinstance(lattice, ByTotal):
        fits = all(b is None or n <= b for n, b in zip(row, lattice.bounds, strict=True))
        return sum(row) if fits else None
    parts = np.split(np.array(row), np.cumsum(lattice.classes))
    if any((np.diff(p) > 0).any() for p in parts) or np.ptp(row) > (lattice.spread_cap or 99):
        return None
    return len(row) * (max(row) - 1) + row.count(max(row)) if any(row) else 0


@pytest.mark.parametrize(
    "lattice",
    [
        ByTotal((None, None, None)),
        ByTotal((2, None, 3)),
        ByTotal((1, 1, 2)),
        ByLongest((1, 1, 1)),
        ByLongest((2, 1, 1), 2),
        ByLongest((3,), 1),
        ByLongest((1,)),
    ],
    ids=repr,
)
def test_each_hyperplane_is_a_prefix_with_the_right_rows(lattice):
    box = {row: appears(lattice, row) for row in product(range(10), repeat=lattice.queues)}
    rows = lattice.rows(0, lattice.size(9))
    for m in range(10):
        expected = [row for row, first in box.items() if first is not None and first <= m]
        assert sorted(map(tuple, rows[: lattice.size(m)].tolist())) == expected
    assert lattice.ranks(rows).tolist() == list(range(len(rows)))
    assert np.array_equal(lattice.rows(len(rows) // 2, len(rows)), rows[len(rows) // 2 :])


def test_rows_outside_have_no_rank():
    outside = np.array([[3, 0], [-1, 0]], np.int32)
    assert ByTotal((2, None)).ranks(outside).tolist() == [-1, -1]
    assert ByLongest((1, 1), 2).ranks(outside).tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("cap", "order", "states"), [(None, 180, 1_947_792), (None, 240, 48_903_492), (3, 480, 69_936)]
)
def test_both_lattices_count_thirty_queues_alike(cap, order, states):
    assert LumpedLattice(30, cap).states(order) == ByLongest((30,), cap).size(order) == states


@pytest.mark.parametrize(("cap", "order"), [(None, 270), (None, 245), (6, 500), (3, 480)])
def test_slabs_hold_every_state_once_and_are_balanced(cap, order):
    lattice, most = LumpedLattice(30, cap), 1 << 22
    slabs = Slabs(lattice, most)
    lengths = [slabs.length(k, order) for k in range(slabs.through(lattice.frontier(order)[0]))]
    assert sum(lengths) == lattice.states(order)
    assert max(lengths) < 2 * most


@pytest.mark.parametrize("queues", [2, 3, 7, 12])
@pytest.mark.parametrize("cap", [None, 3, 6])
def test_a_slab_is_born_with_its_first_state_and_owns_its_tiles(queues, cap):
    lattice = LumpedLattice(queues, cap)
    slabs = Slabs(lattice, 3000)
    for shard in range(min(slabs.through(lattice.first_level + 3), 150)):
        slab = slabs[shard]
        assert slabs.length(shard, slab.born) > 0
        assert slab.born == 0 or slabs.length(shard, slab.born - 1) == 0
        places = lattice.places(slabs.tiles(shard, slab.levels[-1]))
        assert set(slabs.owners(places)) == {shard}
        whole = slabs.length(shard, slab.levels[-1] * queues)
        assert lattice.tile_sizes[places.bound].sum() == whole
