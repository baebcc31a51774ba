"""The series of one run, accelerated at any load, with an estimate of the error.

The constants here are empirical. docs/accuracy.md describes the study that checks them.
"""

import zlib
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, lru_cache
from math import inf
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from psa_dist.series.acceleration.fraction import ContinuedFraction, Real
from psa_dist.series.acceleration.resolution import Resolution, SeriesTraits
from psa_dist.series.measure import Blend, Ratio
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, SweepSettings, Vector

_LEAST_MEDIAN = 5  # of approximants: a spurious pole spoils one or two neighbours
_TRUNCATION_SAFETY = 3.0
# Without plateaus, fast convergence lets the latest approximants lower the estimate this far.
_LATEST_SHARE, _LATEST_SAFETY, _MOST_GAIN = 0.3, 20.0, 60.0
_COPY_NOISE = 200.0  # times the rounding of the sums
# Each term of a stiff series uses up many bits. Its noisy copy must lose several terms.
_STIFF_FROM, _LOST_TERMS, _MOST_LOST_BITS = 8.0, 5, 24  # the last for each word
_SLOW_PARTS_FROM = 5.0  # of the stiffness, which is 3 at G = 1
_COPY_SAFETY = {1: 24.0, 2: 2.0, 3: 2.0, 4: 2.0}  # by words
_TRUSTED_SHARE = 0.03
_DROWNING_BITS = {False: 20, True: 35}  # for each word, by whether the model is single
_OVERFLOWING = 1e280
_OVERLOAD_BITS = 45  # of the 53 in each word


class Accelerated(NamedTuple):
    value: Real
    truncation: float  # more terms would shrink this error
    rounding: float  # and only more words or another G this one

    @property
    def error(self) -> float:
        return max(self.truncation, self.rounding)


def precise(words: int) -> AbstractContextManager[Any]:
    """Nearly rational stretches of a series cost twice the data's bits in the fraction."""
    return gmpy2.context(precision=3 * 53 * words + 128)


def _envelope(values: Vector, width: int) -> Vector:
    """The largest size among each value and those just before it."""
    sizes, span = np.abs(values), 1
    while (more := min(span, width - span)) > 0:
        sizes[more:], span = np.maximum(sizes[more:], sizes[:-more]), span + more
    return sizes


@lru_cache(maxsize=1024)
def _draws(name: str, count: int) -> Vector:
    """The legacy generator's stream never changes, so stored results do not either."""
    return np.random.RandomState(zlib.crc32(name.encode())).standard_normal(count)


@lru_cache(maxsize=16)
def _windows(count: int, width: int) -> Any:
    return np.arange(count)[:, None] + np.arange(width)


class Expansion:
    """Call its methods within `precise(settings.words)`."""

    def __init__(
        self, sums: Vector, settings: SweepSettings, shape: SeriesTraits, complete: bool
    ) -> None:
        """`complete` says that the lattice stopped growing long ago."""
        usable = (np.abs(sums) < _OVERFLOWING).all(axis=(1, 2))
        self.order = int(np.argmin(np.append(usable, False))) - 1
        self.has_overflowed = self.order + 1 < len(sums)
        self.settings, self._shape = settings, shape
        self._complete = complete and not self.has_overflowed
        self.resolution = Resolution(shape, settings, self.order, self._complete)
        later = replace(shape, onset=shape.onset + shape.crossing)  # each raises the degree
        self._crossing_resolution = Resolution(later, settings, self.order, self._complete)
        self.given, self.sums = sums, sums[: self.order + 1]
        self._median_width = max(_LEAST_MEDIAN, shape.stride // 3) | 1
        # Caches of this object alone, so that they go with it.
        self._coefficients = lru_cache(maxsize=None)(self._series)
        self._fraction = lru_cache(maxsize=None)(self._build_fraction)
        self._blend = lru_cache(maxsize=8)(self._blended)
        self._exact = lru_cache(maxsize=None)(self._terms)
        self._theta = lru_cache(maxsize=8)(self._map)
        self._copy_noise = lru_cache(maxsize=8)(self._noise_at)
        self._settled = lru_cache(maxsize=1024)(self._settle)
        self.value = lru_cache(maxsize=1024)(self._value)
        self.accelerate = lru_cache(maxsize=1024)(self._accelerate)

    @cached_property
    def _radius(self) -> float:
        """Of the disc in theta in which the series converges without acceleration, up to 1."""
        sizes, back = _envelope(self._column(MAGNITUDE)[:, 0], 2), max(self.order // 3, 1)
        with np.errstate(all="ignore"):
            radius = (sizes[max(self.order - back, 0)] / sizes[-1]) ** (1 / back)
        return float(np.fmin(radius, 1.0))

    def _load_at(self, theta: float) -> float:
        gain = self.settings.gain
        return max(self.settings.unit_load * gain * theta / (1 - (1 - gain) * theta), 1e-300)

    def drowned(self, load: Real, name: str | Blend = MASS) -> float:
        """The chance of a rule in a light queue or phase, if a crowded one's rounding hides it."""
        shape = self._shape
        if not shape.late_phases and not shape.may_cross(name):
            return 0.0
        outside = load / self._load_at(self._radius)
        growth = outside**shape.onset if shape.late_phases else 0
        if shape.may_cross(name):
            overload = min(outside, load / (shape.crowded_load or self.settings.unit_load))
            growth = max(growth, overload ** (shape.onset + shape.crossing))
        bits = _DROWNING_BITS[shape.is_single] * self.settings.words
        return float(min(growth * 2.0**-bits, 1))

    def _stiffness(self, load: Real) -> Real:
        """It rises in steps, since each of the noisy copy's levels needs fractions of its own."""
        overload = gmpy2.ceil(gmpy2.log2(max(load / self.settings.unit_load, 1)))
        return self.settings.unit_load * 2**overload / self._load_at(self._radius / 2)

    def _noise_at(self, load: Real) -> float:
        """The noisy copy's."""
        louder = max(self._stiffness(load) / _STIFF_FROM, 1) ** _LOST_TERMS
        return float(min(_COPY_NOISE * louder, 2 ** (_MOST_LOST_BITS * self.settings.words)))

    def _column(self, name: str | Blend) -> Vector:
        if isinstance(name, str):
            return self.sums[:, self.settings.sums.index(name)]
        return self._blend(name)

    def _blended(self, blend: Blend) -> Vector:
        column = np.zeros((self.order + 1, self.settings.words + 1))
        parts = [(self._exact(name), weight) for name, weight in blend if weight]
        for m, words in enumerate(column):
            rest = sum(terms[m] * weight for terms, weight in parts)
            for k in range(len(words)):
                words[k] = word = float(rest)
                rest -= word
        return column

    def _terms(self, name: str) -> list[Real]:
        return [sum(map(mpfr, words)) for words in self._column(name).tolist()]

    def _rounding(self, name: str | Blend) -> Vector:
        """The size of a sum's rounding errors: that of all coefficients, times a typical weight."""
        own, mass, size = (_envelope(self._column(n)[:, 0], 8) for n in (name, MASS, MAGNITUDE))
        with np.errstate(all="ignore"):
            # The mass may cancel far more than the sum, but weights grow no faster than squares.
            weight = np.fmin(own / mass, np.fmax(own / size, np.arange(1, len(own) + 1) ** 2))
        # A sum that starts late may be a difference of large ones, so its later weight counts.
        weight = _envelope(weight[::-1], 2 * self._shape.stride)[::-1]
        return 2.0 ** (-53 * self.settings.words) * size * weight

    def _series(self, name: str | Blend, noise: float) -> Vector:
        """A sum's series in theta, or a copy of it with far more than its own rounding noise."""
        column = self._column(name)
        if noise:
            draws = _draws(
                name if isinstance(name, str) else name[0][0], 1 << len(column).bit_length()
            )[: len(column)]
            extra = noise * self._rounding(name) * draws * (column[:, 0] != 0)
            column = np.column_stack([column, extra])
        return column

    def _build_fraction(self, ratio: Ratio, noise: float) -> ContinuedFraction:
        top, bottom = (self._coefficients(name, noise) for name in (ratio.top, ratio.bottom))
        return ContinuedFraction(top, bottom, self._pole(ratio), 53 * self.settings.words + 100)

    def _pole(self, ratio: Ratio) -> int:
        """A model that does not know its limit expects a pole, and there may be none."""
        return 0 if self._shape.is_finite else ratio.pole

    def _recent(self, ratio: Ratio, load: Real, noise: float, back: int) -> tuple[Real, Vector]:
        """The value, and the offsets of the approximants behind it and `back` earlier ones."""
        return self._fraction(ratio, noise).median(self._theta(load), self._median_width, back)

    def _map(self, load: Real) -> Real:
        rho, gain = load / self.settings.unit_load, mpfr(self.settings.gain)
        return rho / (gain + (1 - gain) * rho)

    def _settle(self, ratio: Ratio, load: Real, noise: float) -> tuple[Real, Vector]:
        """The value, and how far the running medians of the recent orders lie from it."""
        back, width = self.resolution.look_back // (2 if noise else 1), self._median_width
        value, offsets = self._recent(ratio, load, noise, back)
        windows = offsets[_windows(back + 1, width)]
        windows.sort()
        return value, windows[:, width // 2].copy()

    def _value(self, ratio: Ratio, load: Real) -> Real:
        return self._recent(ratio, load, 0, 0)[0]

    def distance(self, ratio: Ratio, load: Real, target: Real, orders: int) -> float:
        """How far the last few approximants stray from a target."""
        value, offsets = self._settled(ratio, load, 0)
        return float(np.abs(offsets[-orders:] + float(value - target)).max())

    def _accelerate(self, ratio: Ratio, load: Real) -> Accelerated:
        value, offsets = self._settled(ratio, load, 0)
        copy, copy_offsets = self._settled(ratio, load, self._copy_noise(load))
        truncation = _TRUNCATION_SAFETY * np.abs(offsets).max()
        is_rough = truncation > _TRUSTED_SHARE * abs(value)
        if self._shape.stride == 1 and not self._shape.onset:
            latest = np.abs(offsets[-max(int(_LATEST_SHARE * len(offsets)), 4) :]).max()
            truncation = min(truncation, max(_LATEST_SAFETY * latest, truncation / _MOST_GAIN))
        start, rho = self._fraction(ratio, 0).start, load / self.settings.unit_load
        resolution = (
            self._crossing_resolution if self._shape.may_cross(ratio.top) else self.resolution
        )
        if resolution.may_be_blind(start, is_rough, self._stiffness(load) > _SLOW_PARTS_FROM):
            pole = self._pole(ratio)
            truncation += resolution.unseen(ratio.top, start, pole, float(load), float(value))
        gaps = copy_offsets + float(copy - value) - offsets[-len(copy_offsets) :]
        rounding = _COPY_SAFETY[self.settings.words] * np.abs(gaps).max()
        if start <= self.order:  # a value far below its weights is a difference of rounded terms
            rounding += 2.0 ** (2 - 53 * self.settings.words) * float(min(rho, 1) ** start)
        if rho > 2.0 ** (_OVERLOAD_BITS * self.settings.words):
            rounding = inf  # shares such as that of the admitted, about 1 / rho, are all rounding
        if drowned := self.drowned(load, ratio.top):
            rounding += drowned * max(float(abs(value)), 1.0)
        if not self._shape.has_exact_rates:
            room = 1.0 if self._shape.is_finite else float(1 - rho)
            rounding += 2.0**-52 * (16 + 2 * start) * float(abs(value)) / max(abs(room), 1e-16)
        return Accelerated(value, *(float(x) if x >= 0 else inf for x in (truncation, rounding)))
