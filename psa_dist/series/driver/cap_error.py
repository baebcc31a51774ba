"""The error of a spread cap, from the values at the caps below it. The constants are empirical.

The errors of successive caps fall a little faster than geometrically. Their ratio shows in the
last two steps of a measure, but a step can be small by accident. The mean spread rises with every
cap, so its steps vouch for the measure's.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

_SLOWEST_RATIO = 0.8  # assumed where the steps do not show one
_SAFETY = 2.5
_SHARED_NOISE = 0.1  # caps err alike, so a step has this share of a value's estimated error
_LEAST_STEP = 0.25  # a step is taken as no smaller than this share of the spread's forecast
# Where both ratios agree and are small, the true error was 0.3 to 1.05 of the geometric one.
_AGREEMENT = (0.5, 1.5)
_CORRECTION, _CORRECTED_ERROR = 0.7, 0.5
_LARGEST_CORRECTED_RATIO = 0.25
_FASTEST_RATIO, _NOISY_RATIO = 0.1, 0.8  # for a cap on the longest queue


class Steps(NamedTuple):
    changes: Sequence[float]  # of a value from cap to cap
    noise: float  # the series' error in a value
    size: float  # of the value

    @property
    def ratio(self) -> float | None:
        """An upper estimate, or None if the noise hides it."""
        noise = _SHARED_NOISE * self.noise
        if len(self.changes) < 2 or not abs(self.changes[-2]) > 3 * noise:
            return None
        return min((abs(self.changes[-1]) + noise) / (abs(self.changes[-2]) - noise), 0.95)


class CapError(NamedTuple):
    correction: float  # to add to the capped value
    error: float
    ratio: float  # of one cap's error to that of the cap below


NO_CAP = CapError(0.0, 0.0, 0.0)


def cap_error(own: Steps, spread: Steps, may_correct: bool) -> CapError:
    ratio = spread.ratio or min(3 * (own.ratio or 1), _SLOWEST_RATIO)
    if not own.changes or not all(abs(change) < inf for change in own.changes):
        return CapError(0.0, inf, ratio)
    last = own.changes[-1]
    if own.ratio is not None:
        plain = last / own.changes[-2]
        agrees = _AGREEMENT[0] * ratio <= plain <= _AGREEMENT[1] * ratio
        is_clear = plain < _LARGEST_CORRECTED_RATIO and abs(last) > 10 * own.noise
        if may_correct and agrees and is_clear:
            geometric = last * plain / (1 - plain)
            return CapError(_CORRECTION * geometric, _CORRECTED_ERROR * abs(geometric), plain)
        last = max(abs(last), _LEAST_STEP * abs(own.changes[-2]) * ratio)
        ratio = max(ratio, min(abs(plain), _SLOWEST_RATIO))
    elif len(own.changes) == 1 and abs(last) > own.noise:  # no earlier step vouches for this one
        last = max(abs(last), _LEAST_STEP * own.size * abs(spread.changes[0]))
    return CapError(0.0, _SAFETY * abs(last) * ratio / (1 - ratio), ratio)


def erratic_cap_error(own: Steps, spread: Steps) -> CapError:
    """A cap both feeds and starves a single state, so its steps promise no smaller ones."""
    usual = cap_error(own, spread, may_correct=False)
    return usual._replace(error=max(usual.error, sum(map(abs, own.changes))))


def longest_cap_error(own: Steps, load: float) -> CapError:
    """For a cap on the longest queue, whose mean spread converges too late to vouch for anything.

    The steps of a rule that compares lengths fall ever faster. Those of another fall at least
    like the load, times a slowly growing factor.
    """
    slowest = max((1 + load) / 2, _SLOWEST_RATIO) if load < 1 else 0.99
    if not own.changes or not all(abs(change) < inf for change in own.changes):
        return CapError(0.0, inf, slowest)
    last, before = abs(own.changes[-1]), abs(own.changes[-2]) if len(own.changes) > 1 else 0.0
    ratio = min(max(last / before, _FASTEST_RATIO), slowest) if before > last else slowest
    if own.ratio is None:  # the steps are lost in the noise, and so is their ratio
        ratio = min(ratio, _NOISY_RATIO)
    return CapError(
        0.0, _SAFETY * max(last, _LEAST_STEP * before * ratio) * ratio / (1 - ratio), ratio
    )
