"""The shapes of a shortest-queue system: how far each queue is behind the longest.

A shape is a row of deficits. Queues of one class are adjacent and their deficits ascend;
`ends` marks the last queue of each class. Only the likely shapes are kept. The set is closed
under arrivals and under departures from a longest queue, so a departure that would leave it
can be taken from a longest queue instead, which keeps the total right.
"""

import numpy as np

from psa_dist.direct.jit import compiled

# Kinds of move. FALL is the departure that lowers the longest length, RISE the arrival that
# raises it, and a JOCKEY move adds a customer's moving over to a departure.
ARRIVAL, RISE, DEPARTURE, FALL, JOCKEY, JOCKEY_FALL = range(6)


@compiled
def _slot(table: np.ndarray, shapes: np.ndarray, shape: np.ndarray) -> int:
    """Where the hash table has this shape's index, or the free place for it."""
    code = np.uint64(0)
    for deficit in shape:
        code = (code + np.uint64(deficit + 1)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    slot = np.int64(code % np.uint64(len(table)))
    while table[slot] >= 0:
        same = True
        for queue in range(len(shape)):
            same &= shapes[table[slot], queue] == shape[queue]
        if same:
            break
        slot = (slot + 1) % len(table)
    return int(slot)


@compiled
def _index(shapes: np.ndarray, room: int) -> np.ndarray:
    table = np.full(2 * room + 1, -1, np.int32)
    for row in range(len(shapes)):
        table[_slot(table, shapes, shapes[row])] = row
    return table


@compiled
def _neighbours(
    shape: np.ndarray,
    ends: np.ndarray,
    rates: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    facts: np.ndarray,
) -> int:
    """Fill in the shapes one move away, and return their number.

    A row of `facts` is a move's kind, the deficit of its queue, its rate (for an arrival,
    its share) and the share of the longest queues that it stands for.
    """
    queues, deepest = len(shape), 0
    for deficit in shape:
        deepest = max(deepest, deficit)
    longest, pull = 0, 0.0
    for queue in range(queues):
        longest += shape[queue] == 0
        pull += weights[queue] * (shape[queue] == deepest)
    moves = first = 0
    for last in range(queues):
        if not ends[last] and shape[last + 1] == shape[last]:
            continue
        count, deficit = last + 1 - first, shape[last]
        for arriving in range(2 if deficit == deepest else 1):
            if arriving:
                kind = RISE if deepest == 0 else ARRIVAL
                rate = count * weights[last] / pull
            else:
                kind = FALL if deficit == 0 and longest == 1 else DEPARTURE
                rate = count * rates[last]
            for queue in range(queues):
                targets[moves, queue] = shape[queue] + (kind == RISE) - (kind == FALL)
            targets[moves, first if arriving else last] += 1 - 2 * arriving
            facts[moves, 0], facts[moves, 1] = kind, deficit
            facts[moves, 2], facts[moves, 3] = rate, count / longest
            moves += 1
        first = last + 1
    return moves


@compiled
def grow(
    known: np.ndarray,
    importance: np.ndarray,
    ends: np.ndarray,
    rates: np.ndarray,
    weights: np.ndarray,
    threshold: float,
    cap: int,
    room: int,
) -> np.ndarray:
    """Add the shapes within the cap whose inflow seems to reach `threshold`.

    `importance` holds each shape's probability, and the part of it without an empty queue.
    `rates` are per event of the chain. Returns no rows if more than `room` are needed.
    """
    size, queues = known.shape
    shapes, guess = np.empty((room, queues), np.int16), np.zeros((room, 2))
    for row in range(size):
        for queue in range(queues):
            shapes[row, queue] = known[row, queue]
        guess[row, 0], guess[row, 1] = importance[row, 0], importance[row, 1]
    table = _index(known, room)
    targets, facts = np.empty((2 * queues, queues), np.int16), np.empty((2 * queues, 4))
    row = 0
    while row < size:
        deepest = shapes[row].max()
        for move in range(_neighbours(shapes[row], ends, rates, weights, targets, facts)):
            optional = facts[move, 0] == DEPARTURE and facts[move, 1] > 0
            share = facts[move, 2] * (1.0 if facts[move, 0] >= DEPARTURE else 1 - rates.sum())
            flow = share * guess[row, int(optional and facts[move, 1] == deepest)]
            if optional and (flow < threshold or facts[move, 1] >= cap):
                continue
            slot = _slot(table, shapes, targets[move])
            if table[slot] < 0:
                if size == room:
                    return shapes[:0]
                for queue in range(queues):
                    shapes[size, queue] = targets[move, queue]
                table[slot] = size
                size += 1
            if table[slot] >= len(known) and flow > 0:
                guess[table[slot], 0] += flow
                guess[table[slot], 1] += flow * (guess[row, 1] / guess[row, 0])
        row += 1
    return shapes[:size]


@compiled
def list_moves(
    shapes: np.ndarray, ends: np.ndarray, rates: np.ndarray, weights: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each move's source, target, kind and queue's deficit, and its rate.

    The list is cut off at `room` moves.
    """
    queues = shapes.shape[1]
    table = _index(shapes, len(shapes))
    targets, facts = np.empty((2 * queues, queues), np.int16), np.empty((2 * queues, 4))
    found = np.empty(2 * queues, np.int32)
    moves, speeds, size = np.empty((4, room), np.int32), np.empty(room), 0
    for row in range(len(shapes)):
        count = _neighbours(shapes[row], ends, rates, weights, targets, facts)
        for move in range(count):
            found[move] = table[_slot(table, shapes, targets[move])]
        for move in range(count):
            kept = found[move] >= 0
            for taken in range(move if kept else 0, move + 1 if kept else count):
                if not kept and (facts[taken, 0] < DEPARTURE or facts[taken, 1] > 0):
                    continue
                if size == room:
                    return moves, speeds
                moves[0, size], moves[1, size] = row, found[taken]
                moves[2, size] = facts[taken, 0] + (0 if kept else JOCKEY - DEPARTURE)
                moves[3, size] = facts[move, 1]
                speeds[size] = facts[move, 2] * (1.0 if kept else facts[taken, 3])
                size += 1
    return moves[:, :size], speeds[:size]
