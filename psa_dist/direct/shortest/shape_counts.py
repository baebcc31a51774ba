"""How many shapes a solve of shortest queues will need, and how long it will take.

Empirical: least squares on 316 truncations of 70 random systems of 2 to 150 queues, at loads from
0.3 to 0.99. The counts are typically within a factor of 2.
"""

from collections.abc import Sequence
from math import comb, exp, inf, lgamma, log, log10, prod

NUMBA_SECONDS = 0.6
FITTED_SHAPES = 12_000  # Larger counts grow faster than the fit says.
_MOST_ELIMINATED = 450


def unlabelled_shapes(rates: Sequence[float], load: float, rtol: float) -> float:
    """If no servers are told apart."""
    queues, load = len(rates), min(load, 1.0)
    size, digits = log(min(queues, 200)), log(1 + _digits(rtol))
    slowest = log(sum(rates) / queues / min(rates))
    logarithm = -2.73 + 2.84 * size - 0.542 * size**2 + (1.21 + 0.176 * size) * digits
    logarithm += (1.62 * load + 0.71 * load**queues) * size + 0.9 * slowest
    return max(exp(min(logarithm, 100.0)), 2.0 * queues)


def labellings(sizes: Sequence[int], rtol: float) -> float:
    """The mean number of ways to deal a shape's queues to classes of these sizes."""
    queues = sum(sizes)
    lengths = 1.92 + 0.097 * _digits(rtol) + 4.43 / queues  # That differ, within a shape.
    free = sum(lgamma(k + lengths) - lgamma(k + 1) - lgamma(lengths) for k in sorted(sizes)[:-1])
    most = lgamma(queues + 1) - sum(lgamma(k + 1) for k in sizes)
    return exp(0.92 * min(free, most, 100.0))


def shapes_within(sizes: Sequence[int], capacity: int | None) -> float:
    """At most, for classes of these sizes. No queue outgrows its share of the capacity."""
    if capacity is None:
        return inf
    longest = -(-capacity // sum(sizes))
    return prod(comb(size + longest, size) for size in sizes)


def solve_seconds(queues: int, shapes: float, capacity: int | None) -> float:
    """With the smaller sets before it."""
    levels = max(1.0, (capacity or 0) / queues / 8)  # Over the usual number.
    narrow = 0.015 + min(shapes, _MOST_ELIMINATED) * (2e-4 + 5e-3 / max(queues - 1, 1) ** 3)
    if queues <= 2:
        return levels * (0.015 + 5e-3 * shapes * max(1.0, shapes / 200))
    if shapes <= _MOST_ELIMINATED:
        return levels * narrow
    return NUMBA_SECONDS + levels * (narrow + shapes * (1.5e-5 + 3e-7 * queues))


def _digits(rtol: float) -> float:
    return -log10(min(max(rtol, 1e-14), 0.1))
