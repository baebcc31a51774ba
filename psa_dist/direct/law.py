"""Laws on the whole numbers with an exact geometric tail, and times made of such counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.errors import InputError
from psa_dist.measures.quantiles import crossing, log_excess
from psa_dist.measures.uniformization import poisson_range, poisson_weights

_LONGEST = 20_000_000


@dataclass(frozen=True)
class CountLaw:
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

    def less_one(self, scale: float) -> "CountLaw":
        """The law of the count minus 1 where that is not negative, with its masses scaled."""
        return CountLaw(
            self.head[1:] * scale, self.tail[1:] * scale, self.step, self.ratio, self.gap
        )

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
        terms = self.gap * tail.reshape(-1, step).T
        terms[:, 0] += self.ratio * tail[0]
        return (head + discounted(terms, self.ratio).T.ravel())[:size]


def discounted(terms: np.ndarray, ratio: float) -> np.ndarray:
    """`sums[k] = terms[k] + ratio * sums[k - 1]` along the last axis, by doubling."""
    sums, shift = terms.copy(), 1
    while shift < sums.shape[-1] and (factor := ratio**shift):
        sums[..., shift:] += factor * sums[..., :-shift]
        shift *= 2
    return sums


def poisson_masses(mean: float) -> np.ndarray:
    """The Poisson law from 0, as far as it matters."""
    if mean > _LONGEST:
        raise InputError(f"a time of {mean:.3g} services is too long to solve directly; lower it")
    return poisson_weights(mean, range(poisson_range(mean).stop))


@dataclass(frozen=True)
class DelayLaw:
    """A mixture of sums of exponential stages: each part is a rate and a law of their number.

    Every part has `extra` stages more than its law says.
    """

    parts: Sequence[tuple[float, CountLaw]]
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
        check_time()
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
        return float(crossing(lambda time: log_excess(self.above(time), level), self.mean))
