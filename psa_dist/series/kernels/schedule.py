"""Puts rows into the quads that series/kernels/general.py sweeps side by side."""

import numpy as np

from psa_dist.runtime.compiled.jit import kernel
from psa_dist.series.kernels.formats import QUAD
from psa_dist.series.kernels.multiword import Array

WINDOW = 2048  # rows that may change places. More would fill the quads better, and the cache too
_TRIES = 8  # rows that are offered a lane before it stays empty


def wavefronts(slots: Array, starts: Array, targets: Array, count: int) -> Array:
    """A number for each row of a triangular solve. Rows with the same one are independent.

    Slots lie below `count`, and a negative target is none of them.
    """
    fronts = np.empty(len(slots), np.int64)
    _wavefronts(slots, starts, targets, WINDOW, np.zeros((2, count + 1), np.int32), fronts)
    return fronts


@kernel
def _wavefronts(
    slots: Array, starts: Array, targets: Array, window: int, after: Array, fronts: Array
) -> None:
    """after[0, slot] follows all that touched a slot, and after[1, slot] the slot's own rows."""
    least, most, elsewhere = 0, 0, np.uint64(after.shape[1] - 1)
    for row in range(len(slots)):
        if row % window == 0:
            least = most
        slot = slots[row]
        front = max(least, after[0, slot])
        for k in range(starts[row], starts[row + 1]):
            front = max(front, after[1, min(np.uint64(targets[k]), elsewhere)])
        for k in range(starts[row], starts[row + 1]):
            to = min(np.uint64(targets[k]), elsewhere)
            after[0, to] = max(after[0, to], front + 1)
        after[0, slot] = after[1, slot] = front + 1
        fronts[row], most = front, max(most, front + 1)


def in_quads(rows: Array, keys: Array, starts: Array, targets: Array) -> tuple[Array, Array]:
    """The row in each lane of each quad, in order of their keys, and their targets in turns.

    A quad's rows have one key, which must imply one length, and never the same target in the same
    turn. A spare lane repeats a row, and so writes what that row writes.
    """
    small = keys[rows].astype(np.min_scalar_type(keys.max(initial=0)))  # 16 bits sort by radix
    order = rows[np.argsort(small, kind="stable")]
    lanes, turns = np.empty(QUAD * len(rows), np.int64), np.empty(QUAD * len(targets), np.uint32)
    lanes = lanes[: _in_quads(order, keys, starts, targets, lanes, turns)]
    return lanes, turns[: np.diff(starts)[lanes].sum()].copy()


@kernel
def _in_quads(
    order: Array, keys: Array, starts: Array, targets: Array, lanes: Array, turns: Array
) -> int:
    done, filled, entry = 0, 0, 0
    while done < len(order):
        row = order[done]
        key, length = keys[row], starts[row + 1] - starts[row]
        for lane in range(QUAD):
            for offer in range(done, min(done + _TRIES, len(order))):
                other, clashes = order[offer], False
                if keys[other] != key:
                    break
                for earlier in range(lane):
                    own, taken = np.uint64(starts[other]), np.uint64(entry + earlier)
                    for _ in range(length):
                        clashes |= targets[own] == turns[taken]
                        own, taken = own + np.uint64(1), taken + np.uint64(QUAD)
                if not clashes:
                    row, order[offer] = other, order[done]
                    done += 1
                    break
            lanes[filled + lane], first = row, starts[row]
            for k in range(length):
                turns[np.uint64(entry + QUAD * k + lane)] = targets[np.uint64(first + k)]
        filled, entry = filled + QUAD, entry + QUAD * length
    return filled
