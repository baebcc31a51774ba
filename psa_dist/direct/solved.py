"""The stationary law of an explored chain, and the laws of its queue lengths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isnan, log, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from psa_dist.direct.chain import Lengths, State, placed
from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR
from psa_dist.direct.law import CountLaw
from psa_dist.direct.tail import Tail
from psa_dist.direct.tracing import linear, trace
from psa_dist.systems.own_weights import DEPTHS, WeightProbe

_MOST_UNROLLED = 400_000


class Beyond(NamedTuple):
    """The levels of one queue above `states`, which have these `lengths` and this `mass`."""

    queue: int
    tail: Tail
    states: list[State]
    lengths: np.ndarray
    mass: np.ndarray

    def lifted(self, levels: np.ndarray) -> np.ndarray:
        """The lengths, once for each row of `levels`."""
        lengths = np.tile(self.lengths, (len(levels), 1)).astype(levels.dtype)
        lengths[:, self.queue] += np.broadcast_to(levels, (len(levels), len(self.mass))).ravel()
        return lengths


@dataclass
class StationaryLaw:
    """Each of the `states` has a row of `lengths` and a `mass`.

    Where a queue has a tail, the rows from `exact` on stand for it: two for each state of a
    level, at lengths that need not be whole. They give the mean of any quadratic in the lengths.
    Their `states` have the right moves, but not the right length.
    """

    states: list[State]
    lengths: np.ndarray
    mass: np.ndarray
    leaving: np.ndarray  # The flow out of each queue, and then that out of the system.
    beyond: Beyond | None = None

    def __post_init__(self) -> None:
        self.exact = len(self.mass)
        if beyond := self.beyond:
            mass, first, second = beyond.tail.moments(beyond.mass)
            far = np.maximum(second / (first + FLOOR), 1.0)
            self.states = self.states + 2 * beyond.states
            self.lengths = np.vstack([self.lengths, beyond.lifted(1 + np.stack([0 * far, far]))])
            self.mass = np.concatenate([self.mass, np.maximum(mass - first / far, 0), first / far])

    @cached_property
    def joint(self) -> "Joint":
        return Joint(self)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of each column, for values with one row for each state."""
        return np.ascontiguousarray(values.T * self.mass).sum(axis=-1)

    def unrolled(self, length: int) -> "StationaryLaw":
        """The same law, with exact rows until the queue with a tail has this length."""
        beyond = self.beyond
        if beyond is None or (count := length - int(beyond.lengths[0, beyond.queue])) <= 0:
            return self
        masses = [beyond.mass]
        for _ in range(count):
            masses.append(masses[-1] @ beyond.tail.ratio)
        lengths = beyond.lifted(np.arange(1, count + 1)[:, None])
        return StationaryLaw(
            self.states[: self.exact] + count * beyond.states,
            np.vstack([self.lengths[: self.exact], lengths]),
            np.concatenate([self.mass[: self.exact], *masses[1:]]),
            self.leaving,
            beyond._replace(lengths=lengths[-len(beyond.mass) :], mass=masses[-1]),
        )

    def average(
        self, weight: Callable[[Lengths, Any], float], probe: WeightProbe
    ) -> tuple[float, float]:
        """The means of any function of the state and of its size. NaN if they are out of reach."""
        if (beyond := self.beyond) is None:
            return self._average(weight, None)
        top = int(beyond.lengths[0, beyond.queue])
        most = top + _MOST_UNROLLED // len(beyond.mass)
        traces = [
            trace(lambda n, s=state: linear(weight(placed(s[0], beyond.queue, n), s[1])))  # type: ignore[misc]
            for state in beyond.states
        ]
        known = [found for found in traces if found and found[1] and found[0] <= most]
        if len(known) == len(traces):
            lines = np.array([line for _, line in known])
            return self.unrolled(max(onset for onset, _ in known))._average(weight, lines)
        # Beyond each level, the masses fall by the largest eigenvalue of the tail's ratio.
        fall, ray = log(np.abs(np.linalg.eigvals(beyond.tail.ratio)).max() + FLOOR), (beyond.queue,)
        length, before = top + 32, nan
        while length <= most and probe.growth(ray) + fall < 0:
            longer = self.unrolled(length)
            if (rest := longer.mass[longer.exact :].sum()) < 1e-30:
                mean, size = longer._average(weight, np.zeros((len(traces), 2)))
                further = probe.weighed(ray, log(rest + FLOOR) + fall * (DEPTHS - length), length)
                if isnan(mean) or max(abs(mean - before), further) <= 1e-15 * size:
                    return mean, size
                before = mean
            length += length // 6  # a longer step might make the weight overflow
        return nan, nan

    def _average(
        self, weight: Callable[[Lengths, Any], float], lines: np.ndarray | None
    ) -> tuple[float, float]:
        """In the tail, each state's weight has the slope and the offset in its row of `lines`."""
        values, rows = np.zeros(len(self.mass)), self.lengths[: self.exact].astype(int).tolist()
        for row, lengths in enumerate(rows):
            if not row % 1024:
                check_time()
            values[row] = weight(tuple(lengths), self.states[row][1])
        if self.beyond and lines is not None:
            slopes, offsets = np.tile(lines.T, 2)
            values[self.exact :] = slopes * self.lengths[self.exact :, self.beyond.queue] + offsets
        return float(self.mean(values)), float(self.mean(np.abs(values)))

    def chance(self, sums: np.ndarray, counts: Sequence[int]) -> float:
        """That the lengths, added up by each row of 0s and 1s in `sums`, give these counts."""
        match = (self.lengths @ sums.T == counts).all(axis=1)
        beyond = self.beyond
        if beyond is None or not sums[:, beyond.queue].any():
            return float(self.mass[match].sum())
        missing, moving = counts - beyond.lengths @ sums.T, sums[:, beyond.queue]
        levels = missing[:, moving.argmax()]
        fits = (levels > 0) & (missing == np.outer(levels, moving)).all(axis=1)
        total = float(self.mass[: self.exact][match[: self.exact]].sum())
        if fits.any():
            mass = beyond.tail.at(beyond.mass, int(levels[fits].min()))
            for level in range(levels[fits].min(), levels[fits].max() + 1):
                total += mass[fits & (levels == level)].sum()
                mass = mass @ beyond.tail.ratio
        return total


class Count:
    """The number of customers in some of the queues."""

    def __init__(self, solved: StationaryLaw, queues: np.ndarray) -> None:
        self._solved, self._queues, values = solved, queues, solved.lengths @ queues
        self.mean = float(solved.mean(values))
        self.excess = values - self.mean
        self.variance = float(solved.mean(self.excess**2))

    def at(self, count: int) -> float:
        return self._solved.chance(self._queues[None], [count])


class Joint:
    """What `Distribution` is to the shortest queue."""

    def __init__(self, solved: StationaryLaw) -> None:
        self._solved, queues = solved, solved.lengths.shape[1]
        self._each, self.classes = np.eye(queues, dtype=int), list(np.arange(queues)[:, None])
        self.total = Count(solved, np.ones(queues, int))
        self.length = [Count(solved, row) for row in self._each].__getitem__

    @cached_property
    def spread(self) -> CountLaw:
        """Its mean is right, and so are its masses up to 1."""
        solved = self._solved
        if solved.beyond:
            solved = solved.unrolled(int(solved.beyond.lengths.max()) + 2)
        spread = np.ptp(solved.lengths, axis=1)
        wide = solved.mass[spread > 1].sum()
        extra = solved.mean(np.maximum(spread - 2, 0)) / (wide + FLOOR)
        head = np.array([solved.mass[spread == 0].sum(), solved.mass[spread == 1].sum(), 0])
        return CountLaw(head, np.array([0, 0, wide]), 1, extra / (1 + extra), 1 / (1 + extra))

    def correlation(self, first: int, second: int) -> float:
        if first == second:
            return 1.0
        one, two = self.length(first), self.length(second)
        scale = sqrt(one.variance) * sqrt(two.variance)
        return float(self._solved.mean(one.excess * two.excess)) / scale if scale else nan

    def state(self, lengths: Sequence[int]) -> float:
        return self._solved.chance(self._each, lengths)
