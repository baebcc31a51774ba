"""How much a user's rule could change in the states that a series has not reached.

A series to order m depends only on the states with at most m requests. So a rule that changes
beyond them leaves no trace in it, and only the chance of those states limits the harm.

Requests arrive at the same rate in every state, and leave as fast as there are busy workers. So
P(n + 1) / P(n) is the load over the share of the workers that are busy, on average, when the hosts
hold n + 1 in all. A short simulation of the rule at fixed totals estimates those shares.
"""

from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

_SAFETY = 10.0  # empirical: docs/accuracy.md has the calibration


class Crowding(NamedTuple):
    hosts: int
    totals: tuple[float, ...]
    busy: tuple[float, ...]  # the share of the workers, at each total and beyond the last

    def harm(self, followed: int, load: float, value: float) -> float:
        """A bound on the error of a mean, if the rule may be any other beyond so many requests."""
        return _SAFETY * _weight_beyond(self, followed, load) * max(abs(value), self.hosts)


@lru_cache(maxsize=256)
def _weight_beyond(crowding: Crowding, followed: int, load: float) -> float:
    """The chance of more requests. It counts by their square, as the heaviest weights do."""
    last_ratio = load / crowding.busy[-1]
    if last_ratio >= 1 - 1e-4:
        return inf
    totals = np.arange(1, max(crowding.totals[-1], followed) + 20 / (1 - last_ratio))
    logs = np.cumsum(np.log(load / np.interp(totals, crowding.totals, crowding.busy)))
    chances = np.exp(np.append(0, logs) - max(logs.max(), 0))
    chances /= chances.sum()
    squares = (np.append(0, totals) + crowding.hosts) ** 2
    return float((chances * squares)[max(followed + 1, 0) :].sum() / (chances @ squares))
