"""What the table of measures says about one family of names, such as `p_wait_above:t`."""

from dataclasses import dataclass
from enum import Enum, IntEnum
from math import inf
from typing import NamedTuple


class Unit(Enum):
    """Each has a range that its values lie in."""

    PROBABILITY = "probability"
    COUNT = "count"
    TIME = "time"
    CORRELATION = "correlation"


_RANGES = {Unit.PROBABILITY: (0.0, 1.0), Unit.CORRELATION: (-1.0, 1.0)}


class Over(Enum):
    """What a measure is an average over. The two differ unless arrivals are Poisson."""

    TIME = "time"
    CUSTOMERS = "customers"


class Scope(IntEnum):
    """The systems for which a trend is proven. Each scope includes the ones before it.

    All of them have Poisson arrivals, and identical exponential servers that serve in order.
    """

    LOSSLESS = 1  # a common queue or shortest queues, with neither a capacity nor patience
    PATIENCE = 2  # also a common queue with patience
    CAPACITY = 3  # also a common queue with a capacity, which stays fixed as servers are added


class Trend(NamedTuple):
    """A measure never falls if `sign` is 1, and never rises if it is -1."""

    sign: int
    scope: Scope

    def within(self, system: Scope | None) -> int:
        """The sign for a system of this least scope, or 0 if nothing is known there."""
        return self.sign if system is not None and system <= self.scope else 0


NO_TREND = Trend(0, Scope.LOSSLESS)


@dataclass(frozen=True)
class Family:
    """`pattern` is the name with a letter for each argument.

    The letters i and j are queues, n is a count, t a time and q the level of a quantile. The
    pattern `n1,n2,...` is a count for each queue.
    """

    pattern: str
    unit: Unit
    over: Over
    meaning: str  # a phrase for the manual, the help and a plot's axis; {t} stands for an argument
    per_queue: bool = False  # `name:j` is the same for queue j alone
    is_rare: bool = False  # its value may come from states that the system is seldom in
    with_load: Trend = NO_TREND
    with_servers: Trend = NO_TREND  # at a fixed arrival rate

    @property
    def name(self) -> str:
        return self.pattern.partition(":")[0]

    @property
    def letters(self) -> list[str]:
        text = self.pattern.partition(":")[2]
        return text.split(",") if text else []

    @property
    def range(self) -> tuple[float, float]:
        return _RANGES.get(self.unit, (0.0, inf))

    @property
    def takes_a_time(self) -> bool:
        return self.letters == ["t"]

    @property
    def is_tail(self) -> bool:
        return self.name.endswith("_above")

    @property
    def is_quantile(self) -> bool:
        return self.letters == ["q"]

    @property
    def is_deviation(self) -> bool:
        return self.name.startswith("sd_")
