"""The search for a quantile, which every method applies to its own estimate of a tail."""

from collections.abc import Callable
from math import inf, log, nan
from typing import Any

Time = Any  # a float or a multi-precision number

_GROWTH = 4  # of the time in one step, until the quantile is bracketed
_TINY = 1e-300


def crossing(
    excess: Callable[[Time], Any],
    first: Time,
    *,
    close: Any = 1e-15,
    enough: Any = 2e-16,
    slope: Callable[[Time], Any] | None = None,
    most_steps: int = 2000,
) -> Time:
    """The time at which `excess` falls through 0. The search starts at the time `first`.

    `excess` is positive at time 0. It should be the logarithm of the tail over the wanted tail,
    because that is nearly straight. It may be NaN for times that are too long to evaluate, and the
    result is NaN if the crossing lies among them.

    The steps follow secants, or tangents if the `slope` is given. They bisect instead whenever they
    would leave the bracket or stop shrinking (Brent's rule). The search ends when the bracket's
    relative width is below `close`, or the excess is within `enough` of 0.
    """
    low, over, high, under = 0 * first, excess(0 * first), inf, nan
    time, before, earlier, steps = first, low, over, [inf, inf]
    for _ in range(most_steps):
        value = excess(time)
        if abs(value) <= enough:
            break
        if value > 0:
            low, over = time, value
        else:
            high, under = time, value
        if high - low <= close * time:
            return low + (high - low) * over / (over - under)
        fall = slope(time) if slope else (value - earlier) / (time - before)
        step = -value / fall if -inf < fall < 0 else nan
        if abs(step) < close * time / 2:  # it steps just past the crossing, to close the bracket
            step = close * time / (2 if value > 0 else -2)
        if high == inf:
            step = step if step < (_GROWTH - 1) * time else (_GROWTH - 1) * time
        elif not (low < time + step < high and abs(step) < steps[-2] / 2):
            step = (low + high) / 2 - time
        steps.append(abs(step))
        time, before, earlier = time + step, time, value
    return time


def log_excess(tail: float, level: float) -> float:
    """What `crossing` takes, for a tail in float64. NaN stays NaN."""
    return log(max(tail, _TINY) / (1 - level))
