"""The tuned sweep for identical shortest queues.

A state is x[i], the number of queues longer than i, so s >= x[0] >= x[1] >= ... Time runs in mean
services: customers arrive at rate s rho, and x[i] falls at rate x[i] - x[i+1]. Ranks ascend with
the last coordinate most significant. For s = 2, as (x[0], x[1]):

    (0,0) (1,0) (2,0) | (1,1) (2,1) | (2,2)

A tile is all states that share their outer coordinates, x[K] and up. Every tile is a suffix of
the tile with x[K] = 0, so one set of tables serves them all. A departure in an outer coordinate
moves a whole tile, and is one vectorised a x + y. Within a tile the sweep is serial. But tiles
with the same sum of outer coordinates, a layer, do not depend on each other, so a batch of them
is transposed and swept side by side, one in each SIMD lane.
"""

import numpy as np

from psa_dist.kernels import mw
from psa_dist.kernels.jit import inlined, kernel
from psa_dist.kernels.multiword import Array, Number, Pointers, accumulate, axpy, next_u
from psa_dist.kernels.mw import LANES

# Columns of a shard's tiles. RAISED: all queues are busy, because the spread cap has shifted x.
START, BOUND, LINKS_END, TIP_A, TIP_B, RAISED, OUTER_TOTAL, LAYER = range(8)
# Columns of a link, which brings the departures from one other tile, and its kinds.
BOX, SOURCE, COUNT, WEIGHT, KIND = range(5)
PLAIN, JOCKEYED, SHIFTED = range(3)
# Columns of a box, which is a vector of c: this shard's own, or one that came by mail.
ADDRESS, ROW_BYTES, LENGTH = range(3)
# Columns of the shapes, by BOUND: a tile's first position, and its first run.
POSITION, RUN = range(2)
# Rows of the table by position.
ENTERED, IDLE, BUSY, BUSY_INVERSE, NEXT_WEIGHT, NEXT_LESS_BOUND = range(6)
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
def _inflow(
    c: Pointers,
    links: Array,
    span: range,
    boxes: Array,
    runs: Array,
    idle: Pointers,
    first: int,
    size: int,
    zero: Number,
) -> None:
    """Departures from other tiles, into the tile whose position 0 would be at c."""
    for j in span:
        box, count, weight = links[j, BOX], links[j, COUNT], float(links[j, WEIGHT])
        if links[j, SOURCE] >= boxes[box, LENGTH]:
            continue  # that tile first appears in a later hyperplane
        source = mw.vector_at(boxes[box, ADDRESS], boxes[box, ROW_BYTES], zero)
        source = mw.offset(source, links[j, SOURCE])
        if links[j, KIND] == PLAIN:
            axpy(mw.offset(c, size - count), weight, source, count)
        elif links[j, KIND] == JOCKEYED:
            shortest = mw.offset(idle, size - count)
            _jockeyed(mw.offset(c, size - count), weight, source, shortest, count)
        else:
            for k in range(count):
                rate = weight + idle[0][first + k]
                _add(c, runs[len(runs) - count + k, 0], rate, mw.load(source, k))


@inlined
def _solve_batch(
    c: Pointers,
    batch: Pointers,
    lanes: Array,
    bounds: Array,
    by_position: Array,
    inner: Array,
    inner_weights: Array,
    busy: float,
    zero: Number,
) -> None:
    """Departures within the tiles. A nonzero `busy` is the busy servers of every state."""
    bound = mw.load_lanes(mw.vector(bounds, _ONE_WORD), 0, LANES)
    value, first, entry = mw.spread(zero), lanes[1, 0], np.uint64(0)
    inverse = 1.0 / busy
    for row in range(by_position.shape[1] - LANES, first - LANES, -LANES):
        mw.to_batch(batch, row, c, lanes)
        for signed in range(row + LANES - 1, max(row, first) - 1, -1):
            k = np.uint64(signed)
            flow = mw.load_row(batch, k)
            while inner[entry, 0] == signed:
                rate = mw.add_scaled(
                    mw.spread((inner_weights[entry, 0],)), inner_weights[entry, 1], bound
                )
                flow = mw.add_scaled(flow, rate[0], mw.load_row(batch, inner[entry, 1]))
                entry += np.uint64(1)
            rate = mw.add_scaled(
                mw.spread((by_position[NEXT_WEIGHT, k],)), by_position[NEXT_LESS_BOUND, k], bound
            )
            flow = mw.add_scaled(flow, rate[0], value)
            if busy:
                value = mw.divide(flow, busy, inverse)
            else:
                value = mw.divide(flow, by_position[BUSY, k], by_position[BUSY_INVERSE, k])
            mw.store_row(batch, k, value)
        mw.from_batch(batch, row, c, lanes)


@inlined
def _close_layer(
    layer: Pointers, moments: Pointers, first: int, size: int, outer: float, zero: Number
) -> None:
    """Move a layer's sums by position into the moments."""
    for k in range(first, size, LANES):
        value, weight = mw.load_lanes(layer, k, size), 1.0
        mw.store_lanes(layer, k, size, mw.spread(zero))
        for power in range(MOMENTS):
            kept = mw.offset(moments, power * size)
            total = mw.add_scaled(mw.load_lanes(kept, k, size), weight, value)
            mw.store_lanes(kept, k, size, mw.tidy(total))
            weight *= outer


@kernel
def sweep(
    first_hyperplane: bool,
    s: float,
    gain: float,
    shapes: Array,
    by_position: Array,
    runs: Array,
    inner: Array,
    inner_weights: Array,
    tiles: Array,
    order: Array,
    links: Array,
    boxes: Array,
    tips: Array,
    u_buffer: Array,
    batch_buffer: Array,
    lanes: Array,
    bounds: Array,
    moments: Array,
    totals: Array,
    zero: Number,
) -> float:
    """One hyperplane of one shard: c goes to box 0, and u is updated. Returns the sum of |c|.

    `order` lists the tiles layer by layer, largest first. `tips` holds u of the last state of each
    tile, from where an arrival leaves it. `runs` holds each position with x[0] = s, and where an
    arrival takes it. `inner` holds the (target, source) of the departures in x[1] .. x[K-1], from
    the last target down; their rate is weight[0] + weight[1] x[K]. `totals` gets each tile's sum.
    """
    size = by_position.shape[1]
    entered = mw.offset(mw.vector(by_position, _ONE_WORD), ENTERED * size)
    idle = mw.offset(mw.vector(by_position, _ONE_WORD), IDLE * size)
    c, u = mw.vector_at(boxes[0, ADDRESS], boxes[0, ROW_BYTES], zero), mw.vector(u_buffer, zero)
    batch = mw.offset(mw.vector(batch_buffer, zero), LANES * LANES * len(zero))  # rows below 0
    layer = mw.offset(mw.vector(moments, zero), 2 * MOMENTS * size)
    magnitude = mw.spread(_ONE_WORD)
    done, layer_first = 0, size
    while done < len(order):
        leader, count = order[done], 0
        lanes[0, :], lanes[1, :] = 0, size
        while count < LANES and done + count < len(order):
            t = order[done + count]
            if tiles[t, LAYER] != tiles[leader, LAYER]:
                break
            start, bound = tiles[t, START], tiles[t, BOUND]
            first = shapes[bound, POSITION]
            lanes[0, count], lanes[1, count], bounds[0, count] = start - first, first, bound
            count += 1
            placed, old = mw.offset(c, start - first), mw.offset(u, start - first)
            _arrivals(
                mw.offset(c, start), mw.offset(u, start), mw.offset(entered, first), size - first, s
            )
            for r in range(shapes[bound, RUN], len(runs) - 1):
                _add(placed, runs[r, 1], s, mw.load(old, runs[r, 0]))
            for column in (TIP_A, TIP_B):
                _add(placed, size - 1, s, mw.load(mw.vector(tips, zero), tiles[t, column]))
            span = range(tiles[t - 1, LINKS_END] if t else 0, tiles[t, LINKS_END])
            _inflow(placed, links, span, boxes, runs, idle, first, size, zero)

        raised = tiles[leader, RAISED]
        _solve_batch(c, batch, lanes, bounds, by_position, inner, inner_weights, s * raised, zero)
        if first_hyperplane and lanes[1, 0] == 0:
            c[0][0] = 1.0

        for lane in range(count):
            placed, old = mw.offset(c, lanes[0, lane]), mw.offset(u, lanes[0, lane])
            total = mw.spread(zero)
            for k in range(lanes[1, lane], size, LANES):
                value = mw.load_lanes(placed, k, size)
                mw.store_lanes(old, k, size, next_u(mw.load_lanes(old, k, size), value, gain))
                mw.store_lanes(
                    layer, k, size, mw.tidy(mw.add(mw.load_lanes(layer, k, size), value))
                )
                total = mw.add(total, value)
                magnitude = mw.add(magnitude, mw.leading_size(value))
            mw.store(mw.vector(totals, zero), order[done + lane], mw.fold(total))

        done, layer_first = done + count, min(layer_first, lanes[1, 0])
        if done == len(order) or tiles[order[done], LAYER] != tiles[leader, LAYER]:
            kept = mw.offset(mw.vector(moments, zero), raised * MOMENTS * size)
            _close_layer(layer, kept, layer_first, size, float(tiles[leader, OUTER_TOTAL]), zero)
            layer_first = size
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
def add_probes(
    sums: Array, probes: Array, weights: Array, c: Array, length: int, zero: Number
) -> None:
    """For each probe (slot, sum), in order of slot: that one coefficient, times its weight."""
    for j in range(len(probes)):
        if probes[j, 0] >= length:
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
