"""The compiled loops of `totals.py`. Imported on first use, as numba is slow to load.

`grid` has a row for each shape and a column for each level. A packed vector holds only the levels
from `first` to `last` of each shape. Indices are unsigned, which spares numba a test of each.
"""

import numpy as np

from psa_dist.direct.elimination import FLOOR
from psa_dist.direct.jit import compiled
from psa_dist.direct.shortest.lanes import add_scaled

LANES = 4  # Levels that share one reading of a shape's moves.
_SUMS = 256  # Partial sums of a long product.
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


@compiled
def relax(
    grid: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    starts: np.ndarray,
    sources: np.ndarray,
    rates: np.ndarray,
    stays: np.ndarray,
    repeats: float,
) -> None:
    """One Gauss-Seidel pass down the totals and one up.

    A move has one rate for its target's first level and one for the others. `stays` has the mean
    time in a shape on its first level and on the others, and a further factor for the last.
    """
    shapes, address = len(grid), np.uint64(grid.ctypes.data)
    for step in range(2 * shapes):
        shape = np.uint64(step if step < shapes else 2 * shapes - 1 - step)
        low, high = np.uint64(first[shape]), np.uint64(last[shape])
        level, column, stay = low, np.uint64(0), stays[shape, 1]
        while level <= high:
            sums = 0.0, 0.0, 0.0, 0.0
            for move in range(np.uint64(starts[shape]), np.uint64(starts[shape + _ONE])):
                at = address + np.uint64(8) * (np.uint64(sources[move]) + level)
                sums = add_scaled(sums, at, rates[move, column], rates[move, 1])
            a, b, c, d = sums
            grid[shape, level] = a * stays[shape, column] + FLOOR
            grid[shape, level + _ONE] = b * stay + FLOOR
            grid[shape, level + _TWO] = c * stay + FLOOR
            grid[shape, level + _THREE] = d * stay + FLOOR
            level, column = level + np.uint64(LANES), _ONE
        grid[shape, high] *= stays[shape, 2]
        grid[shape, high + _ONE] = grid[shape, high] * repeats


@compiled
def unpack(
    packed: np.ndarray, grid: np.ndarray, first: np.ndarray, last: np.ndarray, repeats: float
) -> None:
    at = np.uint64(0)
    for shape in range(len(grid)):
        for level in range(first[shape], last[shape] + 1):
            grid[shape, np.uint64(level)] = packed[at]
            at += _ONE
        grid[shape, last[shape] + 1] = packed[at - _ONE] * repeats


@compiled
def rebalance(
    grid: np.ndarray,
    packed: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    deficit: np.ndarray,
    busy: np.ndarray,
    queues: int,
    sums: np.ndarray,
    repeats: float,
) -> None:
    """Pack the grid, with each total scaled so that as much flows up from it as comes back.

    `busy` is the service rate on a shape's first level. `sums` is room for three rows of totals.
    """
    totals = sums.shape[1]
    mass, served, top = sums[0], sums[1], sums[2]
    for total in range(totals):
        mass[total] = served[total] = top[total] = 0.0
    for shape in range(len(grid)):
        at, rate = np.uint64(first[shape] * queues - deficit[shape]), busy[shape]
        for level in range(first[shape], last[shape] + 1):
            value = grid[shape, np.uint64(level)]
            mass[at] += value
            served[at] += value * rate
            at, rate = at + np.uint64(queues), 1.0
        if repeats:
            top[at - np.uint64(queues)] += grid[shape, last[shape]]
    for total in range(queues, totals):
        mass[total] += top[total - queues]
        served[total] += top[total - queues]
        top[total] += top[total - queues]
    scale = top
    scale[totals - 1] = 1 / mass[totals - 1]
    for total in range(totals - 2, -1, -1):
        scale[total] = scale[total + 1] * (served[total + 1] / mass[total])
    place = np.uint64(0)
    for shape in range(len(grid)):
        for level in range(first[shape], last[shape] + 1):
            factor = scale[np.uint64(level * queues - deficit[shape])]
            packed[place] = grid[shape, np.uint64(level)] * factor + FLOOR
            place += _ONE


@compiled
def compare(
    old: np.ndarray, new: np.ndarray, changes: np.ndarray, row: int, products: np.ndarray
) -> None:
    """Put the relative change in a row of `changes`, and its products with all rows beside it."""
    change = changes[row]
    for state in range(len(old)):
        change[state] = (new[state] - old[state]) / (new[state] + old[state] + 1e30 * FLOOR)
    # Each lane adds up its own share of the states, so every processor adds in the same order.
    lanes = np.empty(_SUMS)
    for other in range(len(products)):
        lanes[:] = 0.0
        for start in range(0, len(old), _SUMS):
            left, right = changes[other, start : start + _SUMS], change[start : start + _SUMS]
            for lane in range(len(left)):
                lanes[lane] += np.float64(left[lane]) * np.float64(right[lane])
        products[other] = lanes.sum()


@compiled
def mix(history: np.ndarray, shares: np.ndarray, row: int, mixed: np.ndarray) -> None:
    """The rows in these shares, which add up to 1, but never far below the latest row."""
    latest = history[row]
    for state in range(len(mixed)):
        mixed[state] = 0.0
    for other in range(len(shares)):
        share = shares[other]
        for state in range(len(mixed)):
            mixed[state] += share * (history[other, state] - latest[state])
    for state in range(len(mixed)):
        mixed[state] = max(latest[state] + mixed[state], 0.1 * latest[state])
