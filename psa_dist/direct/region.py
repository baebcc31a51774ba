"""Where a chain is cut off, and how the cut follows the law that was found within it.

The region is a simplex, which is a set of equally likely states if the queues are independent,
and a bound on the spread, for queues that move together. A gauge is a queue's length or the spread.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from psa_dist.direct.chain import Lengths

_STEEPEST = 3.0  # A steeper tail gets no shorter bound: a quiet queue needs its digits too.


def gauges(lengths: np.ndarray) -> np.ndarray:
    """One row for each gauge."""
    return np.vstack([lengths.T, np.ptp(lengths, axis=1)])


@dataclass(frozen=True)
class GaugeTails:
    """Each gauge's law. Its logarithm has fallen by `depth` at `mark`, and goes on at `slope`."""

    medians: np.ndarray
    marks: np.ndarray
    depths: np.ndarray
    slopes: np.ndarray  # 0 if it does not fall.
    highest: np.ndarray  # In the truncation.
    is_cut: np.ndarray  # Whether a move beyond that was turned back.

    def depth_at(self, bounds: np.ndarray) -> np.ndarray:
        return self.depths + (np.minimum(bounds, 1e300) - self.marks) * self._slopes

    def bounds_at(self, depth: float) -> np.ndarray:
        further = np.maximum(depth - self.depths, 0) / self._slopes
        return self.marks + np.where(self.slopes > 0, further, 1e30)

    @property
    def _slopes(self) -> np.ndarray:
        return np.clip(self.slopes, 1e-30, _STEEPEST)


@dataclass(frozen=True)
class Region:
    """Lengths count from their `centres`. `bounds` ends with the spread's, and may hold inf."""

    centres: np.ndarray
    bounds: np.ndarray

    @classmethod
    def first(cls, queues: int, bound: int) -> "Region":
        return cls(np.zeros(queues), np.full(queues + 1, float(bound)))

    @cached_property
    def _limits(self) -> tuple[list[tuple[float, float]], float]:
        shares = 1 / np.maximum(self.bounds[:-1] - self.centres, 1)
        return list(zip(self.centres.tolist(), shares.tolist(), strict=True)), self.bounds[-1]

    def holds(self, lengths: Lengths) -> bool:
        axes, spread = self._limits
        used = 0.0
        for length, (centre, share) in zip(lengths, axes, strict=False):
            if length > centre:
                used += (length - centre) * share
        return used < 1 + 1e-9 and max(lengths) - min(lengths) <= spread

    def with_endless(self, queue: int | None, otherwise: float) -> "Region":
        """A gauge that was endless and no longer is gets the bound `otherwise`."""
        bounds = np.where(self.bounds < inf, self.bounds, otherwise)
        if queue is not None:
            bounds[[queue, -1]] = inf
        return replace(self, bounds=bounds)

    def widened(self) -> "Region":
        return replace(self, bounds=1.1 * self.bounds + 1)

    def deepened(self, tails: GaugeTails, step: float, least: float) -> "Region":
        """With all tails cut `step` deeper than the shallowest is now.

        A bound that binds grows by the factor `least` or more, and none more than doubles.
        """
        falling = (tails.slopes > 0) & (self.bounds < inf)
        binding = falling & tails.is_cut if (falling & tails.is_cut).any() else falling
        depth = tails.depth_at(self.bounds)[binding].min() if binding.any() else 0.0
        lowest = self.bounds * np.where(tails.is_cut, least, 1.0)
        bounds = np.clip(tails.bounds_at(depth + step), lowest, 2 * self.bounds + 1)
        return Region(tails.medians[:-1], bounds)

    def towards(self, other: "Region", share: float) -> "Region":
        bounds, finite = self.bounds.copy(), self.bounds < inf
        bounds[finite] += share * (other.bounds[finite] - bounds[finite])
        return Region(self.centres + share * (other.centres - self.centres), bounds)


def volume(bounds: np.ndarray) -> float:
    """The logarithm of a number in proportion to the states of a simplex with these bounds."""
    return float(np.log(bounds + (len(bounds) + 1) / 2).sum())
