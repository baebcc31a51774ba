"""One hyperplane of one shard, a batch of tiles at a time."""

from psa_dist.runtime.compiled.jit import inlined, kernel
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.lumped import layout as at
from psa_dist.series.kernels.lumped.inflow import (
    box_at,
    gather_edges,
    old_at,
    rows_of,
    span,
    stage_lane,
)
from psa_dist.series.kernels.lumped.layout import CHUNK, MOMENTS, ShardTables, TileTables, Work
from psa_dist.series.kernels.multiword import ONE_WORD, Array, Number, Pointers, accumulate, next_u
from psa_dist.series.kernels.mw import LANES


@kernel
def sweep(
    is_first: bool,
    s: float,
    gain: float,
    tile: TileTables,
    shard: ShardTables,
    work: Work,
    zero: Number,
) -> float:
    """Writes u, the halo and the sums. Returns the sum of |c|."""
    tiles, batch, stage = shard.tiles, mw.vector(work.batch, zero), mw.vector(work.stage, zero)
    mw.store_row(batch, tile.records.shape[1], mw.spread(zero))  # the source of absent links
    block = mw.skip_rows(stage, at.STAGE_ROWS * LANES)
    totals = mw.skip_rows(block, LANES)
    magnitude, place, layer_rows = mw.spread(ONE_WORD), 0, 0
    t = _appeared(tiles, 0, work)
    while t < len(tiles):
        leader = t
        t, count, place, bounds = _take_batch(tile, tiles, work, t, place)
        gather_edges(tile, shard, work, count, s, bounds, zero)
        is_shifted, rows = tiles[leader, at.BASE] > 0, rows_of(work.lanes[0, at.STATES])
        records, value = mw.vector(tile.records[int(is_shifted)], ONE_WORD), mw.spread(zero)
        mw.clear_rows(totals, count)
        for first in range(0, rows, CHUNK):
            stop = min(first + CHUNK, rows)
            for lane in range(LANES):
                stage_lane(tile, shard, work, lane, first, stop, s, zero)
            for row in range(first, stop):
                solved = mw.skip_rows(batch, row * LANES)
                mw.transpose(mw.skip_rows(stage, row - first), at.STAGE_ROWS, solved)
                records, value = _solve(records, solved, bounds, value)
                if is_first and row == rows - 1:  # only the empty state's tile has appeared
                    mw.skip_rows(batch, tile.shapes[0, at.SIZE] - 1)[0][0] = 1.0
                mw.transpose(solved, 1, block)
                magnitude = mw.add(magnitude, _keep_row(work, block, totals, row, gain, zero))
            for lane in range(count):
                mw.store_row(totals, lane, mw.tidy(mw.load_row(totals, lane)))
        for lane in range(count):
            _hand_on(shard, work, lane, mw.fold(mw.load_row(totals, lane)), zero)
        layer_rows = max(layer_rows, rows)
        if not _share_layer(tiles, leader, t):
            _close_layer(work, is_shifted, layer_rows, float(tiles[leader, at.OUTER_TOTAL]), zero)
            layer_rows = 0
    mw.finish_streams(batch)
    stride = _stride(work)
    _add_dots(work.sums, shard.position_terms, work.moments, shard.position_weights, stride, zero)
    _add_dots(work.sums, shard.tile_terms, work.totals, shard.tile_weights, len(work.places), zero)
    return mw.fold(magnitude)[0]


@inlined
def _appeared(tiles: Array, t: int, work: Work) -> int:
    """The first tile from t on that this hyperplane has."""
    while t < len(tiles) and tiles[t, at.NUMBER] >= len(work.places):
        t += 1
    return t


@inlined
def _share_layer(tiles: Array, leader: int, t: int) -> bool:
    is_window = t < len(tiles) and tiles[t, at.BASE] == tiles[leader, at.BASE]
    return bool(is_window and tiles[t, at.OUTER_TOTAL] == tiles[leader, at.OUTER_TOTAL])


@inlined
def _take_batch(
    tile: TileTables, tiles: Array, work: Work, t: int, place: int
) -> tuple[int, int, int, Number]:
    """Fill the lanes. Returns the next tile, the count, the ring's next row, and the bounds."""
    lanes, bounds, leader, count = work.lanes, mw.vector(work.stage, ONE_WORD), t, 0
    for lane in range(LANES):
        lanes[lane, at.STATES], bounds[0][lane] = 0, 0.0
        if _share_layer(tiles, leader, t):
            states = tile.shapes[tiles[t, at.BOUND], at.SIZE]
            if place + rows_of(states) > work.boxes[0, at.LENGTH]:
                place = 0
            lanes[lane, at.TILE], lanes[lane, at.STATES] = t, states
            lanes[lane, at.SLOT], bounds[0][lane] = tiles[t, at.START], tiles[t, at.BOUND]
            lanes[lane, at.PLACE] = work.places[tiles[t, at.NUMBER]] = place
            t, count, place = _appeared(tiles, t + 1, work), count + 1, place + rows_of(states)
    ahead = t  # the next batch's u is fetched during this one
    for lane in range(LANES):
        if ahead < len(tiles):
            lanes[lane, at.NEXT_SLOT] = tiles[ahead, at.START]
            ahead = _appeared(tiles, ahead + 1, work)
    return t, count, place, mw.load_row(bounds, 0)


@inlined
def _solve(
    records: Pointers, rows: Pointers, bounds: Number, value: Number
) -> tuple[Pointers, Number]:
    """Turns LANES rows of flow into c. Past a tile's end that comes out as 0.

    `value` is c of the position before. The same goes back, with the next record.
    """
    for k in range(LANES):
        own, record, link = mw.skip_rows(rows, k), records[0], mw.offset(records, at.INNER)
        flow, less = mw.load_row(own, 0), bounds
        while mw.load_integer(link, 0):
            rate = mw.subtract(mw.spread((link[0][1],)), less)[0]
            flow = mw.add_scaled(flow, rate, mw.load_distant(own, mw.load_integer(link, 0)))
            link, less = mw.offset(link, 2), mw.spread(ONE_WORD)
        if mw.load_integer(records, at.EDGE):  # no departure comes from before an edge
            value = mw.load_distant(own, mw.load_integer(records, at.EDGE))
        rate = mw.add_scaled(mw.spread((record[at.BEFORE],)), record[at.BEFORE_PER_BOUND], bounds)
        flow = mw.add_scaled(flow, rate[0], value)
        value = mw.divide(flow, record[at.BUSY], record[at.BUSY_INVERSE])
        mw.store_row(own, 0, value)
        records = mw.offset(link, 1)
    return records, value


@inlined
def _stride(work: Work) -> int:
    return int(work.moments.shape[1] // (2 * MOMENTS + 1))


@inlined
def _open_layer(work: Work, zero: Number) -> Pointers:
    return mw.offset(mw.vector(work.moments, zero), 2 * MOMENTS * _stride(work))


@inlined
def _keep_row(
    work: Work, block: Pointers, totals: Pointers, row: int, gain: float, zero: Number
) -> Number:
    """Take one row of each tile into the ring, u and the sums. Returns the sum of |c|."""
    k, layer, ring = row * LANES, _open_layer(work, zero), box_at(work, 0, row, zero)
    across, magnitude = mw.load_lanes(layer, k, k + LANES), mw.spread(ONE_WORD)
    u, old_u = mw.offset(mw.vector(work.u, zero), k), mw.offset(mw.vector(work.old_u, zero), k)
    for lane in range(LANES):
        mw.prefetch(old_u, work.lanes[lane, at.NEXT_SLOT])
        mw.prefetch(u, work.lanes[lane, at.NEXT_SLOT])
        left, c = work.lanes[lane, at.STATES] - k, mw.load_row(block, lane)
        if left > 0:
            slot = work.lanes[lane, at.SLOT]
            old = mw.load_lanes(mw.offset(old_at(work, slot, zero), k), 0, left)
            mw.store_lanes(mw.offset(u, slot), 0, left, next_u(old, c, gain))
            mw.store_row(ring, work.lanes[lane, at.PLACE], c)
            mw.store_row(totals, lane, mw.add(mw.load_row(totals, lane), c))
            across, magnitude = mw.add(across, c), mw.add(magnitude, mw.leading_size(c))
    mw.store_lanes(layer, k, k + LANES, mw.tidy(across))
    return magnitude


@inlined
def _hand_on(shard: ShardTables, work: Work, lane: int, total: Number, zero: Number) -> None:
    """A finished tile's total, halo and probes."""
    t, c = work.lanes[lane, at.TILE], box_at(work, 0, work.lanes[lane, at.PLACE], zero)
    mw.store(mw.vector(work.totals, zero), shard.tiles[t, at.NUMBER], total)
    for j in span(shard.tiles, t, at.COPIES_END):
        to = box_at(work, shard.copies[j, 0], shard.copies[j, 1], zero)
        for row in range(rows_of(work.lanes[lane, at.STATES])):
            mw.stream_row(to, row, mw.load_row(c, row))
    for j in span(shard.tiles, t, at.PROBES_END):
        value = mw.load_position(c, shard.probes[j, 0])
        accumulate(mw.vector(work.sums, zero), shard.probes[j, 1], shard.probe_weights[j], value)


@inlined
def _close_layer(work: Work, is_shifted: bool, rows: int, outer: float, zero: Number) -> None:
    """Move a layer's sums by position into the moments."""
    layer, stride = _open_layer(work, zero), _stride(work)
    for k in range(0, rows * LANES, LANES):
        value, weight = mw.load_lanes(layer, k, k + LANES), 1.0
        mw.store_lanes(layer, k, k + LANES, mw.spread(zero))
        for power in range(MOMENTS):
            kept = mw.offset(mw.vector(work.moments, zero), (is_shifted * MOMENTS + power) * stride)
            total = mw.add_scaled(mw.load_lanes(kept, k, k + LANES), weight, value)
            mw.store_lanes(kept, k, k + LANES, mw.tidy(total))
            weight *= outer


@inlined
def _add_dots(
    sums: Array, terms: Array, values: Array, weights: Array, n: int, zero: Number
) -> None:
    """For each term (sum, start, row): the n values from start, times that row of weights."""
    for j in range(len(terms)):
        x = mw.offset(mw.vector(values, zero), terms[j, 1])
        w = mw.offset(mw.vector(weights, ONE_WORD), terms[j, 2] * weights.shape[1])
        total = mw.spread(zero)
        for k in range(0, n, LANES):
            total = mw.add_scaled(total, mw.load_lanes(w, k, n)[0], mw.load_lanes(x, k, n))
            if k % (8 * LANES) == 0:
                total = mw.tidy(total)
        accumulate(mw.vector(sums, zero), terms[j, 0], 1.0, mw.fold(total))
