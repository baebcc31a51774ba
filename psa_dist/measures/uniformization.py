"""Uniformization: a Markov chain in continuous time, seen at the events of one Poisson clock.

Take a clock whose `rate` is at least that at which any state is left. At each of its events the
chain takes a step with the matrix P = I + Q / rate, where Q is its generator. The law at time t is

    the sum over k of   Poisson(k; rate t)   start P^k

in which no term is negative, so that even tiny probabilities keep their digits.
"""

from collections.abc import Callable, Iterator
from math import inf, sqrt
from typing import Any

import numpy as np

from psa_dist.measures.quantiles import crossing, log_excess


def poisson_range(mean: float) -> range:
    """The counts that matter. All others together have a chance below 1e-30."""
    width = 12 * sqrt(mean) + 60
    return range(max(int(mean - width), 0), int(mean + width))


def poisson_weights(mean: float, counts: range) -> np.ndarray:
    """The Poisson law over a range that covers `poisson_range(mean)`.

    Working outwards from the mode avoids exp(-mean), which would underflow.
    """
    mode = int(mean)
    below = np.cumprod(np.arange(mode, counts.start, -1) / mean)[::-1]
    weights = np.concatenate([below, [1.0], np.cumprod(mean / np.arange(mode + 1, counts.stop))])
    return weights / weights.sum()


class Uniformized:
    """`generator[i, j]` is the rate from state i to j. A row adds up to less than 0 if the chain
    can end in that state."""

    def __init__(self, generator: Any) -> None:
        from scipy import sparse

        generator = sparse.csr_array(generator)
        self.rate = float(np.max(-generator.diagonal(), initial=1e-300))
        step = generator.T.tocsr()
        step.data = step.data / self.rate  # scipy would multiply by a rounded inverse
        self._step = (sparse.eye_array(generator.shape[0]) + step).tocsr()

    def steps(self, start: np.ndarray) -> Iterator[np.ndarray]:
        """The mass in each state after 0, 1, 2, ... steps."""
        while True:
            yield start
            start = self._step @ start


class TooManySteps(Exception):
    """A `Lifetime` would take more steps than it may."""


class Lifetime:
    """The time until a chain ends. What `start` lacks of a total of 1 takes no time.

    Steps are taken as the questions need them, until only the share `neglected` of the starting
    mass is left. `check` is called before each step, and may raise to stop the work.
    """

    def __init__(
        self,
        start: np.ndarray,
        generator: Any,
        neglected: float,
        most_steps: float,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        chain = Uniformized(generator)
        self.rate, self._steps = chain.rate, chain.steps(start)
        self._left = [float(next(self._steps).sum())]
        self._least, self._most_steps, self._check = neglected * self._left[0], most_steps, check

    def _surviving(self, count: float) -> np.ndarray:
        """The mass that is left after 0, 1, 2, ... steps: `count` values, or all that matter."""
        while len(self._left) < count and self._left[-1] > self._least:
            self._check()
            if len(self._left) > self._most_steps:
                raise TooManySteps
            self._left.append(float(next(self._steps).sum()))
        return np.array(self._left)

    @property
    def mean(self) -> float:
        return float(self._surviving(inf).sum()) / self.rate

    @property
    def variance(self) -> float:
        left = self._surviving(inf)
        return 2 * float(left @ np.arange(1, len(left) + 1)) / self.rate / self.rate - self.mean**2

    def above(self, time: float) -> float:
        """The probability of lasting longer than `time`."""
        counts = poisson_range(mean := min(self.rate * time, 1e15))
        left = self._surviving(counts.stop)[: counts.stop]
        if len(left) <= counts.start:
            return 0.0
        return float(left @ poisson_weights(mean, range(counts.stop))[: len(left)])

    def quantile(self, level: float) -> float:
        if self._left[0] <= 1 - level:
            return 0.0
        return float(crossing(lambda time: log_excess(self.above(time), level), 1 / self.rate))
