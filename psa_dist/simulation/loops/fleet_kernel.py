"""The events of shortest queues, each in constant time unless ties have weights.

One clock ticks at the sum of all rates. A draw below the number of servers picks a server by
Walker's alias method, and ends its service if it has one. Any other draw is an arrival.
`order` lists the servers by length, and `first[n]` is the place of the first with n or more.
"""

import numpy as np
from numba import uint64

from psa_dist.direct.jit import compiled


@compiled
def run_fleet(
    draws: np.ndarray,
    load: float,
    capacity: int,
    rates: np.ndarray,
    keep: np.ndarray,
    alias: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    order: np.ndarray,
    first: np.ndarray,
    sums: np.ndarray,
    snapshots: np.ndarray,
    every: int,
) -> int:
    """Make an event of each draw, copy the lengths after `every` so many, and give the top total.

    A total's row of `sums` gains 1, the rate of the busy servers, the customers who wait, and
    whether a server is idle. `weights` is empty if they are all equal.
    """
    one, queues = uint64(1), len(lengths)  # Unsigned indices need no test for wrapping around.
    place = np.empty(queues, np.uint32)
    total, busy, speed = uint64(0), 0, 0.0
    for at in range(queues):
        place[order[at]] = at
        total += uint64(lengths[at])
        if lengths[at]:
            busy += 1
            speed += rates[at]
    low, top = uint64(lengths[order[0]]), total
    span, inverse = queues * (1 + load), 1 / (queues * load)
    for row in range(len(draws) // every):
        for event in range(row * every, (row + 1) * every):
            draw = draws[uint64(event)] * span
            if draw < queues:
                slot = uint64(int(draw))
                other = uint64(alias[slot])
                server = slot if draw - int(draw) < keep[slot] else other
                length = uint64(lengths[server])
                if length:
                    edge, here = first[length], place[server]
                    moved = order[edge]
                    order[here], place[moved] = moved, here
                    order[edge], place[server] = server, edge
                    first[length] = edge + one
                    lengths[server] = length - one
                    total -= one
                    low = min(low, length - one)
                    ends = int(length == one)
                    busy -= ends
                    speed -= ends * rates[server]
            elif total < uint64(capacity):
                last = uint64(first[low + one]) - one
                share = (draw - queues) * inverse
                if len(weights):
                    share *= _weight_of(order, weights, last)
                    pick = uint64(0)
                    while pick < last and share >= weights[order[pick]]:
                        share -= weights[order[pick]]
                        pick += one
                else:
                    pick = min(uint64(int(share * first[low + one])), last)
                server, moved = uint64(order[pick]), order[last]
                order[pick], place[moved] = moved, pick
                order[last], place[server] = server, last
                first[low + one] = last
                lengths[server] = low + one
                total += one
                top = max(top, total)
                starts = int(low == 0)
                busy += starts
                speed += starts * rates[server]
                low += uint64(last == 0)
            sums[total, 0] += 1.0
            sums[total, 1] += speed
            sums[total, 2] += np.int64(total) - busy
            sums[total, 3] += busy < queues
        for at in range(queues):
            snapshots[row, at] = lengths[at]
    return int(top)


@compiled
def _weight_of(order: np.ndarray, weights: np.ndarray, last: int) -> float:
    weight = 0.0
    for at in range(np.int64(last) + 1):
        weight += weights[order[at]]
    return weight
