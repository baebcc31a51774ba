"""Shortest queues as the direct solver sees them."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, expm1, log

import numpy as np

from psa_dist.direct.tail import Tail
from psa_dist.systems.arrivals import POISSON, Arrivals

# Under bursts, the levels end where the faster terms of the total's law have fallen to this share
# of the slowest, or where the levels themselves have become this unlikely.
_FADED, _NEGLECTED = 1e-13, 1e-30


@dataclass
class ShortestQueueSystem:
    """Servers in the order of a shape's columns, with rates that add up to 1."""

    ends: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    load: float
    capacity: int | None
    arrivals: Arrivals = POISSON
    speed: float = 1.0  # what the rates added up to, in the unit of the arrivals' durations

    @cached_property
    def arriving(self) -> np.ndarray:
        """The arrival rate in each state of the arrivals."""
        return self.load * np.array(self.arrivals.rates)

    @cached_property
    def switches(self) -> np.ndarray:
        return self.arrivals.switches() / self.speed

    @cached_property
    def _high_totals(self) -> Tail:
        return Tail(np.diag(self.arriving), self.switches, np.eye(len(self.arriving)))

    @cached_property
    def returns(self) -> np.ndarray:
        """The rates between the states of the arrivals by way of totals above the highest."""
        return self._high_totals.returns if self.capacity is None else 0 * self.switches

    @cached_property
    def _decays(self) -> np.ndarray:
        """Of the geometric terms in the law of high totals, the slowest first."""
        return np.sort(np.abs(np.linalg.eigvals(self._high_totals.ratio)))[::-1]

    @cached_property
    def decay(self) -> float:
        """The ratio of successive high totals, as it would be without a capacity."""
        if len(self.arriving) == 1 or self.load >= 1:
            return self.load
        return float(self._decays[0])

    @cached_property
    def tail(self) -> tuple[float, float]:
        """The ratio of successive high levels, and 1 minus it."""
        if self.capacity is not None:
            return 0.0, 1.0
        return self.decay ** len(self.ends), -expm1(len(self.ends) * log(self.decay))

    @cached_property
    def _fading_levels(self) -> int:
        if len(self.arriving) == 1:
            return 0
        slowest, second = np.log(np.maximum(self._decays[:2], 1e-300)) * len(self.ends)
        return ceil(min(log(_FADED) / min(second - slowest, -1e-9), log(_NEGLECTED) / slowest))

    def top(self, deepest: int) -> int:
        """The highest level to solve."""
        if self.capacity is None:
            return deepest + 1 + self._fading_levels
        return -(-self.capacity // len(self.ends))
