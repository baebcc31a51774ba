"""Shortest queues as the direct solver sees them."""

from dataclasses import dataclass
from functools import cached_property
from math import expm1, log

import numpy as np


@dataclass
class ShortestQueueSystem:
    """Servers in the order of a shape's columns, with rates that add up to 1."""

    ends: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    load: float
    capacity: int | None

    @cached_property
    def tail(self) -> tuple[float, float]:
        """The ratio of successive high levels, and 1 minus it."""
        if self.capacity is not None:
            return 0.0, 1.0
        return self.load ** len(self.ends), -expm1(len(self.ends) * log(self.load))

    def top(self, deepest: int) -> int:
        """The highest level to solve."""
        return deepest + 1 if self.capacity is None else -(-self.capacity // len(self.ends))
