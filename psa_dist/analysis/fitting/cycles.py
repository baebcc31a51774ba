"""The most likely cycle of arrival rates, from the counts of requests in short windows.

The state of the cycle is hidden. It gives each window a Poisson count, and then either stays or
passes to the next state. Rates and stays are counted in windows here.
"""

from collections.abc import Iterable, Iterator
from math import log
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from psa_dist.analysis.fitting.cycles_kernel import weigh_states

_TRIAL_STEPS, _MOST_STEPS = 6, 60
_LEAST_CHANCE = 1e-80  # of a count, beside that in the likeliest state
_LEAST_RATE = 1e-9  # of the mean
_MOST_LEAVING = 0.9


class Cycle(NamedTuple):
    rates: np.ndarray
    leaving: np.ndarray  # the chance of passing on after a window
    likelihood: float = -np.inf  # its logarithm, less that of a constant rate


class HiddenCycle:
    def __init__(self, counts: np.ndarray) -> None:
        self._counts, self._mean = counts.astype(float), float(counts.mean())
        self._values, self._codes, self._repeats = np.unique(
            counts, return_inverse=True, return_counts=True
        )

    def weighed(self, cycle: Cycle) -> tuple[float, np.ndarray, np.ndarray]:
        """The likelihood, each window's chance of each state, and the mean exits from each."""
        logs = np.outer(self._values, np.log(cycle.rates / self._mean)) - cycle.rates + self._mean
        peaks = logs.max(axis=1)
        chances = np.exp(logs - peaks[:, None]) + _LEAST_CHANCE
        weights, work = np.empty((len(self._codes), len(cycle.rates))), np.empty((3, len(logs.T)))
        work[0] = 1 / cycle.leaving / (1 / cycle.leaving).sum()
        likelihood = weigh_states(self._codes, chances, cycle.leaving, weights, work)
        return likelihood + float(peaks @ self._repeats), weights, work[2]

    def _expected(self, cycle: Cycle) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The likelihood, and each state's mean windows, requests and exits."""
        likelihood, weights, exits = self.weighed(cycle)
        return likelihood, np.ones(len(weights)) @ weights + 1e-9, self._counts @ weights, exits

    def _within_range(self, rates: np.ndarray, leaving: np.ndarray) -> Cycle:
        rates = np.clip(rates, _LEAST_RATE * self._mean, self._values[-1] + 1)
        return Cycle(rates, np.clip(leaving, 0.1 / len(self._codes), _MOST_LEAVING))

    def _stepped(self, cycle: Cycle) -> Cycle:
        """A few steps of expectation and maximization, which are safe from any start."""
        cycle = self._within_range(cycle.rates, cycle.leaving)
        for _ in range(_TRIAL_STEPS):
            likelihood, windows, requests, exits = self._expected(cycle)
            cycle = self._within_range(requests / windows, exits / windows)
        return cycle._replace(likelihood=likelihood)

    def most_likely(self, starts: Iterable[Cycle]) -> Cycle:
        """Those steps crawl where the states are alike, so a quasi-Newton search ends the work."""
        best = max(map(self._stepped, starts), key=lambda cycle: cycle.likelihood)
        _, _, requests, exits = self._expected(best)
        scale, states = np.sqrt(np.append(requests, exits) + 1), len(exits)

        def cycle_at(point: np.ndarray) -> Cycle:
            return Cycle(np.exp((point / scale)[:states]), expit((point / scale)[states:]))

        def point_of(cycle: Cycle) -> np.ndarray:
            return np.append(np.log(cycle.rates), logit(cycle.leaving)) * scale

        def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
            cycle = cycle_at(point)
            likelihood, windows, requests, exits = self._expected(cycle)
            slopes = np.append(requests - cycle.rates * windows, exits - cycle.leaving * windows)
            return -likelihood, -slopes / scale

        ends = (point_of(self._within_range(*np.full((2, states), x))) for x in (0.0, np.inf))
        found = minimize(
            cost,
            point_of(best),
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(*ends, strict=True)),
            options={"maxfun": _MOST_STEPS, "gtol": 0.01},
        )
        return cycle_at(found.x)._replace(likelihood=-float(found.fun))

    def is_better(self, cycle: Cycle, simpler: Cycle | None = None) -> bool:
        """By Schwarz's criterion. Without a simpler cycle, better than a constant rate."""
        gain = cycle.likelihood - (simpler.likelihood if simpler else 0.0)
        added = 2 * len(cycle.rates) - (2 * len(simpler.rates) if simpler else 1)
        return gain > added * log(len(self._codes)) / 2

    def starts_of_two(self) -> Iterator[Cycle]:
        """One for each time scale: the windows above the mean on that scale make the bursts."""
        counts, size = self._counts, 1
        while len(counts) >= 8:
            is_high = counts > counts.mean()
            if is_high.any():
                bursts = max(np.count_nonzero(np.diff(is_high)) / 2, 1)
                rates = np.array([counts[~is_high].mean(), counts[is_high].mean()])
                yield Cycle(rates / size, bursts / size / np.bincount(is_high))
            counts, size = counts[: len(counts) // 4 * 4].reshape(-1, 4).sum(axis=1), 4 * size

    def starts_of_one_more(self, cycle: Cycle) -> Iterator[Cycle]:
        """Each state is split in turn: into two of other rates, or by a short visit to a third."""
        for k, (rate, leaving) in enumerate(zip(cycle.rates, cycle.leaving, strict=True)):
            for rates in ((rate / 2, 2 * rate), (2 * rate, rate / 2)):
                yield Cycle(
                    _placed(cycle.rates, k, rates), _placed(cycle.leaving, k, [2 * leaving] * 2)
                )
            for other in (rate / 4, 3 * rate):
                visit = 2 * leaving, 10 * leaving, 2 * leaving
                yield Cycle(
                    _placed(cycle.rates, k, (rate, other, rate)), _placed(cycle.leaving, k, visit)
                )


def _placed(values: np.ndarray, place: int, others: Iterable[float]) -> np.ndarray:
    return np.array([*values[:place], *others, *values[place + 1 :]])
