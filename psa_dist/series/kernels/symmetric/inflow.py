"""The flow into a chunk of states, by departures and arrivals."""

from psa_dist.runtime.compiled.jit import inlined
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.formats import LANES
from psa_dist.series.kernels.multiword import ONE_WORD, Number, Pointers
from psa_dist.series.kernels.symmetric import layout as at
from psa_dist.series.kernels.symmetric.layout import (
    ARRIVALS,
    CHUNK,
    DEPARTURES,
    STRIDE,
    HostScratch,
    Links,
    OwnRates,
    TileRates,
)

_DIVERTED, _ARRIVING = (
    CHUNK,
    2 * CHUNK,
)  # rows of `HostScratch.routing`, after that of a sample's rate
_AHEAD = CHUNK  # states: too many levels are read side by side for the processor to foresee them


@inlined
def everywhere(value: float) -> Number:
    """A one-word number with this value in every lane."""
    lanes: Number = mw.spread((1.0 * value,))
    return lanes


@inlined
def within(rates: TileRates, factor: Number, n: Number) -> Number:
    """W(n) times a factor. The usual one or two choices take no loop, which would be slow."""
    slope, shift = (1.0, -rates.step) if rates.choices > 1 else (0.0, 1.0)
    second = mw.add_scaled(everywhere(shift), slope, n)
    product: Number = mw.multiply(mw.multiply(factor, n), second)
    left = rates.choices - 2
    while left > 0:
        second = mw.subtract(second, everywhere(rates.step))
        product, left = mw.multiply(product, second), mw.opaque(left - 1)
    return product


@inlined
def sampling_rate(rates: TileRates, busy: Number) -> Number:
    """The arrival rate of each sample, or 0 in a state in which requests take no sample."""
    least, rate = everywhere(rates.samples_from), everywhere(rates.per_sample)
    found: Number = mw.where_at_least(busy, least, rate, everywhere(0))
    return found


@inlined
def total_rate(rates: TileRates) -> Number:
    return within(rates, everywhere(rates.per_sample), everywhere(rates.hosts))


@inlined
def lost_rate(rates: TileRates, x: int, cap: int) -> Number:
    """Of the arrivals that find no room, in the states whose x[-1] has this address."""
    full, lost = mw.load_counts(x + cap * STRIDE), everywhere(0)
    if rates.is_lossy:
        lost = within(rates, sampling_rate(rates, mw.load_counts(x + STRIDE)), full)
    lost = mw.where_at_least(full, everywhere(rates.hosts), total_rate(rates), lost)
    return lost


@inlined
def start_cursors(links: Links, own: OwnRates, work: HostScratch, piece: int) -> None:
    for kind in range(2):
        for k in range(work.cursors.shape[1]):
            box, place = links.origins[piece, kind, k, 0], links.origins[piece, kind, k, 1]
            work.cursors[kind, k, at.BOX], work.cursors[kind, k, at.ROW] = box, place // LANES
            work.cursors[kind, k, at.TAKEN] = 0
            if place // LANES < work.boxes[box, at.ROWS]:
                row = work.boxes[box, at.OCCUPANCY] + place // LANES * links.occupancy.shape[1]
                before = mw.load_byte(row + k + (kind == DEPARTURES)) & ((1 << place % LANES) - 1)
                work.cursors[kind, k, at.TAKEN] = mw.count_bits(before)
            if len(own.firsts):
                work.cursors[kind, k, at.RATE] = own.firsts[piece, k]


@inlined
def start_flow(
    rates: TileRates, own: OwnRates, work: HostScratch, start: int, count: int, zero: Number
) -> None:
    """The arrivals that leave the states from `start` on."""
    flow, u = mw.vector(work.flow, zero), mw.offset(mw.vector(work.old_u, zero), start)
    counts, cap, total = int(work.counts.ctypes.data), work.cursors.shape[1], total_rate(rates)
    for i in range(0, count, LANES):
        if start >= work.old_u.shape[1]:
            mw.store_whole(flow, i, mw.spread(zero))
        elif len(own.firsts):
            rate = mw.load_whole(mw.vector(own.leaving, zero), start + i)
            leaving = mw.multiply(rate, mw.load_whole(u, i))
            mw.store_whole(flow, i, mw.mask(everywhere(-1)[0], leaving))
        else:
            mw.prefetch(u, i + _AHEAD)
            rate = mw.subtract(lost_rate(rates, counts + i, cap), total)
            mw.store_whole(flow, i, mw.scale(rate[0], mw.load_whole(u, i)))


@inlined
def _fetch(
    work: HostScratch, kind: int, k: int, wanted: int, packed: Pointers, zero: Number
) -> int:
    """Packs the sources of the next moves at level k. Returns where the first one lies."""
    cursors, width = work.cursors, work.cursors.shape[1] + 1
    box, row, taken = cursors[kind, k, at.BOX], cursors[kind, k, at.ROW], cursors[kind, k, at.TAKEN]
    if wanted == 0:
        return 0
    found, before = 0, 0
    while True:
        fields = int(work.boxes.ctypes.data) + box * work.boxes.strides[0]
        source, rows = mw.pointers_at(fields + 8 * at.WORDS, zero), work.boxes[box, at.ROWS]
        occupancy = work.boxes[box, at.OCCUPANCY] + k + (kind == DEPARTURES)
        while row < rows and found < taken + wanted:
            bits = mw.load_byte(occupancy + row * width)
            mw.pack(packed, found, bits, mw.offset(source, row * LANES))
            mw.prefetch(source, row * LANES + _AHEAD)
            before, found, row = found, found + mw.count_bits(bits), row + 1
        if found >= taken + wanted:
            break
        box, row = box + 1, 0
        if box == len(work.boxes):
            raise RuntimeError
    cursors[kind, k, at.BOX], cursors[kind, k, at.ROW] = box, row - 1
    cursors[kind, k, at.TAKEN] = taken + wanted - before
    return int(taken)


@inlined
def _route(rates: TileRates, work: HostScratch, k: int, count: int) -> None:
    """For the source of each state's arrival at level k: two of its arrival rates.

    They are the rate of each sample, and that of the requests which go to a shortest host instead.
    """
    counts, cap, total = int(work.counts.ctypes.data), work.cursors.shape[1], total_rate(rates)
    routing = mw.vector(work.routing, ONE_WORD)
    for i in range(0, count, LANES):
        busy = mw.subtract(mw.load_counts(counts + STRIDE + i), everywhere(k == 0))
        full = mw.subtract(mw.load_counts(counts + cap * STRIDE + i), everywhere(k == cap - 1))
        sampled = sampling_rate(rates, busy)
        overflow = everywhere(0) if rates.is_lossy else within(rates, sampled, full)
        mw.store_whole(routing, i, sampled)
        diverted = mw.where_at_least(busy, everywhere(rates.samples_from), overflow, total)
        mw.store_whole(routing, _DIVERTED + i, diverted)


@inlined
def _write_arrival_rates(
    rates: TileRates, own: OwnRates, work: HostScratch, k: int, occupancy: int, count: int
) -> None:
    """Of the arrivals at level k into each state. They are faster in a loop of their own."""
    routing, cap = mw.vector(work.routing, ONE_WORD), work.cursors.shape[1]
    if len(own.firsts):
        listed, place = mw.vector(own.arriving, ONE_WORD), work.cursors[ARRIVALS, k, at.RATE]
        for i in range(0, count, LANES):
            bits = mw.load_byte(occupancy + i // LANES * (cap + 1))
            mw.store_whole(routing, _ARRIVING + i, mw.unpack(listed, place, bits))
            place += mw.count_bits(bits)
        work.cursors[ARRIVALS, k, at.RATE] = place
        return
    x = int(work.counts.ctypes.data) + (k + 1) * STRIDE
    for i in range(0, count, LANES):
        sampled, longer = mw.load_whole(routing, i), mw.load_counts(x + i - STRIDE)
        fewer = mw.subtract(mw.load_counts(x + i), everywhere(1))
        rate = mw.subtract(within(rates, sampled, longer), within(rates, sampled, fewer))
        with_diverted = mw.add(rate, mw.load_whole(routing, _DIVERTED + i))
        rate = mw.where_at_least(longer, everywhere(rates.hosts), with_diverted, rate)
        mw.store_whole(routing, _ARRIVING + i, rate)


@inlined
def add_level(
    rates: TileRates,
    own: OwnRates,
    links: Links,
    work: HostScratch,
    k: int,
    chunk: int,
    start: int,
    count: int,
    zero: Number,
) -> None:
    """Adds the arrivals and the departures at level k to the flow."""
    packed, flow = mw.vector(work.packed, zero), mw.vector(work.flow, zero)
    cap, routing = work.cursors.shape[1], mw.vector(work.routing, ONE_WORD)
    occupancy = int(links.occupancy.ctypes.data) + start // LANES * (cap + 1) + k
    if not len(own.firsts) and (k <= 1 or k == cap - 1):  # between those levels the two rates stay
        _route(rates, work, k, count)

    if links.occupied[chunk, k + 1]:
        place = _fetch(work, ARRIVALS, k, links.occupied[chunk, k + 1], packed, zero)
        _write_arrival_rates(rates, own, work, k, occupancy + 1, count)
        row = occupancy + 1
        for i in range(0, count, LANES):
            bits, rate = mw.load_byte(row), mw.load_whole(routing, _ARRIVING + i)
            _add(flow, i, rate, mw.unpack(packed, place, bits))
            place, row = place + mw.count_bits(bits), row + cap + 1

    if links.occupied[chunk, k] and start < work.old_u.shape[1]:  # the newest total has none above
        place = _fetch(work, DEPARTURES, k, links.occupied[chunk, k], packed, zero)
        x, row = int(work.counts.ctypes.data) + (k + 1) * STRIDE, occupancy
        service = everywhere(rates.per_worker * min(k + 1, rates.workers))
        for i in range(0, count, LANES):
            bits, others = mw.load_byte(row), mw.load_gaps(x + i, x + i + STRIDE)
            _add(
                flow, i, mw.add_scaled(service, service[0], others), mw.unpack(packed, place, bits)
            )
            place, row = place + mw.count_bits(bits), row + cap + 1


@inlined
def _add(flow: Pointers, i: int, rate: Number, source: Number) -> None:
    mw.store_whole(flow, i, mw.add_scaled(mw.load_whole(flow, i), rate[0], source))
