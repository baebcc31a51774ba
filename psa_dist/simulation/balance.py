"""The flow-balance estimator.

Most of a plain average's noise is the slow wandering of the total number of customers. So only
what happens given the total is sampled. If the total rises from n at the mean rate up(n) and
falls at the mean rate down(n), its law follows from p(n) up(n) = p(n + 1) down(n + 1).

A tally has a row for each total under "time", and under "up" and "down", which are the rates
summed over that time. Without those two, the law is the plain share of time. Sums with many
columns have a row for each stratum, which is a range of totals, and their time under "weight".
Every array here has the samples along its first axis.
"""

from functools import cached_property

import numpy as np

from psa_dist.simulation.loop import Tally, padded

_TINY = 1e-300
_GUESSED_TIME = 1e-9


class Balance:
    """`edges` are the least totals of the strata.

    `guess` is a tally for a unit of time at each total, which stands in for those not seen.
    """

    def __init__(self, samples: Tally, edges: np.ndarray, guess: Tally | None = None) -> None:
        self._sums, self._edges = dict(samples), edges
        self._means: Tally = {}
        for key, rows in (guess or {}).items():
            seen = padded(samples[key], (len(samples[key]), len(rows)))
            self._sums[key] = seen + _GUESSED_TIME * rows
        self.law = _law(self._sums)
        self.totals = np.arange(self.law.shape[1])
        self.unseen = float(self.law[0] @ (padded(samples["time"][0], self.totals.shape) == 0))

    def plain(self, key: str) -> np.ndarray:
        """The sums of all replications, as they were tallied."""
        return self._sums[key][0]

    def given_total(self, key: str, below: int | None = None) -> np.ndarray:
        """The mean of what has a row for each total, taken as 0 from the total `below` on."""
        return (self.law * self._sums[key] / (self._sums["time"] + _TINY))[:, :below].sum(axis=1)

    def mean(self, key: str) -> np.ndarray:
        """The means of what has a row for each stratum."""
        if key not in self._means:
            self._means[key] = np.einsum("sr,sr...->s...", self._factors, self._sums[key])
        return self._means[key]

    @cached_property
    def _factors(self) -> np.ndarray:
        weight = self._sums["weight"]
        below = np.pad(np.cumsum(self.law, axis=1), ((0, 0), (1, 0)))
        ends = np.minimum([*self._edges, len(self.totals)], len(self.totals))
        mass = np.diff(below[:, ends], axis=1) * (weight > 0)
        return mass / mass.sum(axis=1, keepdims=True) / (weight + _TINY)


def _law(sums: Tally) -> np.ndarray:
    time = sums["time"]
    steps = np.diff(np.log(time + _TINY), axis=1)
    if "up" in sums:
        up, down = (sums["up"] / (time + _TINY))[:, :-1], (sums["down"] / (time + _TINY))[:, 1:]
        crossed = (up > 0) & (down > 0)
        steps[crossed] = np.log(up[crossed] / down[crossed])
    logs = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    law = np.exp(logs - logs.max(axis=1, keepdims=True)) * (time > 0)
    return law / law.sum(axis=1, keepdims=True)
