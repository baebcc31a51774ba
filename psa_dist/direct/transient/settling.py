"""Laws over states, and the test of whether a run of them has reached its limit."""

from math import inf
from typing import NamedTuple

import numpy as np

from psa_dist.direct.transient.region import Array
from psa_dist.systems.states import States

_ROUNDING = 1e-13  # two laws this close differ by nothing else


class Law(NamedTuple):
    states: States
    chances: Array

    def distance(self, other: "Law", faint: float) -> float:
        """The total difference over the states, or the relative one of a level if that is larger.

        The second sees a tail that is still filling. Levels below `faint` count for less.
        """
        both = self.states.take(slice(None))
        places = both.add(other.states.lengths, other.states.phases)
        own, others = np.zeros((2, len(both)))
        own[: len(self.chances)], others[places] = self.chances, other.chances
        levels = both.lengths.sum(axis=1)
        first, second = np.bincount(levels, own), np.bincount(levels, others)
        relative = np.abs(first - second) / (np.maximum(first, second) + faint)
        return float(max(np.abs(own - others).sum(), relative.max()))


class Settling:
    """Takes the laws after times that double. Each doubling squares what is left of the start.

    A slow drift, such as a rare change of phase, can hide below `within`, but it doubles with the
    time. So unless the system `has_one_pace`, the distance must also have stopped growing.
    """

    def __init__(self, within: float, faint: float, has_one_pace: bool) -> None:
        self._within, self._faint = max(within, _ROUNDING), max(faint, 1e-300)
        self._has_one_pace = has_one_pace
        self._last: Law | None = None
        self.distance = inf

    def has_settled(self, law: Law) -> bool:
        before = self.distance
        self.distance = inf if self._last is None else law.distance(self._last, self._faint)
        self._last = law
        if self._has_one_pace or self.distance <= _ROUNDING:
            return self.distance <= self._within
        return before <= self._within and self.distance <= min(1.5 * before, self._within)
