"""The descriptions of systems. Pools and polling systems have files of their own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from psa_dist.systems.own_weights import WeightProbe
from psa_dist.systems.polling import PollingSystem
from psa_dist.systems.pool import Pool

Function = Callable[..., Any]


@dataclass(frozen=True)
class SharedServerSystem:
    """Queues with their own arrivals, which divide one server."""

    arrival_rates: tuple[float, ...]  # in proportion: the load scales them
    service_rates: tuple[float, ...]
    weights: tuple[float, ...] | None = None  # of the busy queues. None serves the longest

    @property
    def buffers(self) -> list[int | None]:
        return [None] * len(self.service_rates)


@dataclass(frozen=True)
class SlottedSystem:
    """In each slot every queue serves one customer, and then one of the batches arrives."""

    batches: tuple[tuple[int, ...], ...]
    probabilities: tuple[float, ...]

    @property
    def buffers(self) -> list[int | None]:
        return [None] * len(self.batches[0])


@dataclass(frozen=True)
class SwitchSystem:
    """The clocked switch with two inputs and two outputs."""

    @property
    def buffers(self) -> list[int | None]:
        return [None, None]


@dataclass(frozen=True)
class CustomSystem:
    """A user's functions, as `CustomModel` documents them."""

    queues: int
    arrival_rate: Function
    departure_rate: Function
    transfer_rate: Function | None = None
    phases: int = 1
    phase_rate: Function | None = None
    phase_after_arrival: Function | None = None
    phase_after_departure: Function | None = None
    own_measures: Mapping[str, Function] = field(default_factory=dict)
    servers: tuple[int, ...] = ()  # of each queue. Empty for one each
    bounds: tuple[int | None, ...] = ()  # the most that each queue seems to hold: only a hint

    @property
    def buffers(self) -> list[int | None]:
        return list(self.bounds or [None] * self.queues)

    @property
    def each_servers(self) -> list[int]:
        return list(self.servers or [1] * self.queues)

    def probe(self, name: str) -> WeightProbe:
        """Of one of the own measures."""
        if name not in self._probes:
            bounds = tuple(self.buffers)
            self._probes[name] = WeightProbe(self.own_measures[name], self.phases, bounds)
        return self._probes[name]

    @cached_property
    def _probes(self) -> dict[str, WeightProbe]:
        return {}


System = Pool | PollingSystem | SharedServerSystem | SlottedSystem | SwitchSystem | CustomSystem
