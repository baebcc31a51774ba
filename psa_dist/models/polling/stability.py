"""The load at which a polling system turns unstable. Only a queue without a buffer can."""

from functools import lru_cache
from math import fsum, inf
from typing import NamedTuple

from psa_dist.systems.polling import PollingSystem, Station


class Stability(NamedTuple):
    limit: float | None  # None if it is not known
    ceiling: float  # no load from here on is stable
    queues: tuple[int, ...]  # those that grow without bound first


@lru_cache(maxsize=64)
def stability(system: PollingSystem) -> Stability:
    if not system.unbounded:
        return Stability(inf, inf, ())
    if system.routing == "longest":
        return _all_at_once(system)
    found = _one_at_a_time(system)
    if system.is_lossless or not any(_visits(system.stations[j]) for j in system.unbounded):
        return found
    # The buffered queues take a part of each cycle, and how much depends on their losses.
    from psa_dist.models.polling.saturation import saturation_load

    limit = saturation_load(system, found.ceiling)
    return Stability(limit, limit or found.ceiling, found.queues)


def _visits(station: Station) -> float:
    """The least rate of visits that keeps up with the arrivals, at load 1."""
    return station.arrival_rate / station.discipline.most_per_visit


def _share(system: PollingSystem) -> float:
    """Of the load, at the queues without a buffer."""
    return 1.0 if system.is_lossless else fsum(system.stations[j].share for j in system.unbounded)


def _one_at_a_time(system: PollingSystem) -> Stability:
    """All queues are visited equally often, so the neediest sets the pace (Kühn 1979)."""
    needs = {j: _visits(system.stations[j]) for j in system.unbounded}
    most = max(needs.values())
    limit = 1 / (_share(system) + most * system.switchover)
    first = [j for j in needs if needs[j] == most or (system.is_lossless and limit == 1)]
    return Stability(limit, limit, tuple(first))


def _all_at_once(system: PollingSystem) -> Stability:
    """Once a queue is long, every visit is a full one, and none goes to a buffered queue."""
    stations = [system.stations[j] for j in system.unbounded]
    limit = 1 / (_share(system) + fsum(_visits(s) * s.switchover.mean for s in stations))
    return Stability(limit, limit, tuple(system.unbounded))


def crowded_load(system: PollingSystem) -> float:
    """Below this load, the chance of n customers falls at least like (load / this)^n.

    It is the limit of a slower system: every service is the longest, and a whole cycle follows it.
    """
    service = max(station.service.longest_rest for station in system.stations)
    cycle = fsum(station.switchover.longest_rest for station in system.stations)
    return 1 / (system.arrival_rate * (service + cycle))
