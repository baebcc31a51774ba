"""The flow into a tile that does not wait for the tile's own c: arrivals, and other tiles."""

from psa_dist.runtime.compiled.jit import inlined
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.lumped import layout as at
from psa_dist.series.kernels.lumped.layout import ShardTables, TileTables, Work
from psa_dist.series.kernels.multiword import ONE_WORD, Array, Number, Pointers
from psa_dist.series.kernels.mw import LANES

_FURTHEST = 1024  # rows to fetch ahead


@inlined
def rows_of(states: int) -> int:
    return (states + LANES - 1) // LANES


@inlined
def span(tiles: Array, t: int, column: int) -> range:
    """A tile's part of a table, from the column that says where each tile's part ends."""
    return range(tiles[t - 1, column] if t else 0, tiles[t, column])


@inlined
def box_at(work: Work, box: int, row: int, zero: Number) -> Pointers:
    return mw.skip_rows(mw.vector_at(work.boxes[box, at.ADDRESS], 0, zero), row)


@inlined
def old_at(work: Work, slot: int, zero: Number) -> Pointers:
    """u before the step, from a tile's first slot on."""
    holder = mw.vector(work.old_u, zero) if slot < work.old_u.shape[1] else mw.vector(work.u, zero)
    return mw.offset(holder, slot)


@inlined
def _source(links: Array, j: int, work: Work, zero: Number) -> tuple[Pointers, bool]:
    """A link's tile, and whether it has appeared yet."""
    box, row = links[j, at.BOX], links[j, at.SOURCE]
    is_there = row < (work.boxes[box, at.LENGTH] if box else len(work.places))
    if is_there and box == 0:
        row = work.places[row]
    return box_at(work, box, row, zero), is_there


@inlined
def gather_edges(
    tile: TileTables,
    shard: ShardTables,
    work: Work,
    count: int,
    s: float,
    bounds: Number,
    zero: Number,
) -> None:
    """The flow into the edges of a batch, apart from the arrivals from the next position."""
    tiles = shard.tiles
    edges = mw.skip_rows(mw.vector(work.batch, zero), tile.records.shape[1] + 1)
    shifted, has_shifts = mw.skip_rows(edges, len(tile.shift_rates)), False
    runs = tile.shapes[tiles[work.lanes[0, at.TILE], at.BOUND], at.RUNS]
    mw.clear_rows(edges, runs)
    for lane in range(count):
        t, own = work.lanes[lane, at.TILE], old_at(work, work.lanes[lane, at.SLOT], zero)
        bound, tip = tiles[t, at.BOUND], zero
        for slot in (tiles[t, at.TIP_A], tiles[t, at.TIP_B]):
            sent = mw.offset(mw.vector(work.tips, zero), ~slot)
            tip = mw.add(tip, mw.load(old_at(work, slot, zero) if slot >= 0 else sent, 0))
        mw.store_lane(edges, 0, lane, tip)
        for j in range(tile.shapes[bound, at.LIFTS]):
            mw.store_lane(edges, tile.lifts[j, 1], lane, mw.load(own, tile.lifts[j, 0]))

        links = span(tiles, t, at.LINKS_END)
        if len(links) and shard.links[links.stop - 1, at.KIND] == at.SHIFTED:
            source, is_there = _source(shard.links, links.stop - 1, work, zero)
            if is_there:  # its states whose last inner coordinate is our bound
                mw.clear_rows(shifted, 0 if has_shifts else runs)
                has_shifts, first = True, tile.shapes[bound + 1, at.SIZE]
                for k in range(first, work.lanes[lane, at.STATES]):
                    mw.store_lane(shifted, k - first, lane, mw.load_position(source, k))
    for run in range(runs):
        flow = mw.scale(s, mw.load_row(edges, run))
        if has_shifts:
            fixed, per_bound = tile.shift_rates[run, 0], tile.shift_rates[run, 1]
            rate = mw.add_scaled(mw.spread((fixed,)), per_bound, bounds)
            flow = mw.add_scaled(flow, rate[0], mw.load_row(shifted, run))
        mw.store_row(edges, run, flow)


@inlined
def stage_lane(
    tile: TileTables,
    shard: ShardTables,
    work: Work,
    lane: int,
    first: int,
    stop: int,
    s: float,
    zero: Number,
) -> None:
    """The flow into these rows of a lane's tile."""
    states, u = work.lanes[lane, at.STATES], old_at(work, work.lanes[lane, at.SLOT], zero)
    end = min(stop, rows_of(states))
    to = mw.skip_rows(mw.vector(work.stage, zero), lane * at.STAGE_ROWS - first)
    entered = mw.vector(tile.by_position[at.ENTERED], ONE_WORD)
    idle = mw.vector(tile.by_position[at.IDLE], ONE_WORD)
    for row in range(max(first, end), stop):
        mw.store_row(to, row, mw.spread(zero))
    if end <= first:
        return
    whole = min(stop, rows_of(states) - 1)
    for row in range(first, whole):
        _arrive(to, row, u, (row + 2) * LANES, entered, s)
    if whole < end:
        _arrive(to, whole, u, states, entered, s)
    ahead = min(states, _FURTHEST)  # a batch's rows: about to the next batch's source
    for j in span(shard.tiles, work.lanes[lane, at.TILE], at.LINKS_END):
        source, is_there = _source(shard.links, j, work, zero)
        rows = range(first, min(stop, shard.links[j, at.ROWS]) if is_there else 0)
        weight = mw.spread((float(shard.links[j, at.WEIGHT]),))
        if shard.links[j, at.KIND] == at.JOCKEYED:
            for row in rows:  # a longest queue also loses a customer when a shortest one does
                _add(to, row, mw.add(weight, mw.load_row(idle, row)), source)
        else:
            for row in rows:
                _add(to, row, weight, source)
                mw.prefetch_row(source, row + ahead)


@inlined
def _arrive(to: Pointers, row: int, u: Pointers, stop: int, entered: Pointers, s: float) -> None:
    """The arrivals from the next position, less those that leave."""
    k = row * LANES
    arrived = mw.mask(mw.load_row(entered, row)[0], mw.load_lanes(u, k + 1, stop))
    mw.store_row(to, row, mw.scale(s, mw.subtract(arrived, mw.load_lanes(u, k, stop))))


@inlined
def _add(to: Pointers, row: int, rate: Number, source: Pointers) -> None:
    flow = mw.add_scaled(mw.load_row(to, row), rate[0], mw.load_row(source, row))
    mw.store_row(to, row, flow)
