"""The tuned sweep for identical shortest queues.

A state is x[i], the number of queues longer than i, so s >= x[0] >= x[1] >= ... Time runs in mean
services: customers arrive at rate s rho, and x[i] falls at rate x[i] - x[i+1]. Ranks ascend with
the last coordinate most significant. For s = 2, as (x[0], x[1]):

    (0,0) (1,0) (2,0) | (1,1) (2,1) | (2,2)

A tile is all states that share their outer coordinates, x[K] and up. Every tile is a suffix of
the tile with x[K] = 0, so one set of tables serves them all. A departure in an outer coordinate
moves a whole tile, and is one vectorised a x + y. So is one in x[2] .. x[K-1], a block at a
time. Only x[0] and x[1] are serial: the states that share all the others form a triangle.
"""

from typing import Any

from psa_dist.kernels import intrinsics as mw
from psa_dist.kernels.intrinsics import LANES
from psa_dist.kernels.jit import inlined, kernel
from psa_dist.kernels.multiword import Array, Number, Pointers, accumulate, axpy, next_u

# Columns of a shard's tiles. RAISED: all queues are busy, because the spread cap has shifted x.
START, BOUND, LINKS_END, TIP_A, TIP_B, RAISED, OUTER_TOTAL = range(7)
# Columns of a link, which brings the departures from one other tile, and its kinds.
BOX, SOURCE, COUNT, WEIGHT, KIND = range(5)
PLAIN, JOCKEYED, SHIFTED = range(3)
# Columns of a box, which is a vector of c: this shard's own, or one that came by mail.
ADDRESS, ROW_BYTES, LENGTH = range(3)
# Columns of the shapes, by BOUND: where a tile's suffix begins in each table.
POSITION, RUN, TRIANGLE, STEP = range(4)
# Rows of the table by position, columns of the serial steps, and columns of the triangles.
ENTERED, IDLE = range(2)
WEIGHT_0, WEIGHT_1, REACH_1, BUSY, BUSY_INVERSE = range(5)
FIRST, STOP, INFLOW, INFLOW_WEIGHT, LESS_BOUND = range(5)
MOMENTS = 3  # sums by position, of c times OUTER_TOTAL to the powers 0, 1 and 2

_ONE_WORD = (0.0,)


@inlined
def _arrivals(c: Pointers, u: Pointers, entered: Pointers, n: int, s: float) -> None:
    """Net arrivals along x[0]."""
    mw.store(c, 0, mw.scale(-s, mw.load(u, 0)))
    for k in range(1, n, LANES):
        below = mw.mask(mw.load_lanes(entered, k, n)[0], mw.load_lanes(u, k - 1, n - 1))
        mw.store_lanes(c, k, n, mw.scale(s, mw.subtract(below, mw.load_lanes(u, k, n))))


@inlined
def _add(c: Pointers, k: int, weight: float, value: Number) -> None:
    mw.store(c, k, mw.add_scaled(mw.load(c, k), weight, value))


@inlined
def _jockeyed(c: Pointers, weight: float, source: Pointers, idle: Pointers, n: int) -> None:
    """A longest queue also loses a customer whenever a shortest one does."""
    for k in range(0, n, LANES):
        rate = mw.add(mw.load_lanes(idle, k, n), mw.spread((weight,)))[0]
        total = mw.add_scaled(mw.load_lanes(c, k, n), rate, mw.load_lanes(source, k, n))
        mw.store_lanes(c, k, n, total)


@inlined
def _triangle(c: Pointers, steps: Any, first: int, stop: int, s: float, zero: Number) -> None:
    """Solve x[0] and x[1]. A nonzero s is the number of busy servers in every state."""
    value = zero
    inverse = 1.0 / s
    for k in range(stop - 1, first - 1, -1):
        step = mw.offset(steps, 5 * k)[0]
        flow = mw.add_scaled(mw.load(c, k), step[WEIGHT_1], mw.load(c, k + int(step[REACH_1])))
        flow = mw.add_scaled(flow, step[WEIGHT_0], value)
        if s:
            value = mw.divide(flow, s, inverse)
        else:
            value = mw.divide(flow, step[BUSY], step[BUSY_INVERSE])
        mw.store(c, k, value)


@inlined
def _gather(moments: Pointers, k: int, n: int, weight: float, c: Any) -> None:
    total = mw.add_scaled(mw.load_lanes(moments, k, n), weight, c)
    mw.store_lanes(moments, k, n, mw.tidy(total))


@kernel
def sweep(
    first_hyperplane: bool,
    s: float,
    gain: float,
    shapes: Array,
    by_position: Array,
    runs: Array,
    triangles: Array,
    steps: Array,
    tiles: Array,
    links: Array,
    boxes: Array,
    tips: Array,
    u: Array,
    u_next: Array,
    moments: Array,
    totals: Array,
    zero: Number,
) -> float:
    """One hyperplane of one shard, into box 0. Returns the sum of |c|.

    `tips` holds u of the last state of each tile, from where an arrival leaves the tile.
    `runs` holds each position with x[0] = s, and the position that an arrival takes it to.
    `totals` receives the sum of each tile.
    """
    size = by_position.shape[1]
    entered = mw.offset(mw.vector(by_position, _ONE_WORD), ENTERED * size)
    idle = mw.offset(mw.vector(by_position, _ONE_WORD), IDLE * size)
    own = mw.vector_at(boxes[0, ADDRESS], boxes[0, ROW_BYTES], zero)
    magnitude = mw.spread(_ONE_WORD)
    for t in range(len(tiles) - 1, -1, -1):
        start, bound, raised = tiles[t, START], tiles[t, BOUND], tiles[t, RAISED]
        first = shapes[bound, POSITION]
        n = size - first
        c, old = mw.offset(own, start), mw.offset(mw.vector(u, zero), start)
        placed = mw.offset(c, -first)  # indexed by position

        _arrivals(c, old, mw.offset(entered, first), n, s)
        for r in range(shapes[bound, RUN], len(runs) - 1):
            _add(placed, runs[r, 1], s, mw.load(old, runs[r, 0] - first))
        for column in (TIP_A, TIP_B):
            _add(c, n - 1, s, mw.load(mw.vector(tips, zero), tiles[t, column]))

        for j in range(tiles[t - 1, LINKS_END] if t else 0, tiles[t, LINKS_END]):
            box, count, weight = links[j, BOX], links[j, COUNT], float(links[j, WEIGHT])
            if links[j, SOURCE] >= boxes[box, LENGTH]:
                continue  # that tile first appears in a later hyperplane
            source = mw.vector_at(boxes[box, ADDRESS], boxes[box, ROW_BYTES], zero)
            source = mw.offset(source, links[j, SOURCE])
            if links[j, KIND] == PLAIN:
                axpy(mw.offset(c, n - count), weight, source, count)
            elif links[j, KIND] == JOCKEYED:
                shortest = mw.offset(idle, size - count)
                _jockeyed(mw.offset(c, n - count), weight, source, shortest, count)
            else:
                for k in range(count):
                    rate = weight + idle[0][first + k]
                    _add(placed, runs[len(runs) - count + k, 0], rate, mw.load(source, k))

        own_steps = mw.offset(mw.vector(steps, _ONE_WORD), 5 * (shapes[bound, STEP] - first))
        for j in range(len(triangles) - 1, shapes[bound, TRIANGLE] - 1, -1):
            stop, count = triangles[j, STOP], triangles[j, INFLOW]
            weight = float(triangles[j, INFLOW_WEIGHT] - triangles[j, LESS_BOUND] * bound)
            axpy(mw.offset(placed, stop - count), weight, mw.offset(placed, stop), count)
            _triangle(placed, own_steps, max(triangles[j, FIRST], first), stop, s * raised, zero)
        if first_hyperplane and first == 0:
            c[0][0] = 1.0

        new = mw.offset(mw.vector(u_next, zero), start)
        kept = mw.offset(mw.vector(moments, zero), raised * MOMENTS * size + first)
        outer = float(tiles[t, OUTER_TOTAL])
        total = mw.spread(zero)
        for k in range(0, n, LANES):
            value = mw.load_lanes(c, k, n)
            mw.store_lanes(new, k, n, next_u(mw.load_lanes(old, k, n), value, gain))
            total = mw.add(total, value)
            magnitude = mw.add(magnitude, mw.leading_size(value))
            mw.store_lanes(kept, k, n, mw.tidy(mw.add(mw.load_lanes(kept, k, n), value)))
            _gather(mw.offset(kept, size), k, n, outer, value)
            if not raised:
                _gather(mw.offset(kept, 2 * size), k, n, outer * outer, value)
        mw.store(mw.vector(totals, zero), t, mw.fold(total))
    return mw.fold(magnitude)[0]


@kernel
def add_dots(
    sums: Array, terms: Array, values: Array, weights: Array, n: int, zero: Number
) -> None:
    """For each term (sum, start, row): the n values from start, times that row of weights."""
    for j in range(len(terms)):
        x = mw.offset(mw.vector(values, zero), terms[j, 1])
        w = mw.offset(mw.vector(weights, _ONE_WORD), terms[j, 2] * weights.shape[1])
        total = mw.spread(zero)
        for k in range(0, n, LANES):
            total = mw.add_scaled(total, mw.load_lanes(w, k, n)[0], mw.load_lanes(x, k, n))
            if k % (8 * LANES) == 0:
                total = mw.tidy(total)
        accumulate(mw.vector(sums, zero), terms[j, 0], 1.0, mw.fold(total))


@kernel
def add_probes(sums: Array, probes: Array, weights: Array, c: Array, zero: Number) -> None:
    """For each probe (slot, sum), in order of slot: that one coefficient, times its weight."""
    for j in range(len(probes)):
        if probes[j, 0] >= c.shape[1]:
            break
        value = mw.load(mw.vector(c, zero), probes[j, 0])
        accumulate(mw.vector(sums, zero), probes[j, 1], weights[j], value)


@kernel
def copy_ranges(source: Array, ranges: Array, target: Array) -> None:
    """Copy the (start, count) ranges of columns side by side."""
    for word in range(len(source)):
        to = mw.offset(mw.vector(target, _ONE_WORD), word * target.shape[1])
        row = mw.offset(mw.vector(source, _ONE_WORD), word * source.shape[1])
        for j in range(len(ranges)):
            start, n = ranges[j, 0], ranges[j, 1]
            for k in range(0, n, LANES):
                mw.store_lanes(to, k, n, mw.load_lanes(row, start + k, start + n))
            to = mw.offset(to, n)
