"""The general sweep. Each state pushes its flow to the states that it leads to.

A row is a slot, a pattern and its targets. Rows with the same rates share a pattern, so a
transition costs four bytes. Rates are float64, and the total rate out of a state is their exact
sum. So the sweep solves a true Markov chain to full precision, whatever the rates' rounding.

Four independent rows of one length go through the SIMD lanes together, and their targets
alternate. A run is a stretch of such quads. The flows c are a packed vector (quads.py).
"""

from typing import Any

import numpy as np

from psa_dist.runtime.compiled.jit import inlined, kernel
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.formats import QUAD
from psa_dist.series.kernels.multiword import ONE_WORD, Array, Number, Pointers, next_u

Tables = tuple[Array, ...]

# Columns of a run. Its patterns count from FIRST_NUMBER. Where FIRST_PATTERN is negative, all its
# rows have the one that begins there.
LENGTH, ROWS, FIRST_ROW, FIRST_TARGET, FIRST_NUMBER, FIRST_PATTERN = range(6)
# Columns of a group of sums. Its states fall into bins within which their weights are equal.
FIRST_MEMBER, FIRST_BIN, BINS, FIRST_WEIGHT, FIRST_SUM, SUMS = range(6)
# Columns of a block: its slots, the lowest slot that flow has reached by its end, and the runs and
# groups that are done then.
FIRST_SLOT, STOP_SLOT, LOWEST, ARRIVALS, DEPARTURES, GROUPS = range(6)
AHEAD = 24 * QUAD  # targets are read this long before their use, to prefetch their flows
_BATCH = 64  # untidied, the low words of a long sum lose digits


@inlined
def _four(indices: Array, first: int, scale: int) -> tuple[Any, ...]:
    k = np.uint64(first)
    return (
        scale * np.int64(indices[k]),
        scale * np.int64(indices[k + np.uint64(1)]),
        scale * np.int64(indices[k + np.uint64(2)]),
        scale * np.int64(indices[k + np.uint64(3)]),
    )


@inlined
def _neighbours(first: int, words: int) -> tuple[int, ...]:
    return words * first, words * (first + 1), words * (first + 2), words * (first + 3)


@inlined
def _begin(u: Pointers, c: Pointers, diagonal: Tables, start: int, stop: int, zero: Number) -> None:
    """c = u times the diagonal of the arrivals."""
    places, numbers, rest = diagonal[0], mw.vector(diagonal[1], zero), stop - (stop - start) % QUAD
    for k in range(start, rest, QUAD):
        lost = mw.multiply(mw.gather(numbers, _four(places, k, 1)), mw.load_quad(u, k))
        mw.scatter(c, _neighbours(k, len(zero)), lost)
    for k in range(rest, stop):
        mw.store(c, len(zero) * k, mw.multiply(mw.load(numbers, places[k]), mw.load(u, k)))


@inlined
def _receive(c: Pointers, halo: Tables, start: int, zero: Number) -> None:
    """Add the halo for the slots from `start` on, from each message's end. Its slots ascend."""
    firsts, stops, slots, values = halo
    for message in range(len(stops)):
        k = stops[message] - 1
        while k >= firsts[message] and slots[k] >= start:
            to, value = len(zero) * slots[k], mw.load(mw.vector(values, zero), k)
            mw.store(c, to, mw.add(mw.load(c, to), value))
            k -= 1
        stops[message] = k + 1


@inlined
def _push(
    u: Pointers, c: Pointers, rows: Tables, run: int, solves: bool, is_mixed: bool, zero: Number
) -> None:
    """c += u times the rates of one run.

    A run that `solves` pushes c itself. Its patterns start with the words of a mean stay, which
    turns a row's inflow into its coefficient.
    """
    runs, slots, patterns, targets, numbers = rows
    length, first, entry = runs[run, LENGTH], runs[run, FIRST_ROW], runs[run, FIRST_TARGET]
    stays = mw.offset(mw.vector(numbers, zero), runs[run, FIRST_NUMBER])
    rates = mw.offset((stays[0],), len(zero) * solves)
    skipped, pattern = runs[run, FIRST_PATTERN] - first, (0, 0, 0, 0)
    for row in range(first, first + runs[run, ROWS], QUAD):
        if is_mixed:
            pattern = _four(patterns, row + skipped, 1)
        if solves:
            own = _four(slots, row, len(zero))
            if is_mixed:
                mw.expect(c, _four(slots, row + AHEAD // 2, len(zero)))
            value = mw.multiply(mw.gather(stays, pattern), mw.tidy(mw.gather(c, own)))
            mw.scatter(c, own, value)
        else:
            value = mw.pick(u, _four(slots, row, 1))
        for k in range(length):
            if is_mixed:  # such rows lie too far apart for the processor to foresee
                mw.expect(c, _four(targets, entry + AHEAD, 1))
            rate = mw.pick(mw.offset(rates, k), pattern)[0]
            to, entry = _four(targets, entry, 1), entry + QUAD
            mw.scatter(c, to, mw.add_scaled(mw.gather(c, to), rate, value))


@inlined
def _push_runs(
    u: Pointers, c: Pointers, rows: Tables, start: int, stop: int, solves: bool, zero: Number
) -> None:
    for run in range(start, stop):
        if rows[0][run, FIRST_PATTERN] < 0:  # constants give each case a loop of its own
            _push(u, c, rows, run, solves, False, zero)
        else:
            _push(u, c, rows, run, solves, True, zero)


@inlined
def _tally(c: Pointers, tables: Tables, g: int, sums: Pointers, zero: Number) -> None:
    """Each sum has a place for each lane."""
    groups, members, sizes, weights, masks = tables
    start, width = groups[g, FIRST_MEMBER], groups[g, SUMS]
    for b in range(groups[g, BINS]):
        total, stop = mw.quad(zero), start + sizes[groups[g, FIRST_BIN] + b]
        while stop - start > QUAD:
            for _ in range(min((stop - start - 1) // QUAD, _BATCH)):
                total = mw.add(total, mw.gather(c, _four(members, start, len(zero))))
                start += QUAD
            total = mw.tidy(total)
        mask = mw.load_quad(mw.vector(masks, ONE_WORD), start + QUAD - stop)[0]
        total = mw.add(total, mw.mask(mask, mw.gather(c, _four(members, start, len(zero)))))
        start = stop
        for j in range(width):
            weight = weights[np.uint64(groups[g, FIRST_WEIGHT] + b * width + j)]
            if weight:
                to = QUAD * (groups[g, FIRST_SUM] + j)
                more = mw.add_scaled(mw.load_quad(sums, to), weight, total)
                mw.store_quad(sums, to, mw.tidy(more))


@inlined
def _advance(old_u: Pointers, u: Pointers, c: Pointers, start: int, stop: int, gain: float) -> Any:
    """Writes u, which may be old_u itself. Returns the sum of |c|."""
    sizes, rest = mw.quad(ONE_WORD), stop - (stop - start) % QUAD
    for k in range(start, rest, QUAD):
        value = mw.gather(c, _neighbours(k, len(c)))
        mw.store_quad(u, k, next_u(mw.load_quad(old_u, k), value, gain))
        sizes = mw.add(sizes, mw.leading_size(value))
    magnitude = mw.fold(sizes)[0]
    for k in range(rest, stop):
        single = mw.load(c, len(c) * k)
        mw.store(u, k, next_u(mw.load(old_u, k), single, gain))
        magnitude += abs(single[0])
    return magnitude


@kernel
def push(u: Array, flow: Array, rows: Tables, zero: Number) -> None:
    """The arrivals that leave a shard."""
    _push_runs(mw.vector(u, zero), mw.vector(flow, zero), rows, 0, len(rows[0]), False, zero)


@kernel
def sweep(
    vectors: tuple[Array, Array, Array, Array],
    blocks: Array,
    halo: Tables,
    diagonal: Tables,
    arrivals: Tables,
    departures: Tables,
    tally: Tables,
    root: tuple[int, float],
    gain: float,
    zero: Number,
) -> float:
    """One step, which returns the sum of |c|. The vectors are the old u, the new, c and the sums.

    Each block is finished while it is in the cache. `root` is the slot that is held at a value,
    or -1, and that value.
    """
    old_u, u = mw.vector(vectors[0], zero), mw.vector(vectors[1], zero)
    c, sums = mw.vector(vectors[2], zero), mw.vector(vectors[3], zero)
    magnitude, pushed, solved, tallied = 0.0, 0, 0, 0
    begun = blocks[0, STOP_SLOT]
    for b in range(len(blocks)):
        start, stop = blocks[b, FIRST_SLOT], blocks[b, STOP_SLOT]
        _begin(old_u, c, diagonal, blocks[b, LOWEST], begun, zero)
        _receive(c, halo, start, zero)
        _push_runs(old_u, c, arrivals, pushed, blocks[b, ARRIVALS], False, zero)
        _push_runs(old_u, c, departures, solved, blocks[b, DEPARTURES], True, zero)
        if root[0] >= 0 and start == 0:
            mw.store(c, len(zero) * root[0], zero)
            vectors[2][len(zero) * root[0]] = root[1]
        magnitude += _advance(old_u, u, c, start, stop, gain)
        for g in range(tallied, blocks[b, GROUPS]):
            _tally(mw.offset(c, len(zero) * start), tally, g, sums, zero)
        begun, pushed = blocks[b, LOWEST], blocks[b, ARRIVALS]
        solved, tallied = blocks[b, DEPARTURES], blocks[b, GROUPS]
    for j in range(vectors[3].shape[1] // QUAD):
        mw.store(sums, j, mw.tidy(mw.fold(mw.load_quad(sums, QUAD * j))))
    return magnitude
