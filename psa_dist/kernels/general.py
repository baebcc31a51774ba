"""The general sweep. Each state pushes its flow to the states that it leads to.

A row is a slot, a pattern and its targets. Rows with the same rates share a pattern, so a
transition costs four bytes. Rates are float64, and the total rate out of a state is their exact
sum. So the sweep solves a true Markov chain to full precision, whatever the rates' rounding.
"""

import numpy as np

from psa_dist.kernels import mw
from psa_dist.kernels.jit import kernel
from psa_dist.kernels.multiword import Array, Number, accumulate, next_u
from psa_dist.kernels.mw import LANES

# Columns of a group of sums. Its states fall into bins within which their weights are equal.
FIRST_SLOT, SLOTS, FIRST_CODE, BINS, FIRST_WEIGHT, FIRST_SUM, SUMS = range(7)
MOST_BINS = 2048


@kernel
def push(source: Array, target: Array, rows: tuple[Array, ...], zero: Number) -> None:
    """target += source times the rates."""
    slots, patterns, targets, starts, rates = rows
    old, new = mw.vector(source, zero), mw.vector(target, zero)
    entry = np.uint64(0)
    for row in range(len(slots)):
        value, pattern = mw.load(old, slots[row]), patterns[row]
        for k in range(starts[pattern], starts[pattern + np.uint32(1)]):
            to = targets[entry]
            mw.store(new, to, mw.add_scaled(mw.load(new, to), rates[np.uint32(k)], value))
            entry += np.uint64(1)


@kernel
def solve(flow: Array, rows: tuple[Array, ...], stays: Array, zero: Number) -> None:
    """Turn each row's inflow into its coefficient, times its mean stay, and pass the flow on."""
    slots, patterns, targets, starts, rates = rows
    c, stay = mw.vector(flow, zero), mw.vector(stays, zero)
    entry = np.uint64(0)
    for row in range(len(slots)):
        slot, pattern = slots[row], patterns[row]
        value = mw.load(c, slot)
        value = mw.multiply(mw.load(stay, pattern), mw.tidy(value))
        mw.store(c, slot, value)
        for k in range(starts[pattern], starts[pattern + np.uint32(1)]):
            to = targets[entry]
            mw.store(c, to, mw.add_scaled(mw.load(c, to), rates[np.uint32(k)], value))
            entry += np.uint64(1)


@kernel
def advance(old_u: Array, u: Array, c: Array, gain: float, zero: Number) -> float:
    """Writes u, which may be old_u itself. Returns the sum of |c|."""
    magnitude, n = mw.spread((0.0,)), u.shape[1]
    for k in range(0, n, LANES):
        old, value = (
            mw.load_lanes(mw.vector(old_u, zero), k, n),
            mw.load_lanes(mw.vector(c, zero), k, n),
        )
        mw.store_lanes(mw.vector(u, zero), k, n, next_u(old, value, gain))
        magnitude = mw.add(magnitude, mw.leading_size(value))
    return mw.fold(magnitude)[0]


@kernel
def tally(
    c: Array, groups: Array, codes: Array, weights: Array, bins: Array, sums: Array, zero: Number
) -> None:
    values, held = mw.vector(c, zero), mw.vector(bins, zero)
    for g in range(len(groups)):
        count, slots, width = groups[g, BINS], groups[g, SLOTS], groups[g, SUMS]
        own, first_code = mw.offset(values, groups[g, FIRST_SLOT]), groups[g, FIRST_CODE]
        for b in range(count):
            mw.store(held, b, zero)
        batch = max(256, 2 * count)  # untidied, the low words of a long sum lose digits
        for start in range(0, slots, batch):
            for k in range(start, min(start + batch, slots)):
                code = codes[np.uint64(first_code + k)]
                mw.store(held, code, mw.add(mw.load(held, code), mw.load(own, k)))
            for k in range(0, count, LANES):
                mw.store_lanes(held, k, count, mw.tidy(mw.load_lanes(held, k, count)))
        for b in range(count):
            for j in range(width):
                weight = weights[groups[g, FIRST_WEIGHT] + j * count + b]
                if weight:
                    to = groups[g, FIRST_SUM] + j
                    accumulate(mw.vector(sums, zero), to, weight, mw.load(held, b))
