"""Continues a law geometrically beyond the levels that the series reach.

A state's level is the length of its longest queue. Under a spread cap T, one more customer in every
queue multiplies the probabilities from level T + 1 on by load^queues, so the continuation is exact
and the comparison of caps covers it. On the exact lattice this holds only in the limit.
"""

from collections.abc import Callable
from math import ceil, inf
from typing import NamedTuple

from psa_dist.models.shortest_queue.fleet import Fleet
from psa_dist.series.measure import Number, Point

MOST_LEVELS = 201
LEAST_ANCHOR = 4  # the first levels are far from geometric, and a doubt compares three

# Empirical.
_SAFETY, _LEAST_RATIO, _MOST_RATIO = 3.0, 0.1, 0.95


def most_levels(fleet: Fleet) -> int:
    """Empirical: from here on a law is geometric to rounding."""
    return min(ceil((10 + 60 / fleet.queues) / min(fleet.rates)), MOST_LEVELS)


class Probe(NamedTuple):
    """A sum at one level, and the power of the load that it is about proportional to."""

    name: str
    power: int


class Continuation(NamedTuple):
    """How one measure is continued from an anchor, which is a level from `least` to `most`."""

    probe: Callable[[int], Probe]
    most: int
    least: int = LEAST_ANCHOR
    needed: float = inf  # from this anchor on there is nothing left to continue
    is_finite: bool = False  # no state lies beyond `most`

    def value(self, at: Point, from_anchor: Callable[[int], Number]) -> Number:
        if self.is_finite:
            return from_anchor(self.most)
        exact = min(self.needed, inf if at.spread_cap is None else at.spread_cap + 1)
        anchor = int(min(exact, self._resolved(at) if at.spread_cap is None else self.most))
        value = from_anchor(anchor)
        if anchor < exact:
            before, earlier = from_anchor(anchor - 1), from_anchor(anchor - 2)
            last, previous = abs(value - before), abs(before - earlier)
            ratio = min(last / previous, _MOST_RATIO) if previous else _LEAST_RATIO
            at.doubt(_SAFETY * max(last, _LEAST_RATIO * previous) / (1 - ratio))
        return value

    def _resolved(self, at: Point) -> int:
        """The last level whose own series is better than the continuation to it."""
        level = self.least
        while level < min(self.most, self.needed):
            here, above = self.probe(level), self.probe(level + 1)
            error = at.error(above.name, per="idle")
            if not error + at.error(here.name, per="idle") < inf:
                break
            guess = at.mean(here.name, per="idle") * at.load ** (above.power - here.power)
            if error > abs(at.mean(above.name, per="idle") - guess):
                break
            level += 1
        return level
