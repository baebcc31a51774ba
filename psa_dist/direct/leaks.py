"""How much the edge of a set of shapes disturbs a measure of shortest queues."""

from typing import NamedTuple

import numpy as np

from psa_dist.direct.elimination import FLOOR

_RARE_MARGIN = 10.0  # Empirical: a rare event's probability is more sensitive.
_LOW_IN_OVERLOAD: tuple[str, ...] = ("p_empty", "p_no_wait", "p_wasted", "mean_wasted")
_LOW_IN_OVERLOAD += ("p_customers", "p_queue_length", "p_state")


class Leaks(NamedTuple):
    """Each level's probability, and the rate of jockeying while on it.

    In overload the low levels are reached by rare falls, which a small leak can outweigh. Then
    `per_fall` adds up the levels' leaks over their falls, and otherwise it is 0.
    """

    weights: np.ndarray
    rates: np.ndarray
    per_fall: float

    def care(self, rarest: float) -> np.ndarray:
        """How much each level matters to probabilities as small as `rarest`.

        Waiting begins on level 2, and the levels below the bulk decide the empty state:
        those need their digits however unlikely they are.
        """
        reach = np.cumsum(self.weights[::-1])[::-1]
        return np.minimum(reach / max(min(rarest, reach[:3].min()), FLOOR), 1.0)

    def total(self, rarest: float = 1.0) -> float:
        """The rate of jockeying, over the levels that matter, or 0 if it is close to underflow."""
        leak = float(self.care(rarest) @ self.rates)
        return leak if leak > 1e-100 else 0.0

    def of(self, name: str, rarity: float) -> float:
        """The leak that a measure's relative error follows."""
        if self.per_fall and name.startswith(_LOW_IN_OVERLOAD):
            return _RARE_MARGIN * self.per_fall
        return self.total(rarity) * (_RARE_MARGIN if rarity < 1 else 1.0)


def rarity(name: str, value: float) -> float:
    """The probability of the event that a measure is about, where that may be far out."""
    family, _, argument = name.partition(":")
    if family.endswith("_quantile") and value:
        return 1 - float(argument)
    if family == "p_blocked" or (family.startswith("p_") and argument and family != "p_join"):
        return value or 1.0
    return 1.0
