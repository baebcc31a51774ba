"""Relative residuals that are 0 at every load."""

from functools import partial
from math import fsum

from psa_dist.models.polling.measures import PollingMeasures
from psa_dist.series.measure import Measure, Number, Point


def identities(measures: PollingMeasures) -> dict[str, Measure]:
    system = measures.system
    is_known = all(station.discipline.left_behind for station in system.stations)
    residuals = {"flow balance": _flow_balance}
    if system.is_lossless and not system.switchover:
        residuals |= {"p_empty": _empty, "conservation": _conservation}
    elif system.is_lossless and system.routing == "cyclic" and is_known:
        residuals["pseudo-conservation"] = _conservation
    return {name: Measure(partial(residual, measures)) for name, residual in residuals.items()}


def _flow_balance(measures: PollingMeasures, at: Point) -> Number:
    return at.mean("busy") / measures.total(measures.utilization, at) - 1


def _empty(measures: PollingMeasures, at: Point) -> Number:
    return measures.empty(at) / (1 - at.load) - 1


def _conservation(measures: PollingMeasures, at: Point) -> Number:
    """The waiting work is that of one M/G/1 queue, plus the work present during a switch-over."""
    stations = measures.stations
    waiting = measures.total(lambda j, at: measures.waiting(j, at) * stations[j].service.mean, at)
    squares = fsum(station.arrival_rate * station.service.square for station in stations)
    expected = at.load**2 * squares / (2 * (1 - at.load))
    if measures.system.switchover:
        expected += _work_while_switching(measures, at)
    return waiting / expected - 1


def _work_while_switching(measures: PollingMeasures, at: Point) -> Number:
    """For cyclic routing (Boxma and Groenendijk 1987)."""
    stations, switchover = measures.stations, measures.system.switchover
    cycle = switchover / (1 - at.load)
    variance = fsum(s.switchover.square - s.switchover.mean**2 for s in stations)
    pairs = fsum(s.share * other.share for j, s in enumerate(stations) for other in stations[:j])
    work = at.load * (switchover + variance / switchover) / 2 + cycle * at.load**2 * pairs
    for j, station in enumerate(stations):
        by_wait, by_service = station.discipline.left_behind or (0, 0)
        delay = by_wait * measures.wait(j, at) + by_service * station.service.mean
        work += delay * cycle * at.load**2 * station.share * station.arrival_rate
    return work
