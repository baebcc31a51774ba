"""The line of a common queue with a capacity or impatient customers, listed length by length."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt

import numpy as np

from psa_dist.direct.law import CountLaw, DelayLaw
from psa_dist.direct.measures import Table
from psa_dist.errors import InputError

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

    @cached_property
    def _delay(self) -> DelayLaw:
        """By uniformisation: the number of ticks of a clock that is as fast as any move."""
        goes_on = self.rates < inf
        rates, speeds = self.rates[goes_on], self.speeds[goes_on]
        waiting, served = np.append(self.in_line, 0.0), self.at_once[goes_on]
        advancing = np.append(self._advancing, self.speeds.sum())
        clock = advancing.max() + self.quitting
        ends = [self.at_once[~goes_on].sum()]
        ending = np.full(len(waiting), self.quitting)
        ending[0] += self.speeds[~goes_on].sum()
        while waiting.sum() + served.sum() > LEFT_OUT:
            if len(ends) * (len(waiting) + 1000) > _MOST_WORK:
                raise InputError("this time's law is too long to solve directly; leave it out")
            ends.append((waiting @ ending + served @ rates) / clock)
            served = served * (1 - rates / clock) + waiting[0] * speeds / clock
            moved = np.append((waiting * advancing)[1:], 0.0) / clock
            waiting = waiting * (advancing.max() - advancing) / clock + moved
        return DelayLaw([(clock, CountLaw(np.array(ends), np.zeros(len(ends))))])

    def measures(self, name: str) -> Table:
        return {
            f"mean_{name}": lambda: self._moments[0],
            f"sd_{name}": lambda: sqrt(self._moments[1] - self._moments[0] ** 2),
            f"p_{name}_above:t": lambda time: self._delay.above(time),
            f"{name}_quantile:q": lambda level: self._delay.quantile(level),
        }
