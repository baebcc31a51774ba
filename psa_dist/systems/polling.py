"""A polling system as the parts that it is made of."""

from dataclasses import dataclass
from functools import cached_property
from math import fsum

from psa_dist.systems.disciplines import Discipline
from psa_dist.systems.phase_type import Constant, PhaseType


@dataclass(frozen=True)
class Station:
    arrival_rate: float  # at load 1
    service: PhaseType
    switchover: PhaseType  # on leaving
    discipline: Discipline
    buffer: int | None

    @property
    def share(self) -> float:
        """Of the load."""
        return self.arrival_rate * self.service.mean

    @property
    def phases(self) -> int:
        return self.discipline.rounds * len(self.service) + len(self.switchover)


@dataclass(frozen=True)
class PollingSystem:
    stations: tuple[Station, ...]
    routing: str

    @property
    def queues(self) -> range:
        return range(len(self.stations))

    @property
    def buffers(self) -> list[int | None]:
        return [station.buffer for station in self.stations]

    @cached_property
    def unbounded(self) -> list[int]:
        """The queues without a buffer."""
        return [j for j in self.queues if self.stations[j].buffer is None]

    @property
    def is_lossless(self) -> bool:
        return len(self.unbounded) == len(self.stations)

    @property
    def has_constant_times(self) -> bool:
        laws = (law for station in self.stations for law in (station.service, station.switchover))
        return any(isinstance(law, Constant) for law in laws)

    @cached_property
    def arrival_rate(self) -> float:
        return fsum(station.arrival_rate for station in self.stations)

    @cached_property
    def switchover(self) -> float:
        """The mean time to leave every queue once."""
        return fsum(station.switchover.mean for station in self.stations)
