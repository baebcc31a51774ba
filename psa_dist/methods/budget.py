"""What one attempt at a question may spend, and the ways in which it can fail."""

from enum import Enum, auto
from math import inf
from typing import NamedTuple

from psa_dist.series.driver.loop import Patience


class Failure(Enum):
    """Why an attempt left results open. Only a method that was POSTPONED is tried again."""

    POSTPONED = auto()  # it would exceed this attempt's budget, but a later one may be larger
    HOPELESS = auto()  # even its first step takes far longer than another method
    REFUSED = auto()  # it cannot begin, mostly for want of memory
    OUT_OF_TIME = auto()  # `max_time` has ended
    TOO_ROUGH = auto()  # it came to its end, and misses the tolerance


def _any_time(seconds: float) -> bool:
    return True


class TimeBudget(NamedTuple):
    """All times are in seconds. The default is whatever `max_time` leaves."""

    allows: Patience = _any_time  # whether work with this forecast is worth beginning
    pause_after: float = inf  # a method that can pause does so at its next stop after this long
    longest: float = inf  # the attempt is cut short after this long
    overrun: float = 0.0  # or after this many times its forecast, if that is longer
    reserve: float = 0.0  # and in any case when only this much of `max_time` is left
    is_rough: bool = False  # two digits will do
