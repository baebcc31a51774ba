"""One hyperplane of one shard, a chunk of states at a time."""

from psa_dist.runtime.compiled.jit import inlined, kernel
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.formats import BYTE_LANES, LANES
from psa_dist.series.kernels.multiword import ONE_WORD, Array, Number, accumulate, next_u
from psa_dist.series.kernels.symmetric import layout as at
from psa_dist.series.kernels.symmetric.inflow import (
    add_level,
    everywhere,
    lost_rate,
    start_cursors,
    start_flow,
    total_rate,
)
from psa_dist.series.kernels.symmetric.layout import (
    CHUNK,
    STRIDE,
    HostScratch,
    HostTiles,
    Links,
    OwnRates,
    TileRates,
    TileTallies,
)
from psa_dist.series.kernels.symmetric.states import write_chunk


@kernel
def sweep(
    m: int,
    gain: float,
    rates: TileRates,
    own: OwnRates,
    tiles: HostTiles,
    links: Links,
    tallies: TileTallies,
    work: HostScratch,
    zero: Number,
) -> float:
    """Writes c, u and the sums. Returns the sum of |c|."""
    pieces, magnitude = tiles.pieces, mw.spread(ONE_WORD)
    for piece in range(min(len(pieces), m + 1 - pieces[0, at.TOTAL]) - 1, -1, -1):
        start_cursors(links, own, work, piece)
        tile, done, states = pieces[piece, at.FIRST_TILE], 0, pieces[piece, at.STATES]
        transfer = own.transfer_starts[piece] if len(own.transfer_starts) else 0
        for first in range(0, states, CHUNK):
            start, count = pieces[piece, at.START] + first, min(states - first, CHUNK)
            chunk = pieces[piece, at.FIRST_CHUNK] + first // CHUNK
            tile, done = write_chunk(tiles, int(work.counts.ctypes.data), tile, done, count)
            start_flow(rates, own, work, start, count, zero)
            for k in range(work.cursors.shape[1]):
                add_level(rates, own, links, work, k, chunk, start, count, zero)
            if len(own.transfer_starts):
                transfer = _solve_in_turn(rates, own, work, transfer, start, count, zero)
            else:
                _solve(rates, work, count, zero)
            if pieces[piece, at.TOTAL] == 0:  # the empty state is held at 1
                for word in range(len(work.flow)):
                    work.flow[word, 0] = m == 0 and word == 0
            magnitude = mw.add(magnitude, _keep(work, start, count, gain, zero))
            _tally(rates, tallies, work, count, zero)
        _close_piece(tallies, work, piece, zero)
    return mw.fold(magnitude)[0]


@inlined
def _solve(rates: TileRates, work: HostScratch, count: int, zero: Number) -> None:
    """Turns the chunk's flow into c."""
    flow, x = mw.vector(work.flow, zero), int(work.counts.ctypes.data) + STRIDE
    for i in range(0, count, LANES):
        busy = mw.load_counts(x + i)
        for k in range(1, min(rates.workers, work.cursors.shape[1])):
            busy = mw.add(busy, mw.load_counts(x + k * STRIDE + i))
        busy = mw.where_at_least(busy, everywhere(1), busy, everywhere(1))  # the padding has none
        rate = mw.multiply(everywhere(rates.per_worker), busy)
        inflow = mw.tidy(mw.load_whole(flow, i))
        mw.store_whole(flow, i, mw.tidy(mw.divide(inflow, rate[0], mw.reciprocal(rate)[0])))


@inlined
def _solve_in_turn(
    rates: TileRates,
    own: OwnRates,
    work: HostScratch,
    transfer: int,
    start: int,
    count: int,
    zero: Number,
) -> int:
    """The same with transfers, which lead to later states. Returns the next chunk's first one."""
    flow, c = mw.vector(work.flow, zero), mw.vector(work.c, zero)
    for i in range(count):
        busy, stop = 0, transfer
        for k in range(min(rates.workers, work.cursors.shape[1])):
            busy += work.counts[k + 1, i]
        rate = mw.add(zero, (rates.per_worker * max(busy, 1),))
        while stop < len(own.transfers) and own.transfers[stop, 0] == start + i:
            rate, stop = mw.add(rate, (own.transfer_rates[stop],)), stop + 1
        rest, value = mw.tidy(mw.add(mw.load(flow, i), mw.load(c, start + i))), zero
        rate = mw.tidy(rate)
        for _ in range(len(zero) + 1):  # long division
            digit = rest[0] / rate[0]
            rest = mw.tidy(mw.add_scaled(rest, -digit, rate))
            value = mw.add(value, (digit,))
        value = mw.tidy(value)
        mw.store(flow, i, value)
        for j in range(transfer, stop):
            if own.transfers[j, 1] >= 0:
                accumulate(c, own.transfers[j, 1], own.transfer_rates[j], value)
        transfer = stop
    return transfer


@inlined
def _keep(work: HostScratch, start: int, count: int, gain: float, zero: Number) -> Number:
    """Takes the chunk into c and u. Returns the sum of |c|."""
    flow, c, u = mw.vector(work.flow, zero), mw.vector(work.c, zero), mw.vector(work.u, zero)
    magnitude: Number = mw.spread(ONE_WORD)
    for i in range(0, count, LANES):
        value, old = mw.load_whole(flow, i), mw.spread(zero)
        mw.store_whole(c, start + i, value)
        mw.prefetch(c, start + i + CHUNK)
        magnitude = mw.add(magnitude, mw.leading_size(value))
        if gain != 1:
            if start < work.old_u.shape[1]:
                old = mw.load_whole(mw.vector(work.old_u, zero), start + i)
            mw.store_whole(u, start + i, next_u(old, value, gain))
    return magnitude


@inlined
def _tally(
    rates: TileRates, tallies: TileTallies, work: HostScratch, count: int, zero: Number
) -> None:
    """Adds the chunk's c, times each feature, to the piece's tallies."""
    counts, cap = int(work.counts.ctypes.data), work.cursors.shape[1]
    for row in range(len(tallies.ranges)):
        to = counts + (cap + 2 + row) * STRIDE
        for i in range(0, count, BYTE_LANES):
            mw.fill_counts(to + i, 0)
            for k in range(cap):
                least, most = tallies.ranges[row, k, 0], tallies.ranges[row, k, 1]
                mw.count_between(to + i, counts + (k + 1) * STRIDE + i, least, most)
    c, kept = mw.vector(work.flow, zero), mw.vector(work.tallies, zero)
    for j in range(len(tallies.features)):
        kind, a, b = tallies.features[j, 0], tallies.features[j, 1], tallies.features[j, 2]
        total = mw.spread(zero)
        for i in range(0, count, LANES):
            weight = _feature(rates, kind, counts + i, a, b, cap)
            total = mw.add_scaled(total, weight[0], mw.load_whole(c, i))
        mw.store_whole(kept, j * LANES, mw.tidy(mw.add(mw.load_whole(kept, j * LANES), total)))


@inlined
def _feature(rates: TileRates, kind: int, x: int, a: int, b: int, cap: int) -> Number:
    weight = everywhere(1)
    if kind == at.DIFFERENCE:
        weight = mw.load_gaps(x + a * STRIDE, x + b * STRIDE)
    elif kind == at.REACHES:
        row = mw.load_counts(x + a * STRIDE)
        weight = mw.where_at_least(row, everywhere(b), weight, everywhere(0))
    elif kind == at.LOST:
        weight = lost_rate(rates, x, cap)
    elif kind == at.ADMITTED:
        weight = mw.subtract(total_rate(rates), lost_rate(rates, x, cap))
    return weight


@inlined
def _close_piece(tallies: TileTallies, work: HostScratch, piece: int, zero: Number) -> None:
    """Moves the piece's tallies into the sums."""
    kept, sums = mw.vector(work.tallies, zero), mw.vector(work.sums, zero)
    for term in range(len(tallies.terms)):
        if tallies.factors[piece, term] != 0:
            tally = mw.fold(mw.load_whole(kept, tallies.terms[term, 1] * LANES))
            accumulate(sums, tallies.terms[term, 0], tallies.factors[piece, term], tally)
    for j in range(len(tallies.features)):
        mw.store_whole(kept, j * LANES, mw.spread(zero))


@kernel
def add_transfers(source: Array, moves: Array, rates: Array, c: Array, zero: Number) -> None:
    """For each (source, target): adds the flow of a transfer from another shard."""
    values, flow = mw.vector(source, zero), mw.vector(c, zero)
    for j in range(len(moves)):
        accumulate(flow, moves[j, 1], rates[j], mw.load(values, moves[j, 0]))


@kernel
def add_rows(rates: Array, totals: Array, zero: Number) -> None:
    """The sum of each row of rates, as exactly as the words allow."""
    to = mw.vector(totals, zero)
    for row in range(len(rates)):
        total = zero
        for k in range(rates.shape[1]):
            total = mw.add(total, (rates[row, k],))
        mw.store(to, row, mw.tidy(total))
