"""Finds a load past which the approximants converge to the wrong function.

A rare, slow state can overload a queue from some load on. The true curve then turns sharply, and
the approximants put their poles on the real axis there. Past these they agree again, on the curve
without the turn, which also satisfies every identity. What gives it away is an error that peaks on
the way to the load. The constants are empirical.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from math import ceil, exp, floor, inf, log
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from psa_dist.series.expansion import Expansion
from psa_dist.series.formula import evaluate
from psa_dist.series.measure import Measure

# Loads are spaced evenly in the log of their odds. A peak's width falls like 1 / order.
_STEP_TIMES_ORDER, _LEAST_STEP, _MOST_STEP = 6.0, 0.05, 0.25
_LOWEST, _HIGHEST, _BEYOND = -16.0, 16.0, 1.0
_SUSPECT, _PROMINENT = 4.0, 100.0  # a peak's height, over the errors behind it
_SAFETY = 10.0  # for a suspect peak, which more terms may yet raise to a barrier
_HALVINGS = 4
_NEGLIGIBLE = 1e-13


class Peak(NamedTuple):
    doubt: float  # relative, about all results from here on. It is infinite for a barrier
    load: float


class Barriers:
    """Call its methods within `precise`."""

    def __init__(self, series: Expansion, sentinels: Sequence[Measure], limit: float) -> None:
        self._series, self._sentinels, self._limit = series, sentinels, limit
        self._step = min(max(_STEP_TIMES_ORDER / max(series.order, 1), _LEAST_STEP), _MOST_STEP)
        self._errors = lru_cache(maxsize=None)(self._errors_at)
        self._peaks = lru_cache(maxsize=None)(self._search)

    def before(self, load: float) -> Peak:
        """The worst peak that this load lies past, or on the flank of."""
        peaks = []
        if self._sentinels and (place := min(self._place(load), _HIGHEST)) >= self._lowest:
            flank = self._load(place + self._step)
            peaks = [peak for peak in self._peaks(ceil(place + _BEYOND)) if peak.load < flank]
        return max(peaks, key=lambda peak: peak.doubt, default=Peak(0.0, 0.0))

    def _place(self, load: float) -> float:
        return log(load) - log(1 - load / self._limit) - log(self._series.settings.unit_load)

    def _load(self, place: float) -> float:
        return 1 / (exp(-place) / self._series.settings.unit_load + 1 / self._limit)

    @cached_property
    def _lowest(self) -> float:
        """No cut enters the disc in which the plain series converges."""
        return max(self._place(self._series.plain_reach), _LOWEST)

    def _errors_at(self, place: float) -> list[float]:
        """Each sentinel's relative error."""
        load, cap = mpfr(self._load(place)), self._series.settings.spread_cap
        found = [evaluate(each, self._series.scatter, load, cap) for each in self._sentinels]
        return [float(f.error / abs(f.value)) if f.error < inf else inf for f in found]

    def _search(self, last: int) -> list[Peak]:
        steps = range(floor(self._lowest / self._step), ceil(last / self._step))
        places = [k * self._step for k in steps]
        table = np.array([self._errors(place) for place in places])
        behind = np.minimum.accumulate(table[::-1])[::-1]
        least = np.maximum.reduce([table[:-2], table[2:], _SUSPECT * behind[2:]])
        peaks = []
        for row, k in np.argwhere(table[1:-1] > np.maximum(least, _NEGLIGIBLE)).tolist():
            place = self._summit(places[row + 1], k)
            height = self._errors(place)[k]
            is_barrier = height > _PROMINENT * behind[row + 2, k]
            peaks.append(Peak(inf if is_barrier else _SAFETY * height, self._load(place)))
            if is_barrier:
                break
        return peaks

    def _summit(self, place: float, k: int) -> float:
        for halving in range(1, _HALVINGS + 1):
            near = (place + side * self._step / 2**halving for side in (0, -1, 1))
            place = max(near, key=lambda each: self._errors(each)[k])
        return place
