"""The laws of a pool's service times. Each has mean 1, and a host divides it by its rate.

Every law has `scv`, its variance over its squared mean, and:

- `moment(power)`, the mean of that power of a service time;
- `rare_share(power, chance)`, the share of that moment that comes from the longest services, if
  these are so few that they have this chance. A simulation that meets none of them misses it;
- `sample(random, count)`, which draws service times.

The laws that are not phase-type also have `above(time)` and `quantile(level)`.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import erfc, exp, factorial, fsum, log, log1p, prod, sqrt
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import NDArray

from psa_dist.systems.phase_type import erlang_stages, fit

_ROUNDING = 1e-12

Times = NDArray[np.float64]


@dataclass(frozen=True)
class FittedService:
    """The law that `phase_type.fit` gives. By default it is exponential, and 0 is constant."""

    scv: float = 1.0

    @cached_property
    def _erlangs(self) -> list[tuple[float, int, float]]:
        """The law as a mixture of Erlang laws: each one's chance, stages and rate."""
        law = fit(1.0, self.scv)
        if self.scv > 1:
            return [(chance, 1, rate) for chance, rate in zip(law.initial, law.exits, strict=True)]
        stages, skip = erlang_stages(self.scv)
        both = (1 - skip, stages, law.exits[-1]), (skip, stages - 1, law.exits[-1])
        return [each for each in both if each[0]]

    def _moments(self, power: int) -> list[float]:
        return [
            chance * factorial(stages + power - 1) / factorial(stages - 1) / rate**power
            for chance, stages, rate in self._erlangs
        ]

    def moment(self, power: int) -> float:
        return fsum(self._moments(power)) if self.scv else 1.0

    def rare_share(self, power: int, chance: float) -> float:
        if not self.scv:
            return 0.0
        parts = zip(self._erlangs, self._moments(power), strict=True)
        rare = (m * _gamma_share(stages, power, chance / p) for (p, stages, _), m in parts)
        return fsum(rare) / self.moment(power)

    def sample(self, random: np.random.Generator, count: int) -> Times:
        if not self.scv:
            return np.ones(count)
        (chance, stages, rate), *others = self._erlangs
        times = random.standard_gamma(stages, count) / rate
        for _, stages, rate in others:
            is_other = random.random(count) >= chance
            times[is_other] = random.standard_gamma(stages, int(is_other.sum())) / rate
        return times


@dataclass(frozen=True)
class Gamma:
    scv: float

    def moment(self, power: int) -> float:
        return prod(1 + k * self.scv for k in range(power))

    def rare_share(self, power: int, chance: float) -> float:
        return _gamma_share(1 / self.scv, power, chance)

    def sample(self, random: np.random.Generator, count: int) -> Times:
        return random.gamma(1 / self.scv, self.scv, count)

    def above(self, time: float) -> float:
        from scipy.special import gammaincc

        return float(gammaincc(1 / self.scv, time / self.scv))

    def quantile(self, level: float) -> float:
        from scipy.special import gammaincinv

        return float(gammaincinv(1 / self.scv, level)) * self.scv


@dataclass(frozen=True)
class Lognormal:
    scv: float

    @property
    def _deviation(self) -> float:
        """Of the logarithm."""
        return sqrt(log1p(self.scv))

    def moment(self, power: int) -> float:
        return exp(power * (power - 1) / 2 * log(1 + self.scv))

    def rare_share(self, power: int, chance: float) -> float:
        normal = NormalDist()
        return normal.cdf(normal.inv_cdf(chance) + power * self._deviation) if chance < 1 else 1.0

    def sample(self, random: np.random.Generator, count: int) -> Times:
        return np.exp(self._deviation * (random.standard_normal(count) - self._deviation / 2))

    def above(self, time: float) -> float:
        return (
            erfc((log(time) / self._deviation + self._deviation / 2) / sqrt(2)) / 2 if time else 1.0
        )

    def quantile(self, level: float) -> float:
        return exp(self._deviation * (NormalDist().inv_cdf(level) - self._deviation / 2))


@dataclass(frozen=True, repr=False)
class Measured:
    """A table of durations, each with its share of the services."""

    durations: tuple[float, ...]  # ascending
    shares: tuple[float, ...]

    @classmethod
    def of(cls, durations: tuple[float, ...], counts: tuple[float, ...]) -> Self:
        """From durations in any order and unit, and counts that are only in proportion."""
        distinct, places = np.unique(durations, return_inverse=True)
        shares = np.bincount(places, counts) / fsum(counts)
        return cls(tuple((distinct / fsum(distinct * shares)).tolist()), tuple(shares.tolist()))

    def __repr__(self) -> str:
        return f"a table of {len(self.durations)} durations"

    @cached_property
    def scv(self) -> float:
        return fsum((np.array(self.durations) - 1) ** 2 * self.shares)

    def moment(self, power: int) -> float:
        return fsum(np.array(self.durations) ** power * self.shares)

    def rare_share(self, power: int, chance: float) -> float:
        is_rare = np.cumsum(self.shares[::-1])[::-1] <= chance
        return fsum(np.array(self.durations) ** power * self.shares * is_rare) / self.moment(power)

    def above(self, time: float) -> float:
        return fsum(self.shares[bisect_right(self.durations, time * (1 + _ROUNDING)) :])

    def quantile(self, level: float) -> float:
        return self.durations[int(np.searchsorted(np.cumsum(self.shares), level - _ROUNDING))]

    @cached_property
    def _aliases(self) -> tuple[Times, Times]:
        """Walker's table: each of equally likely cells holds two durations, and their odds."""
        cells, other = [share * len(self.shares) for share in self.shares], list(self.durations)
        small, large = ([k for k, p in enumerate(cells) if (p < 1) == low] for low in (True, False))
        while small and large:
            k, donor = small.pop(), large[-1]
            other[k], cells[donor] = self.durations[donor], cells[donor] + cells[k] - 1
            if cells[donor] < 1:
                small.append(large.pop())
        return np.array(cells), np.column_stack([self.durations, other]).ravel()

    def sample(self, random: np.random.Generator, count: int) -> Times:
        odds, pairs = self._aliases
        cells = random.integers(len(odds), size=count)
        return pairs[2 * cells + (random.random(count) >= odds[cells])]


Service = FittedService | Gamma | Lognormal | Measured
ANY_LAW: dict[type, str] = {  # for the domain of a solver that takes them all
    **dict.fromkeys((FittedService, Gamma, Lognormal), "scv"),
    Measured: "durations shares",
}
EXPONENTIAL = FittedService()
NAMED_LAWS: dict[str, Callable[[float], Service]] = {
    "phase-type": FittedService,
    "lognormal": Lognormal,
    "gamma": Gamma,
}


def named_law(name: str, scv: float) -> Service:
    """A constant time, and a gamma law with a whole number of stages, are phase-type fits."""
    is_fitted = not scv or (name == "gamma" and scv <= 1 and not erlang_stages(scv)[1])
    return FittedService(scv) if is_fitted else NAMED_LAWS[name](scv)


def _gamma_share(shape: float, power: int, chance: float) -> float:
    from scipy.special import gammaincc, gammainccinv

    return float(gammaincc(shape + power, gammainccinv(shape, min(chance, 1.0))))
