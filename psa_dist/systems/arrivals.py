"""How customers arrive at a pool. Their mean rate is the load times the speed of all hosts."""

from dataclasses import dataclass
from math import fsum
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

_MOST_SPELLS = 1 << 18  # that are drawn at once


@dataclass(frozen=True)
class Poisson:
    """Arrivals at a constant rate. They are like modulated ones with a single state."""

    rates: ClassVar[tuple[float, ...]] = (1.0,)
    shares: ClassVar[tuple[float, ...]] = (1.0,)

    def switches(self) -> NDArray[np.float64]:
        return np.zeros((1, 1))

    def draw(
        self, random: np.random.Generator, rate: float, count: int, state: int
    ) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        return random.standard_exponential(count) / rate, np.zeros(count, np.int64)


@dataclass(frozen=True)
class Modulated:
    """Bursts: Poisson arrivals whose rate goes round a cycle of states.

    Each stay in a state is exponential. This is a Markov-modulated Poisson process.
    """

    rates: tuple[float, ...]  # over the mean rate
    durations: tuple[float, ...]  # the mean stay in each state

    @classmethod
    def of(cls, rates: tuple[float, ...], durations: tuple[float, ...]) -> Self:
        """From rates that are only in proportion."""
        mean = fsum(r * d for r, d in zip(rates, durations, strict=True)) / fsum(durations)
        return cls(tuple(rate / mean for rate in rates), durations)

    @property
    def shares(self) -> tuple[float, ...]:
        """Of the time, in each state."""
        cycle = fsum(self.durations)
        return tuple(duration / cycle for duration in self.durations)

    def switches(self) -> NDArray[np.float64]:
        """[i, j] is the rate from state i to another state j."""
        return np.roll(np.diag(1 / np.array(self.durations)), 1, axis=1)

    def dispersion(self, rate: float, windows: NDArray[np.float64]) -> NDArray[np.float64]:
        """The variance of the count in a window of each length, over its mean. Poisson has 1."""
        from scipy.linalg import expm

        excess, size = np.array(self.rates) - 1, len(self.rates)
        # The last column of this matrix's exponential integrates the rate's covariance twice.
        block = np.zeros((size + 2, size + 2))
        block[:size, :size] = self.switches() - np.diag(1 / np.array(self.durations))
        block[:size, size], block[size, size + 1] = excess, 1
        twice = [excess * self.shares @ expm(block * t)[:size, -1] / t for t in windows]
        return 1 + 2 * rate * np.array(twice)

    def draw(
        self, random: np.random.Generator, rate: float, count: int, state: int
    ) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The next gaps between arrivals at this mean rate, and the state at the end of each.

        Each stay gets a Poisson number of arrivals, by running a clock of rate 1 through the
        expected numbers of the stays.
        """
        rates, durations = rate * np.array(self.rates), np.array(self.durations)
        ticks = np.cumsum(random.standard_exponential(count))
        spells = int(min(len(rates) * (2 + 1.2 * count / (rates @ durations)), _MOST_SPELLS))
        times, states = np.empty(count), np.empty(count, np.int64)
        done, now, expected = 0, 0.0, 0.0
        while done < count:
            visited = (state + np.arange(spells)) % len(rates)
            stays = durations[visited] * random.standard_exponential(spells)
            starts = now + np.append(0.0, np.cumsum(stays))
            passed = expected + np.append(0.0, np.cumsum(stays * rates[visited]))
            ends = np.searchsorted(ticks, passed[1:])
            spell = np.repeat(np.arange(spells), np.diff(ends, prepend=done))
            found = slice(done, ends[-1])
            states[found] = visited[spell]
            times[found] = starts[spell] + (ticks[found] - passed[spell]) / rates[states[found]]
            done, now, expected, state = ends[-1], starts[-1], passed[-1], state + spells
        return np.maximum(np.diff(times, prepend=0.0), 0.0), states


Arrivals = Poisson | Modulated
BURSTS: dict[type, str] = {Poisson: "", Modulated: "rates durations"}  # for a solver's domain
POISSON = Poisson()
