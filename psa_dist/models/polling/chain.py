"""The transitions of a polling system, and the weights of its sums.

The phase says what the server does. A last column holds the customers behind the gate, if any
queue has one. Without switch-over times, the empty system rests in phase 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psa_dist.models.polling.routing import ROUTINGS
from psa_dist.models.weights import Column, LengthWeights
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.series.sweeps.chain import Move, one_more
from psa_dist.systems.disciplines import Change
from psa_dist.systems.phase_type import PhaseType
from psa_dist.systems.polling import PollingSystem


class Task(NamedTuple):
    queue: int
    round: int | None  # of the visit, or None while leaving the queue
    stage: int = 0


class PollingWeights(LengthWeights):
    def __init__(self, lengths: Lengths, system: PollingSystem, served: int | None) -> None:
        super().__init__(lengths)
        self._stations, self._served = system.stations, served

    def serving(self, j: int) -> Column:
        return (self.queues[j] > 0) & (j == self._served)

    def busy(self) -> Column:
        return (self.total > 0) & (self._served is not None)

    def waiting(self, j: int) -> Column:
        return self.queues[j] - self.serving(j)

    def waiting_pairs(self, j: int) -> Column:
        waiting = self.waiting(j)
        return waiting * (waiting - 1)

    def admitted(self, j: int) -> Column:
        return self.queues[j] < (self._stations[j].buffer or np.inf)

    def blocked(self, j: int) -> Column:
        return ~self.admitted(j)

    def customers_and_full(self) -> Column:
        """Counts the customers of a full queue twice."""
        return self.total + sum(queue * self.blocked(j) for j, queue in enumerate(self.queues))

    def full_waiting(self, j: int) -> Column:
        return self.blocked(j) & ~self.serving(j)


@dataclass(frozen=True)
class PollingChain:
    system: PollingSystem

    @cached_property
    def tasks(self) -> list[Task]:
        return [
            Task(queue, round_, stage)
            for queue, station in enumerate(self.system.stations)
            for round_ in [*range(station.discipline.rounds), None]
            for stage in range(len(self._law(Task(queue, round_))))
        ]

    @cached_property
    def _phase(self) -> dict[Task, int]:
        return {task: phase for phase, task in enumerate(self.tasks)}

    @property
    def phases(self) -> int:
        return len(self.tasks)

    @cached_property
    def rest_phase(self) -> int:
        """The likeliest phase of the empty system."""
        times = [self._law(t).stage_times[t.stage] * (t.round is None) for t in self.tasks]
        return int(np.argmax(times))

    @cached_property
    def lattice(self) -> ByTotal:
        stations = self.system.stations
        gates = [station.buffer for station in stations if station.discipline.has_gate]
        gate = [max(gates, key=lambda buffer: buffer or np.inf)] if gates else []
        return ByTotal((*(station.buffer for station in stations), *gate))

    def _law(self, task: Task) -> PhaseType:
        station = self.system.stations[task.queue]
        return station.switchover if task.round is None else station.service

    def _is_gated(self, task: Task) -> bool:
        return task.round is not None and self.system.stations[task.queue].discipline.has_gate

    def weights(self, lengths: Lengths, phase: int) -> PollingWeights:
        task, queues = self.tasks[phase], lengths[:, : len(self.system.stations)]
        if self._is_gated(task):
            queues = queues.copy()
            queues[:, task.queue] += lengths[:, -1]
        return PollingWeights(queues, self.system, None if task.round is None else task.queue)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        task, columns = self.tasks[phase], lengths.shape[1]
        law, state = self._law(task), self.weights(lengths, phase)
        occurs = self._occurs(task, lengths, state)
        for queue, station in enumerate(self.system.stations):
            rate = station.arrival_rate * (occurs & state.admitted(queue))
            yield Move(rate, one_more(queue, columns), scales=True)
        for stage, step in law.steps[task.stage]:
            yield Move(step * occurs, phase=self._phase[task._replace(stage=stage)])
        if law.exits[task.stage]:
            end = self._end_switchover if task.round is None else self._end_service
            yield from end(task, law.exits[task.stage] * occurs, lengths)
        if phase == 0 and not self.system.switchover:
            yield from self._wake(lengths.sum(axis=1) == 0, lengths)

    def _occurs(self, task: Task, lengths: Lengths, state: PollingWeights) -> Column:
        station = self.system.stations[task.queue]
        occurs = state.queues[task.queue] <= (station.buffer or np.inf)
        if task.round is not None:
            occurs &= lengths[:, station.discipline.column(task.queue)] > 0
        if not self._is_gated(task):
            occurs &= ~lengths[:, len(self.system.stations) :].any(axis=1)
        return occurs

    def _wake(self, idle: Column, lengths: Lengths) -> Iterator[Move]:
        for queue, station in enumerate(self.system.stations) if idle.any() else ():
            arrival = one_more(queue, lengths.shape[1])
            for move in self._visit(queue, station.arrival_rate * idle, lengths, arrival):
                yield move._replace(scales=True)

    def _begin(self, task: Task, rate: Column, change: Change) -> Iterator[Move]:
        for stage, chance in enumerate(self._law(task).initial) if rate.any() else ():
            if chance:
                yield Move(rate * chance, change, self._phase[task._replace(stage=stage)])

    def _visit(self, queue: int, rate: Column, lengths: Lengths, change: Change) -> Iterator[Move]:
        change = self.system.stations[queue].discipline.opened(queue, lengths, change)
        return self._begin(Task(queue, 0), rate, change)

    def _end_service(self, task: Task, rate: Column, lengths: Lengths) -> Iterator[Move]:
        queue, station = task.queue, self.system.stations[task.queue]
        column = station.discipline.column(queue)
        change = -one_more(column, lengths.shape[1])
        chance, round_ = station.discipline.after(task.round or 0)
        stays = chance * (lengths[:, column] > 1)
        yield from self._begin(Task(queue, round_), rate * stays, change)
        rate, change = rate * (1 - stays), station.discipline.closed(queue, lengths, change)
        if station.switchover:
            yield from self._begin(Task(queue, None), rate, change)
        else:
            yield from self._route(queue, rate, lengths, change)

    def _end_switchover(self, task: Task, rate: Column, lengths: Lengths) -> Iterator[Move]:
        return self._route(task.queue, rate, lengths, np.zeros(lengths.shape[1], np.int32))

    def _route(self, left: int, rate: Column, lengths: Lengths, change: Change) -> Iterator[Move]:
        stations = self.system.stations
        queues = np.ascontiguousarray((lengths + change).T[: len(stations)])
        occupied = queues > 0
        stops = occupied | np.array([[bool(station.switchover)] for station in stations])
        for queue, chance in enumerate(ROUTINGS[self.system.routing](left, queues, stops)):
            if chance.any():
                yield from self._visit(queue, rate * chance * occupied[queue], lengths, change)
                yield from self._begin(Task(queue, None), rate * chance * ~occupied[queue], change)
        if not self.system.switchover:
            yield Move(rate * ~occupied.any(axis=0), change, self.rest_phase)
