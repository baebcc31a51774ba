"""Times that are mixtures of Erlang laws, for every sample at once."""

import numpy as np

from psa_dist.measures.quantiles import crossing, log_excess
from psa_dist.simulation.loop import Statistic


class SampledDelay:
    """`mass[sample, c, k]` is the chance of `k + extra` stages at the rate `rates[c]`."""

    def __init__(self, mass: np.ndarray, rates: np.ndarray, extra: int = 0) -> None:
        self._mass, self._rates = mass, rates[:, None]
        self._stages = np.arange(mass.shape[2]) + extra

    def above(self, time: float) -> Statistic:
        return Statistic(self._above(time))

    def quantile(self, level: float) -> Statistic:
        """That of the first sample. The others lie one step of Newton's method from it."""
        waits, chance = self._above(0.0), 1 - level
        if not waits[0] > chance:
            return Statistic(0 * waits, zero_if=(waits, chance))
        first = 1 / float(self._rates.max())
        time = crossing(lambda t: log_excess(self._above(t)[0], level), first, close=1e-13)
        here, step = self._above(time), 1e-6 * max(time, first)
        density = (here[0] - self._above(time + step)[0]) / step
        return Statistic(time + (here - chance) / density, 1 / density)

    def _above(self, time: float) -> np.ndarray:
        from scipy.special import gammaincc

        longer = gammaincc(np.maximum(self._stages, 1), self._rates * time) * (self._stages > 0)
        return np.einsum("sck,ck->s", self._mass, longer)
