"""How much the edge of a set of shapes disturbs a measure of shortest queues.

Jockeying moves a rare event's probability by about its rate on the way there, however unlikely
that way is. The way leads through the levels, and through the totals of customers.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from psa_dist.direct.elimination import FLOOR
from psa_dist.measures.names import Name, parse

# Empirical: benchmarks/direct_calibration.py tests them.
_RARE_MARGIN = 3.0  # A rare event's probability is more sensitive.
_ERROR_PER_FLUX = 12.0  # At equal servers.
_SERVICES_LOST = 4.0  # The stay of a customer who was moved, and whom the variances weigh more.


class Rarity(NamedTuple):
    """The least probability that matters: of a high level, and of a high or low total."""

    level: float = 1.0
    total: float = 1.0


COMMON = Rarity()


class BoundaryFlux(NamedTuple):
    """Each level's probability and rate of jockeying, then each total's probability and flow."""

    weights: np.ndarray
    rates: np.ndarray
    masses: np.ndarray
    flows: np.ndarray

    def care(self, rarest: float) -> np.ndarray:
        """How much each level matters to probabilities as small as `rarest`.

        Waiting begins on level 2, and the levels below the bulk decide the empty state:
        those need their digits however unlikely they are.
        """
        reach = np.cumsum(self.weights[::-1])[::-1]
        return np.minimum(reach / max(min(rarest, reach[:3].min()), FLOOR), 1.0)

    def gauge(self, rarest: float) -> np.ndarray:
        """What the flow at each total is set against: the chance of a total as far out."""
        beyond = np.minimum(np.cumsum(self.masses), np.cumsum(self.masses[::-1])[::-1])
        return np.maximum(beyond, max(rarest, FLOOR))

    def total(self, rarest: Rarity = COMMON) -> float:
        """The rate of jockeying, where it matters, or 0 if it is close to underflow."""
        flux = float(self.care(rarest.level) @ self.rates)
        if rarest.total < 1:
            flux = max(flux, float((self.flows / self.gauge(rarest.total)).sum()))
        return flux if flux > 1e-100 else 0.0

    def of(self, rarity: Rarity) -> float:
        """The flux that a measure's relative error follows."""
        return self.total(rarity) * min(1 / rarity.total, _RARE_MARGIN)

    def steering(self, rarities: Iterable[Rarity], allowed: Callable[[float], float]) -> Rarity:
        """What the next set should favour.

        Far totals cost many shapes, so they count only where they hold an event up. That is seldom
        so for one that `atol` covers.
        """
        level = total = 1.0
        for each in rarities:
            level, p = min(level, each.level), each.total
            if self.total(each) * p * allowed(1.0) > self.total(Rarity(each.level)) * allowed(p):
                total = min(total, p)
        return Rarity(level, total)


def rarity(name: str | Name, value: float) -> Rarity:
    """The probability of the event that a measure is about, where that may be far out."""
    family, _, numbers = parse(name) if isinstance(name, str) else name
    if family.is_quantile and value:
        return Rarity(1 - numbers[0], 1 - numbers[0])
    is_event = family.is_rare or family.name == "p_no_wait"
    if not (is_event and 0 < value < 1):
        return COMMON
    return Rarity(value if numbers or family.name == "p_blocked" else 1.0, value)


def error_per_flux(rates: np.ndarray) -> float:
    """What relative errors stay below, in units of the flux.

    A slow server is often the longest queue, and a customer who is moved away from it would have
    stayed for longer. The flux's unit of time is one service by all servers together.
    """
    longer = rates.sum() / rates.min() - len(rates)
    return float(_ERROR_PER_FLUX + _SERVICES_LOST * longer)


def weight_in_variance(mean_wait: float, sd_wait: float, slowest: float) -> float:
    """How much more the waits at the slowest server count in the variance than in the mean."""
    return max(mean_wait / slowest / max(sd_wait**2, FLOOR), 1.0)
