"""The error of a spread cap, from the values at the caps below it. The constants are empirical.

The errors of successive caps fall a little faster than geometrically. Their ratio shows in the
last two steps of a measure, and in the probability of standing at the cap. The latter is positive
and cannot be small by accident.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

_SLOWEST_RATIO = 0.8  # assumed where the probabilities at the cap are not known well enough
_SAFETY = 2.5
# Where both ratios agree, the true error was 0.3 to 1.05 of the geometric one.
_AGREEMENT = (0.7, 2.5)
_CORRECTION, _CORRECTED_ERROR = 0.7, 0.5
_LARGEST_CORRECTED_RATIO = 0.1


class CapError(NamedTuple):
    correction: float  # to add to the capped value
    error: float
    ratio: float  # of one cap's error to that of the cap below


NO_CAP = CapError(0.0, 0.0, 0.0)


def ratio_at_cap(below: float, top: float, error: float) -> float:
    """From the probabilities of standing at the last two caps, and the error of the last."""
    if not 0 <= error < 0.1 * below:
        return _SLOWEST_RATIO
    return min((abs(top) + error) / (below - error), 0.98)


def cap_error(steps: Sequence[float], ratio: float, noise: float, may_correct: bool) -> CapError:
    """`steps` are the changes from cap to cap, and `noise` is the series' error in a value."""
    if not steps or not all(abs(step) < inf for step in steps):
        return CapError(0.0, inf, ratio)
    last = abs(steps[-1])
    if len(steps) > 1 and abs(steps[-2]) > 10 * noise:
        own = steps[-1] / steps[-2]
        agrees = _AGREEMENT[0] * ratio <= own <= _AGREEMENT[1] * ratio
        if may_correct and agrees and own < _LARGEST_CORRECTED_RATIO and last > 10 * noise:
            geometric = steps[-1] * own / (1 - own)
            return CapError(_CORRECTION * geometric, _CORRECTED_ERROR * abs(geometric), own)
        last = max(last, abs(steps[-2]) * ratio / _SAFETY)
        ratio = max(ratio, min(abs(own), max(_SLOWEST_RATIO, ratio)))
    else:
        ratio = max(ratio, min(_AGREEMENT[1] * ratio, _SLOWEST_RATIO))
    return CapError(0.0, _SAFETY * last * ratio / (1 - ratio), ratio)
