"""All that must be trusted for the proven bounds. docs/bounds.md has the proof, in the same words.

Time is counted in mean services. A state is a *level*, the length of the shortest queue, and a
*shape*, whose entry j counts the queues that are j longer. The lengths 4, 4, 5, 7 are level 4 with
the shape (2, 1, 0, 1).

A bounding chain moves as the real system does, but keeps to a finite set of shapes. Where a
departure would leave the set, the upper chain skips it, and the lower chain takes it from a longest
queue. The real mean number waiting lies between theirs. For any *potential* h, a chain's mean lies
between the least and the greatest value of `waiting + Q h`, where Q is its generator.
"""

from collections.abc import Callable
from fractions import Fraction
from math import inf, isfinite, nextafter
from typing import NamedTuple

import numpy as np

LOWER, UPPER = -1, 1
# The bounds hold for any load and service rate within this share of the given ones. That is 32
# roundings, for the conversion of typed decimals, units and arrival rates.
TYPED = 2.0**-48
_UNDERFLOW = 1e-300

Find = Callable[[np.ndarray], np.ndarray]  # guesses the row of each shape, and may be wrong


class Interval(NamedTuple):
    """The true value is at least `lower` and at most `upper`."""

    lower: float
    upper: float


class Moves(NamedTuple):
    """One kind of move, from each of some shapes. No shape is twice among the sources."""

    source: np.ndarray
    target: np.ndarray
    rise: np.ndarray  # of the level: -1, 0 or 1
    servers: np.ndarray | None  # the rate of a departure, or None for an arrival
    first_level: int  # 1 for the departures from shortest queues, which are empty at level 0


class Potential(NamedTuple):
    """h is `table[shape, level]`. At k levels past the table it adds k slope + k^2 curvature."""

    table: np.ndarray
    slope: np.ndarray
    curvature: float


def moved(shapes: np.ndarray, height: np.ndarray | int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The shapes after a queue at this height has changed by `step`, and the rise of the level.

    A shape that outgrows the columns loses a queue, and then equals no valid shape.
    """
    counts, rows = np.pad(shapes, ((0, 0), (1, 1))), np.arange(len(shapes))
    counts[rows, height + 1] -= 1
    counts[rows, height + 1 + step] += 1
    falls, rises = counts[:, :1] > 0, counts[:, 1:2] == 0
    after = np.where(falls, counts[:, :-2], np.where(rises, counts[:, 2:], counts[:, 1:-1]))
    return after, np.where(falls, -1, rises)[:, 0].astype(np.int8)


def spread(shapes: np.ndarray) -> np.ndarray:
    """The height of the longest queue."""
    return shapes.shape[1] - 1 - (shapes[:, ::-1] > 0).argmax(axis=1)


class BoundingChain:
    """The LOWER or the UPPER chain. It is valid if the set holds every move that it must make."""

    def __init__(self, queues: int, shapes: np.ndarray, find: Find, side: int) -> None:
        self.queues, self.side = queues, side
        self.shapes = shapes = shapes.astype(np.int16)
        are_shapes = (shapes >= 0).all() and shapes[:, 0].all()
        self.is_valid = bool(are_shapes and (shapes.sum(axis=1) == queues).all())

        def step(rows: np.ndarray, height: np.ndarray | int, by: int) -> tuple[np.ndarray, ...]:
            after, rise = moved(shapes[rows], height, by)
            target = (find(after) % len(shapes)).astype(np.int32)
            return target, rise, (shapes[target] == after).all(axis=1)

        everyone = np.arange(len(shapes), dtype=np.int32)
        target, rise, is_inside = step(everyone, 0, 1)
        self.moves = [Moves(everyone, target, rise, None, 0)]
        self.is_valid &= bool(is_inside.all())
        for height in range(shapes.shape[1]):
            rows = everyone[shapes[:, height] > 0]
            target, rise, is_inside = step(rows, height, -1)
            if side == LOWER:
                outside = ~is_inside
                instead = step(rows[outside], spread(shapes[rows[outside]]), -1)
                target[outside], rise[outside], is_inside[outside] = instead
                self.is_valid &= bool(is_inside.all())
            rows, target, rise = rows[is_inside], target[is_inside], rise[is_inside]
            self.moves.append(Moves(rows, target, rise, shapes[rows, height], int(height == 0)))

    def waiting(self, level: int) -> np.ndarray:
        """The customers who are not in service, for each shape."""
        return self.shapes @ np.maximum(level + np.arange(self.shapes.shape[1]) - 1, 0)

    def bound(self, load: float, potential: Potential) -> float:
        """A bound on the real mean number waiting. It is infinite if the potential gives none."""
        with np.errstate(all="ignore"):
            h, curvature = _continued(potential)
            last = h.shape[1] - 2
            worst, before = [], None
            for level in range(last + 1):
                value, error = self._drift(load, h, level)
                least, most = self.side * value - error, self.side * value + error
                worst.append(most.max())
                # From here on the value is linear in the level, so it must not move outwards.
                holds_forever = before is not None and bool((most <= before).all())
                before = least
        is_sound = self.is_valid and holds_forever and curvature > 0 and np.isfinite(worst).all()
        return self.side * (float(max(worst)) if is_sound else inf)

    def _drift(self, load: float, h: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """`waiting + Q h` for each shape at this level, and a bound on its error."""
        value = self.waiting(level).astype(np.float64)
        size = value.copy()
        for source, target, rise, servers, first_level in self.moves:
            if level >= first_level:
                rate = self.queues * load if servers is None else servers
                term = rate * (h[target, level + rise.astype(np.intp)] - h[source, level])
                value[source] += term
                size[source] += abs(term)
        roundings = len(self.moves) + 5
        return value, size * (roundings * 2.0**-52 + 2 * TYPED) + _UNDERFLOW


def _continued(potential: Potential) -> tuple[np.ndarray, float]:
    """The table with three more levels, and its curvature.

    The three parts are first rounded to at most 2^49 times one power of two. The new levels are
    then below 2^53 times that power, so float64 holds them exactly.
    """
    table = np.asarray(potential.table, np.float64)
    given = table[:, -1], potential.slope, float(potential.curvature)
    parts = np.array(np.broadcast_arrays(*given), np.float64)
    unit = np.ldexp(1.0, np.frexp(np.maximum(abs(parts).max(), 1.0))[1] - 49)
    last, slope, curvature = np.rint(parts / unit) * unit
    further = [last + k * slope + k * k * curvature for k in range(4)]
    return np.column_stack([table[:, :-1], *further]), float(curvature.min())


def means(queues: int, load: float, rate: float, waiting: Interval) -> dict[str, Interval]:
    """The three means, from bounds on the number waiting. The arithmetic is exact."""
    loads = [Fraction(load) * (1 + way * Fraction(TYPED)) for way in (-1, 1)]
    rates = [Fraction(rate) * (1 + way * Fraction(TYPED)) for way in (-1, 1)]
    # In mean services. Random routing waits longer, which gives a bound without any chain.
    least, most = Fraction(0), loads[1] / (1 - loads[1]) if loads[1] < 1 else None
    if load > 0 and isfinite(waiting.lower):
        least = max(least, Fraction(waiting.lower) / (queues * loads[1]))
    if load > 0 and most is not None and isfinite(waiting.upper):
        most = min(most, Fraction(waiting.upper) / (queues * loads[0]))

    def interval(services: int, factors: list[Fraction]) -> Interval:
        lower = _rounded((least + services) * factors[0], -inf)
        return Interval(
            lower, inf if most is None else _rounded((most + services) * factors[1], inf)
        )

    services = [1 / rates[1], 1 / rates[0]]
    return {
        "mean_customers": interval(1, [queues * each for each in loads]),
        "mean_wait": interval(0, services),
        "mean_sojourn": interval(1, services),
    }


def _rounded(value: Fraction, towards: float) -> float:
    """Outwards, and so far that the float's shortest decimal form is a bound too."""
    return nextafter(float(value), towards) if value else 0.0
