"""What a model hands to the power series."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.measure import Measure
from psa_dist.series.sweeps.chain import Chain
from psa_dist.series.sweeps.recursion import Recursion, SweepSettings


class Limit(NamedTuple):
    """What the series knows of a model's stability."""

    load: float  # at which the system turns unstable, or inf
    safe: float  # loads below this are known to be stable
    unit_load: float  # the load at theta = 1


@dataclass(frozen=True)
class SeriesForm:
    """All that the power series needs of a model."""

    key: Hashable  # equal for equal models
    chain: Callable[[int | None], Chain]  # by the spread cap
    recursion: Callable[[SweepSettings], Recursion]
    shape: SeriesTraits
    limit: Limit | None  # None until a pilot run has found it
    known_g: float | None  # which spares a pilot run
    identities: Mapping[str, Measure]  # relative residuals that are 0 at every load and cap
    sentinels: Sequence[Measure]  # no result is trusted until these positive means converge
    probes: Sequence[Measure] = ()  # relative doubts, 0 for exact sums, about every result
    takes_spread_cap: bool = False  # then the chain has the weight SPREAD
    gains_by_closing: Callable[[SweepSettings], bool] | None = None  # see SweepSettings.is_closed
    may_turn: bool = True  # whether its rates are to be searched for a slow, crowded spell
    turn: float = inf  # by that search or the model: the series is not trusted from this load on
    most_seconds: float = inf  # of one core. Beyond it `auto` simulates, unless it has a max_time
