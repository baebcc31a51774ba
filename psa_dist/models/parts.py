"""The few values that a model hands over, once. The layers that solve it see only these."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any, NamedTuple

from psa_dist.errors import InputError, suggest
from psa_dist.models.names import proper_name
from psa_dist.series.measure import Measure
from psa_dist.series.sight import Shape
from psa_dist.spelling.units import NO_UNIT, Clock
from psa_dist.sweeps.chain import Chain
from psa_dist.sweeps.recursion import Recursion, SweepSettings


class Ceiling(NamedTuple):
    """No load from here on can be solved, for a reason that the model can state."""

    load: float
    why: str  # completes "load 2 ...", with the remedy


@dataclass(frozen=True)
class Loads:
    """What a load means for a model, and which ones it can take."""

    limit: float | None  # at which the system turns unstable: inf if never, None if unknown
    arrival_rate: float | None  # in total at load 1, or None if it depends on the state
    own: float | None = None  # the load that the fields imply
    ceiling: Ceiling | None = None
    remedy: str = "use fewer queues or phases"  # where an estimate of the limit falls short
    clock: Clock = NO_UNIT

    def total_rate(self) -> float:
        if self.arrival_rate is None:
            raise InputError("this model's total arrival rate depends on its state: give loads")
        return self.arrival_rate

    def check(self, load: float) -> None:
        if not isfinite(load) or load < 0:
            raise InputError(f"load {load} is not valid: give a finite number of 0 or more")
        limit = inf if self.limit is None else self.limit
        if self.ceiling and self.ceiling.load <= min(load, limit):
            raise InputError(f"load {load} {self.ceiling.why}")
        if load >= limit:
            is_percent = load % 1 == 0 and 5 * limit <= load < 100 * limit
            share = f", such as {load:g}%" if is_percent else ""
            raise InputError(f"load {load} is not stable: give a load below {limit:.10g}{share}")


@dataclass(frozen=True)
class Catalogue:
    """A model's measures, by name."""

    kind: str
    defaults: Mapping[str, Measure]  # in the order of the output
    headline: Sequence[str]  # the handful that a table shows
    on_request: Callable[[str], Measure | None]  # None for a name that is not known
    is_closed: bool = False  # every formula is a closed form, which reads no sums
    clock: Clock = NO_UNIT

    def proper(self, name: str) -> str:
        """The name under which a measure is reported, however it was typed."""
        if name in self.defaults:
            return name
        family, colon, arguments = proper_name(name, self.clock).partition(":")
        typed = name.partition(":")[0]  # a model of a user's own may have capitals in its names
        is_own = typed != family and self.on_request(typed + colon + arguments) is not None
        return (typed if is_own else family) + colon + arguments

    def __getitem__(self, name: str) -> Measure:
        found = self.defaults.get(name) or self.on_request(name)
        if found is None:
            raise InputError(
                f"measure {name!r:.60} is not known for {self.kind}: {suggest(name, self.defaults)}"
            )
        return found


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
    shape: Shape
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


class Parts(NamedTuple):
    loads: Loads
    measures: Catalogue
    series: SeriesForm | None  # None if the model has no power series
    twin: Mapping[str, Any] | None  # the model as the direct solver takes it, if it has one
    with_phases: Callable[[int], Any] | None = None  # the model, with Erlang for constant times
