"""Laws on the whole numbers with an exact geometric tail, and times made of such counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import gammaln, xlogy

from psa_dist.errors import InputError

_LONGEST = 20_000_000


@dataclass(frozen=True)
class Law:
    """The count `k` has mass `head[k]`, and `k + step * G` has mass `tail[k]`.

    `G` is geometric: `P(G = i) = gap * ratio**i`, where `gap = 1 - ratio`.
    The masses need not add up to 1.
    """

    head: np.ndarray
    tail: np.ndarray
    step: int = 0
    ratio: float = 0.0
    gap: float = 1.0

    @property
    def mass(self) -> float:
        return float(self.head.sum() + self.tail.sum())

    def moment(self, power: int, about: float = 0.0) -> float:
        """The first or second moment."""
        counts = np.arange(len(self.head)) - about
        lift = self.step * self.ratio / self.gap
        scatter = lift * self.step / self.gap if power == 2 else 0.0
        return float(self.head @ counts**power + self.tail @ ((counts + lift) ** power + scatter))

    @property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def variance(self) -> float:
        return self.moment(2, self.mean)

    def less_one(self, scale: float) -> "Law":
        """The law of the count minus 1 where that is not negative, with its masses scaled."""
        return Law(self.head[1:] * scale, self.tail[1:] * scale, self.step, self.ratio, self.gap)

    def at(self, count: int) -> float:
        """The mass at one count."""
        below = count - np.arange(min(count + 1, len(self.tail)))
        lifts, rest = np.divmod(below, max(self.step, 1))
        repeated = self.tail[: len(below)] @ ((rest == 0) * self.gap * self.ratio**lifts)
        return float(repeated + self.head[count : count + 1].sum())

    def at_least(self, size: int) -> np.ndarray:
        """The mass from each of the first `size` counts upwards."""
        step = max(self.step, 1)
        padded = -(-max(size, len(self.head)) // step) * step
        head, tail = (
            np.pad(np.cumsum(part[::-1])[::-1], (0, padded - len(part)))
            for part in (self.head, self.tail)
        )
        before = np.full((1, step), self.ratio * tail[0])
        lifted = lfilter([self.gap], [1, -self.ratio], tail.reshape(-1, step), 0, before)[0]
        return (head + lifted.ravel())[:size]


def poisson_masses(mean: float) -> np.ndarray:
    """The Poisson law, as far as it matters."""
    size = int(mean + 12 * sqrt(mean) + 60)
    if size > _LONGEST:
        raise InputError(f"a time of {mean:.3g} services is too long to solve directly; lower it")
    counts = np.arange(size)
    masses = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
    return masses / masses.sum()


@dataclass(frozen=True)
class Delay:
    """A mixture of sums of exponential stages: each part is a rate and a law of their number.

    Every part has `extra` stages more than its law says.
    """

    parts: Sequence[tuple[float, Law]]
    extra: int = 0

    @property
    def mean(self) -> float:
        return sum(law.moment(1, -self.extra) / rate for rate, law in self.parts)

    @property
    def variance(self) -> float:
        mean = self.mean
        return sum(
            (law.moment(2, mean * rate - self.extra) + law.moment(1, -self.extra)) / rate**2
            for rate, law in self.parts
        )

    def above(self, time: float) -> float:
        """The probability of lasting longer than `time`."""
        total = 0.0
        for rate, law in self.parts:
            finished = poisson_masses(rate * time)
            needed = np.arange(len(finished)) + 1 - self.extra
            total += float(finished @ law.at_least(len(finished) + 1)[needed])
        return total

    def quantile(self, level: float) -> float:
        """The least time that is not exceeded with probability `level`."""
        if self.above(0.0) <= 1 - level:
            return 0.0
        high = 1 / max(rate for rate, _ in self.parts)
        while self.above(high) > 1 - level:
            high *= 2
        return float(brentq(lambda t: self.above(t) - (1 - level), 0, high, xtol=1e-300))
