"""How large a user's own weight gets in states that a method has not seen.

A truncation or a simulation sees only the likely states. A weight such as 1.5^n can grow faster
than their probabilities fall, and one such as 1e12 (n >= 45) can begin beyond all of them. So a
weight is probed along rays, as the rates are. A ray is a set of queues. At the depth d, each of
them holds d customers and all others hold 0 or 1.

A state at that depth is no likelier than any of those queues holding d or more, and no likelier
than the whole system holding as many as the ray does. Those two laws are continued geometrically
from what the method did see.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from math import ceil, inf, isnan, log, nan
from typing import Any, NamedTuple

import numpy as np

# Every length up to 1,023, and then ten steps for each doubling.
DEPTHS = np.concatenate([np.arange(1024), np.rint(1024 * 2 ** (np.arange(71) / 10))]).astype(int)
_WIDTHS = np.diff(DEPTHS, append=DEPTHS[-1] + 1)
_MOST_QUEUES_FOR_PAIRS = 4
_HUGE = log(1e100)  # a weight that overflows from here on has kept growing
_EDGE = 3  # a truncation distorts the probabilities of its last few lengths
_SLOWER = 0.9  # the share of a measured rate of decay that is relied on
_STEADY = 1.03  # two slopes within this factor count as one


class Decay(NamedTuple):
    """The law of a count as far as `top`, and the geometric fall of its tail beyond `mark`."""

    top: int
    mark: int
    height: float  # the logarithm of the chance of `mark` or more
    slope: float  # of that logarithm
    is_steady: bool  # the fall is not getting steeper, as it does with more servers

    @classmethod
    def of(cls, masses: np.ndarray) -> "Decay":
        """It is measured halfway out, where neither a truncation nor sampling noise matters."""
        top = int(np.flatnonzero(masses > 1e-280 * masses.max())[-1])
        logs = np.log(np.cumsum(masses[top::-1])[::-1] / masses.sum())
        median = int((logs > log(0.5)).sum()) - 1
        mark = (median + top + 1) // 2
        if not mark:
            return cls(top, 0, 0.0, 0.0, False)
        middle = min((median + mark) // 2, mark - 1)
        slope = float(logs[mark] - logs[middle]) / (mark - middle)
        is_long = middle - median >= _EDGE
        is_steady = is_long and slope >= _STEADY * (logs[middle] - logs[median]) / (middle - median)
        return cls(top, mark, float(logs[mark]), slope, bool(is_steady))

    def log_chance(self, counts: np.ndarray, share: float = _SLOWER) -> np.ndarray:
        """Of each of these counts or more."""
        return np.minimum(self.height + share * self.slope * (counts - self.mark), 0.0)


class SeenLaws(NamedTuple):
    """What a method saw of each queue's length, and of the total."""

    queues: Sequence[Decay]
    total: Decay
    is_open: Sequence[bool]  # whether a queue can be longer than the method saw

    def log_chance(self, ray: Sequence[int], share: float = _SLOWER) -> np.ndarray:
        """A bound for each of the `DEPTHS`."""
        each = [self.queues[j].log_chance(DEPTHS, share) for j in ray]
        return np.min([*each, self.total.log_chance(len(ray) * DEPTHS, share)], axis=0)

    def edge(self, ray: Sequence[int]) -> float:
        """The depth up to which the ray was seen."""
        tops = [self.queues[j].top for j in ray if self.is_open[j]]
        return min(*tops, self.total.top // len(ray)) if tops else inf


class WeightProbe:
    """`sizes[ray]` has the logarithm of the weight's largest size at each of the `DEPTHS`.

    `low` and `high` are the least and the greatest value that was met.
    """

    def __init__(
        self, weight: Callable[..., Any], phases: int, bounds: tuple[int | None, ...]
    ) -> None:
        self._weight, self.bounds = weight, bounds
        self._phases = [(phase,) for phase in range(phases)] if phases > 1 else [()]
        self.low, self.high = inf, -inf
        with np.errstate(all="ignore"):
            self.sizes = {ray: self._along(ray) for ray in rays(bounds)}

    def value(self, lengths: tuple[int, ...], phase: tuple[int, ...]) -> float | None:
        """None if it overflows. Any other failure is NaN, since the state may never occur."""
        try:
            found = float(0 + self._weight(lengths, *phase))
        except OverflowError:
            return None
        except Exception:
            return nan
        self.low, self.high = min(self.low, found), max(self.high, found)
        return found

    def _along(self, ray: tuple[int, ...]) -> np.ndarray:
        sizes, queues = np.full(len(DEPTHS), -inf), range(len(self.bounds))
        deepest = min(self.bounds[j] or inf for j in ray)
        cases = list(product((0, 1)[: 1 + (len(ray) < len(queues))], self._phases))
        for k, depth in enumerate(DEPTHS[deepest >= DEPTHS].tolist()):
            values = [
                self.value(tuple(depth if j in ray else base for j in queues), phase)
                for base, phase in cases
            ]
            if (None in values or inf in values or -inf in values) and sizes.max() > _HUGE:
                sizes[k:] = np.where(DEPTHS[k:] <= deepest, _continued(sizes[:k]), -inf)
                break
            if largest := max((abs(x) for x in values if x and not isnan(x)), default=0):
                sizes[k] = log(largest)
        return sizes

    def growth(self, ray: tuple[int, ...]) -> float:
        """The logarithm of the factor with each step far out, or 0 if it grows like a power."""
        places = [-21, -11, -1]  # each is twice as deep as the one before
        near, middle, far = np.maximum.accumulate(np.maximum(self.sizes[ray], -1e3))[places]
        if far == inf:
            return inf
        is_exponential = far - middle > max(1.2 * (middle - near), 1)
        return float(is_exponential * (far - middle) / (DEPTHS[-1] - DEPTHS[-11]))

    def diverges(self, seen: SeenLaws) -> bool:
        """Whether the weight outgrows a law whose fall has become steady."""
        return any(
            self.growth(ray) * DEPTHS[-1] + seen.log_chance(ray, 1.0)[-1] > 0
            for ray in self.sizes
            if self.growth(ray) and all(seen.is_open[j] and seen.queues[j].is_steady for j in ray)
            if len(ray) == 1 or seen.total.is_steady
        )

    def weighed(self, ray: tuple[int, ...], log_chances: np.ndarray, beyond: float) -> float:
        """The sum of size times chance, over the depths `beyond` this one."""
        with np.errstate(all="ignore"):
            terms = np.exp(self.sizes[ray] + log_chances) * _WIDTHS
            return float(np.nansum(terms[beyond < DEPTHS]))

    def missing(self, seen: SeenLaws) -> float:
        """A bound on the part of the mean that lies at the edge of what was seen, or beyond it."""
        return sum(
            self.weighed(ray, seen.log_chance(ray), seen.edge(ray) - ceil(_EDGE / len(ray)))
            for ray in self.sizes
        )

    def largest(self, seen: SeenLaws) -> float:
        """The most that one visit to a rare state adds to a sample's sum.

        States beyond those seen count less by the square root of their chance, as in a variance.
        """
        largest = -inf
        for ray, sizes in self.sizes.items():
            chances = seen.log_chance(ray)
            at_edge = np.interp(min(seen.edge(ray), DEPTHS[-1]), DEPTHS, chances)
            largest = max(largest, (sizes + np.minimum(chances - at_edge, 0) / 2).max())
        return float(np.exp(min(largest, 700)))


def rays(bounds: Sequence[int | None]) -> list[tuple[int, ...]]:
    """Each queue, all of them, those without a bound, and the pairs among a few."""
    queues = range(len(bounds))
    found = [*combinations(queues, 1), tuple(queues), tuple(j for j in queues if not bounds[j])]
    found += combinations(queues, 2) if len(queues) <= _MOST_QUEUES_FOR_PAIRS else ()
    return [ray for ray in dict.fromkeys(found) if ray]


def _continued(sizes: np.ndarray) -> np.ndarray:
    """Beyond an overflow: at the last slope, or infinite if the slope was still rising."""
    depths, rest = DEPTHS[: len(sizes)], DEPTHS[len(sizes) :]
    marks = depths[-1] * np.array([0.5, 0.75, 1.0])
    heights = np.interp(marks, depths, np.maximum.accumulate(np.maximum(sizes, -1e3)))
    earlier, later = np.diff(heights) / np.diff(marks)
    slope = later if later <= _STEADY * earlier else inf
    return np.asarray(heights[-1] + slope * (rest - depths[-1]))
