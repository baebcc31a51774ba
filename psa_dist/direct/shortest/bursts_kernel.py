"""The compiled loop of `bursts.py`. A long burst makes thousands of totals, at every step."""

import numpy as np

from psa_dist.direct.elimination import FLOOR
from psa_dist.direct.jit import compiled


@compiled
def _stays(rates: np.ndarray, exits: np.ndarray, times: np.ndarray) -> None:
    """As `elimination.stays`, also without a subtraction. It overwrites all three arrays."""
    size = len(exits)
    for i in range(size):
        for j in range(size):
            times[i, j] = i == j
    for k in range(size):
        leaving = exits[k]
        for j in range(k + 1, size):
            leaving += rates[k, j]
        rates[k, k] = max(leaving, FLOOR)
        for i in range(k + 1, size):
            share = rates[i, k] / rates[k, k]
            exits[i] += share * exits[k]
            for j in range(k + 1, size):
                rates[i, j] += share * rates[k, j]
            for j in range(k + 1):
                times[i, j] += share * times[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(size):
            for i in range(k + 1, size):
                times[k, j] += rates[k, i] * times[i, j]
            times[k, j] /= rates[k, k]


@compiled
def fold_totals(
    local: np.ndarray, switches: np.ndarray, arriving: np.ndarray, serving: np.ndarray
) -> np.ndarray:
    """For each total above 0, the times in its states until the total first falls below it.

    `local` has the rates between the states of the highest total, and ends with those of total 0.
    """
    totals, states = serving.shape
    times = np.empty((totals, states, states))
    for total in range(totals - 1, 0, -1):
        _stays(local, serving[total].copy(), times[total])
        for i in range(states):
            for j in range(states):
                local[i, j] = switches[i, j] + arriving[i] * times[total, i, j] * serving[total, j]
    return times


@compiled
def unfold_totals(law: np.ndarray, rising: np.ndarray, times: np.ndarray) -> None:
    """Fills in the law from that of total 0."""
    totals, states = law.shape
    for total in range(1, totals):
        peak = 0.0
        for j in range(states):
            law[total, j] = 0.0
            for i in range(states):
                law[total, j] += law[total - 1, i] * rising[i] * times[total, i, j]
            peak = max(peak, law[total, j])
        if peak > 1e100:
            for earlier in range(total + 1):
                for j in range(states):
                    law[earlier, j] /= peak
