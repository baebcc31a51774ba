"""What a model hands to the power series."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

from psa_dist.series.acceleration.crowding import Crowding
from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.measure import Measure
from psa_dist.series.sweeps.chain import Chain
from psa_dist.series.sweeps.recursion import Recursion, SweepSettings


class Limit(NamedTuple):
    """What the series knows of a model's stability."""

    load: float  # at which the system turns unstable, or inf
    safe: float  # loads below this are known to be stable
    unit_load: float  # the load at theta = 1


class LongestCap(NamedTuple):
    """Says that the spread cap is a cap on the longest queue. Without one, the sweep is general."""

    is_usual: bool  # whether the driver takes a cap by itself
    least: int = 1  # a lower cap would hide a rule
    buffer: int | None = None  # from which on a cap changes nothing


class Survey(NamedTuple):
    """What a search of a user's rule has found."""

    stride: int
    least_cap: int
    safe_load: float  # from here on, long queues may attract requests and hold a second bulk
    crowding: Crowding | None  # None if the rule is the same in all states, and smooth

    @classmethod
    def from_list(cls, stored: Sequence[Any]) -> "Survey":
        """As JSON has it."""
        stride, least_cap, safe_load, crowding = stored
        crowding = crowding and Crowding(crowding[0], *map(tuple, crowding[1:]))
        return cls(stride, least_cap, safe_load, crowding)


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
    # The critical load, from which the series is not trusted, keeps its released names here.
    may_turn: bool = True  # whether the rates are to be searched for one
    turn: float = inf  # the load itself, by that search or from the model
    most_seconds: float = inf  # of one core. Beyond it `auto` simulates, unless it has a max_time
    longest_cap: LongestCap | None = None
    find_survey: Callable[[], Survey] | None = None  # of a user's rule, which may take a second
    survey: Survey | None = None  # once it is found

    @property
    def caps_the_spread(self) -> bool:
        """Whether its cap leaves the shortest queue free to grow."""
        return self.takes_spread_cap and self.longest_cap is None

    def with_survey(self, survey: Survey) -> "SeriesForm":
        cap = self.longest_cap
        cap = cap and cap._replace(least=max(cap.least, survey.least_cap))
        shape = replace(self.shape, stride=survey.stride)
        turn = min(self.turn, survey.safe_load if survey.safe_load < 1 else inf)
        return replace(self, shape=shape, longest_cap=cap, turn=turn, survey=survey)
