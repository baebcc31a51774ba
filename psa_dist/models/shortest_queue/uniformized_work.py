"""The work at unequal servers, counted in steps of a Poisson clock as fast as the fastest server.

A service takes a geometric number of steps. Each level beyond the anchor adds one round: a service
at every server.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from psa_dist.measures.uniformization import poisson_range, poisson_weights
from psa_dist.models.shortest_queue.fleet import Fleet
from psa_dist.models.shortest_queue.levels import most_levels

Floats = NDArray[np.float64]

NEGLECTED = 1e-18  # the chance of more steps than are counted
_MEAN_STEPS = 400  # at the highest anchor; every step is a sum


def highest_anchor(fleet: Fleet) -> int:
    per_round = sum(size / rate for size, rate in zip(fleet.sizes, fleet.rates, strict=True))
    return min(most_levels(fleet), int(_MEAN_STEPS / per_round))


def anchor_of(fleet: Fleet, spread_cap: int | None) -> int:
    if fleet.longest is not None:
        return fleet.longest
    return min(highest_anchor(fleet), most_levels(fleet) if spread_cap is None else spread_cap + 1)


def chances(fleet: Fleet, counts: NDArray[np.int64], steps: int) -> Floats:
    """For each row of customers by class, the chances of needing 0 to `steps` - 1 steps."""
    from scipy.signal import lfilter

    found = np.zeros((len(counts), steps))
    found[:, 0] = 1
    for rate, column in zip(fleet.rates, counts.T, strict=True):
        for served in range(column.max(initial=0)):
            rows = column > served
            found[rows] = lfilter([0, rate], [1, rate - 1], found[rows])
    return found


@lru_cache(maxsize=64)
def ticks_through(fleet: Fleet, level: int) -> int:
    """How many different counts of steps the states up to this level need."""
    ample = int((8 * level * fleet.queues + 100) / min(fleet.rates))
    fullest = chances(fleet, level * np.array([fleet.sizes]), ample)[0]
    return int(np.count_nonzero(np.cumsum(fullest[::-1]) > NEGLECTED))


def counts_of(fleet: Fleet, spread_cap: int | None) -> tuple[range, range]:
    """The steps that occur below the anchor, and at it. A sum of zeros would never look settled."""
    anchor = anchor_of(fleet, spread_cap)
    fewest = anchor + (fleet.queues - 1) * max(anchor - (spread_cap or anchor), 0)
    return range(ticks_through(fleet, anchor - 1)), range(fewest, ticks_through(fleet, anchor))


def _rounds_outlast(rates: Sequence[float], decay: float, first: int, count: int) -> Floats:
    """The chances that a geometric number of rounds outlasts `first`, `first` + 1, ... steps."""
    moving = np.array(rates)
    step = np.diag(1 - moving) + np.diag(moving[:-1], 1)
    step[-1, 0] += moving[-1] * decay
    left = np.linalg.matrix_power(step, max(first, 0)).sum(axis=1, keepdims=True)
    while left.shape[1] < count:
        left, step = np.hstack([left, step @ left]), step @ step
    return np.concatenate([np.ones(max(-first, 0)), decay * left[0]])[:count]


@lru_cache(maxsize=64)
def outlasting(fleet: Fleet, steps: int, decay: float, time: float) -> list[float]:
    """For each count of steps, the chance that they and the rounds take longer than this."""
    counts = poisson_range(time)
    first, masses = counts.start, poisson_weights(time, counts)
    rates = [fleet.rates[c] for c in fleet.class_of]
    rounds = _rounds_outlast(rates, decay, first - steps + 1, len(masses) + steps - 1)
    return list(np.correlate(rounds, masses)[::-1].tolist())
