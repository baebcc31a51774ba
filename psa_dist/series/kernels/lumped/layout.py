"""The tuned sweep's tables.

A state is x[i], the number of queues longer than i, so s >= x[0] >= x[1] >= ... Time runs in mean
services: customers arrive at rate s rho, and x[i] falls at rate x[i] - x[i+1].

A tile is all states that share their outer coordinates, x[K] and up. Its positions run from the
fullest state down, with the last inner coordinate most significant. For s = K = 2, as (x[0], x[1]):

    (2,2) | (2,1) (1,1) | (2,0) (1,0) (0,0)

The bars part its runs, in which only x[0] changes. A run's first position is its edge. x[K] is the
tile's bound, and every tile is a prefix of that with bound 0, so one set of tables serves them all.

A departure in an outer coordinate moves a whole tile, and is one vectorised a x + y. Within a tile
the sweep is serial. But tiles with the same sum of outer coordinates, a layer, do not depend on
each other, so a batch of them is transposed and swept side by side, one in each SIMD lane.

c lies in rows of LANES positions, and zeros fill a tile's last row. It goes into a ring that only
just outlasts its readers, so that it stays in the cache.
"""

from typing import NamedTuple

from psa_dist.series.kernels.multiword import Array

MOMENTS = 3  # sums by position, of c times OUTER_TOTAL to the powers 0, 1 and 2
CHUNK = 32  # rows of each tile at a time, to stay in the first-level cache
STAGE_ROWS = CHUNK + 1  # for each lane. A power of two would put all lanes in the same cache sets.


class TileTables(NamedTuple):
    """What all tiles share. The positions are padded to whole rows."""

    shapes: Array  # by bound
    by_position: Array
    records: Array  # [whether the spread cap has shifted x, position]
    lifts: Array  # (source, target run) of the arrivals that do not go to the position before
    shift_rates: Array  # by run, (a, b) for the rate a + b x[K] out of the next window


SIZE, RUNS, LIFTS = range(3)  # of the shapes
ENTERED, IDLE = range(2)  # by position: whether an arrival comes from the next one; idle servers
# Of a record. The position before sends at rate a + b x[K]. From INNER on come the other departures
# within the tile as (source, rate), and then a source of 0. The first rate lacks a term -x[K].
# EDGE and the sources are int64 distances between rows of the batch, in bytes of one word.
BEFORE, BEFORE_PER_BOUND, BUSY, BUSY_INVERSE, EDGE, INNER = range(6)


class ShardTables(NamedTuple):
    """The tiles stand in the order of the sweep: layer by layer, and largest first."""

    tiles: Array
    links: Array  # each brings the departures from one other tile
    copies: Array  # (box, row) for each message that a tile is part of
    probes: Array  # (position, sum) for the states that count one by one
    probe_weights: Array
    position_terms: Array  # (sum, start in the moments, row of the weights)
    position_weights: Array
    tile_terms: Array  # the same for the tiles' totals
    tile_weights: Array


# NUMBER is the tile's place in memory, and START its first slot in u. A tip is the slot in u from
# which an arrival enters the tile's first position, or the complement of a slot in the halo.
NUMBER, START, BOUND, BASE, OUTER_TOTAL, TIP_A, TIP_B, LINKS_END, COPIES_END, PROBES_END = range(10)
# A link's SOURCE is a tile's number in box 0, and its first row in the others.
BOX, SOURCE, ROWS, WEIGHT, KIND = range(5)
PLAIN, JOCKEYED, SHIFTED = range(3)  # a shifted link is its tile's last, and has no ROWS


class Work(NamedTuple):
    """The arrays of one step."""

    boxes: Array  # of c: the ring, the halo that came, and the halo to send
    tips: Array  # those that came by halo
    old_u: Array  # may be shorter than u, or the same array
    u: Array  # 0 where old_u does not reach
    places: Array  # for each tile that has appeared, its first row in the ring
    lanes: Array
    batch: Array  # a row for each position, one of zeros, and two for each run
    stage: Array  # STAGE_ROWS for each lane, then LANES rows of c, then LANES totals
    moments: Array  # those before the first shift, those after it, and the open layer's sums
    totals: Array  # of each tile
    sums: Array


ADDRESS, LENGTH = range(2)  # of the boxes
# Of a lane: its tile's row and size, its start in u and in the ring, and the next tile's in u.
LANE_FIELDS = 5
TILE, STATES, SLOT, PLACE, NEXT_SLOT = range(LANE_FIELDS)
