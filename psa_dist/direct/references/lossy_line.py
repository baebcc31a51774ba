"""The line of a common queue with a capacity or impatient customers, listed length by length."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.errors import InputError
from psa_dist.measures.uniformization import Lifetime, TooManySteps, Uniformized

LEFT_OUT = 1e-40  # Of a line's law, and of a time's.
_LONGEST = 2_000_000
_MOST_WORK = 3e8  # Steps times states, for the law of a time.


def line_weights(arriving: float, speed: float, quitting: float, places: float) -> np.ndarray:
    """Of each length from 0, relative to the likeliest. The last is that of a full line."""
    size = 64
    while size <= _LONGEST:
        rises = arriving / (speed + quitting * np.arange(1, min(size, places) + 1))
        peak = int((rises >= 1).sum())
        below = np.cumprod(1 / rises[:peak][::-1])[::-1]
        weights = np.concatenate([below, [1.0], np.cumprod(rises[peak:])])
        if size >= places:
            return weights
        if weights[-1] < LEFT_OUT:
            return np.append(weights, 0.0)
        size *= 2
    raise InputError("the line is too long to solve directly; lower capacity or patience")


@dataclass
class LinePassage:
    """A customer's way through the places of the line, and then through a server of some rate."""

    at_once: np.ndarray  # The chance of starting at each rate's servers,
    in_line: np.ndarray  # and in each place.
    rates: np.ndarray  # inf, for a time that ends when service begins.
    speeds: np.ndarray  # Of each rate's servers together.
    quitting: float

    @cached_property
    def _advancing(self) -> np.ndarray:
        return self.speeds.sum() + self.quitting * np.arange(len(self.in_line))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """From the front of the line backwards."""
        shares = self.speeds / self.speeds.sum()
        first, second = shares @ (1 / self.rates), shares @ (2 / self.rates**2)
        mean, square = self.at_once @ (1 / self.rates), self.at_once @ (2 / self.rates**2)
        for chance, advancing in zip(self.in_line.tolist(), self._advancing.tolist(), strict=True):
            first = (1 + advancing * first) / (advancing + self.quitting)
            second = (2 * first + advancing * second) / (advancing + self.quitting)
            mean, square = mean + chance * first, square + chance * second
        return mean, square

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1] - self._moments[0] ** 2

    @property
    def mean_if_served(self) -> float:
        """Of the time in the line, with 0 for those who give up."""
        leaving = self._advancing + self.quitting
        served = np.cumprod(self._advancing / leaving)
        return float(self.in_line @ (served * np.cumsum(1 / leaving)))

    def above(self, time: float) -> float:
        return self._lifetime.above(time)

    def quantile(self, level: float) -> float:
        return self._lifetime.quantile(level)

    def served_within(self, time: float) -> float:
        """The chance that service begins by this time."""
        from scipy.special import pdtrc

        total = float(self.at_once.sum())
        if not len(self.in_line):
            return total
        chain = Uniformized(self._line())
        for count, mass in enumerate(chain.steps(self.in_line)):
            check_time()
            in_time = pdtrc(count, chain.rate * time)  # that the clock takes one more step
            if mass.sum() * in_time <= LEFT_OUT * total:
                break
            if count > self._most_steps:
                raise TooManySteps
            total += mass[0] * self.speeds.sum() / chain.rate * in_time
        return total

    @property
    def _most_steps(self) -> float:
        return _MOST_WORK / (len(self.in_line) + 1000)

    def _line(self, more: int = 0) -> Any:
        """The generator of the places in the line, and of so many `more` states without moves."""
        from scipy import sparse

        places, size = np.arange(len(self.in_line)), len(self.in_line) + more
        rates = np.append(-(self._advancing + self.quitting), self._advancing[1:])
        moves = np.append(places, places[1:]), np.append(places, places[:-1])
        return sparse.lil_array(sparse.coo_array((rates, moves), (size, size)))

    @cached_property
    def _lifetime(self) -> Lifetime:
        """The places in the line come first, and then a state for each rate of service."""
        places, goes_on = len(self.in_line), np.flatnonzero(self.rates < inf)
        generator = self._line(max(len(goes_on), 1))
        start = np.append(self.in_line, self.at_once[goes_on] if len(goes_on) else 0.0)
        for state, k in enumerate(goes_on, places):
            generator[state, state] = -self.rates[k]
            if places:
                generator[0, state] = self.speeds[k]
        return Lifetime(start, generator, LEFT_OUT, self._most_steps, check_time)
