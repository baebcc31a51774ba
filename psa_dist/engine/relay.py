"""A wavefront on a cluster, whose results go straight from worker to worker.

A trip through the scheduler costs several milliseconds, which is as long as many steps take. So
each worker gets its part of the graph beforehand, and the tasks that Dask schedules are turns at
that part: a turn runs whichever tasks are ready, earliest first. Turns are all alike and short, so
Dask can cancel them, pause them, and give their threads to other clients.
"""

import asyncio
import heapq
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cloudpickle
from distributed import Reschedule, get_worker
from distributed.protocol import to_serialize

from psa_dist.engine.faults import Lost
from psa_dist.engine.pool import Batch
from psa_dist.engine.shelf import Label, shelf

TURN_SECONDS = 2.0
LOOK_SECONDS = 0.1  # a waiting turn sees this soon that its graph was cancelled
ATTEMPTS = 2  # to send: an idle connection may have been dropped
LINES = 2  # to each other worker: every message under way takes a connection


class Seat(NamedTuple):
    """Where a part is worked off. It lies on a run's shelf, and so goes with the run's lattice."""

    client: str
    run: str
    batch: str
    worker: str  # as the scheduler calls it, which the worker itself may not know


@dataclass
class Part:
    """One worker's tasks, each under its place in the batch."""

    functions: dict[int, Callable[..., Any]] = field(default_factory=dict)
    needs: dict[int, list[int]] = field(default_factory=dict)
    readers: dict[int, set[str]] = field(default_factory=dict)  # the other workers that need it
    wanted: set[int] = field(default_factory=set)


def split(batch: Batch) -> Mapping[str, Part]:
    parts = defaultdict[str, Part](Part)
    places = {name: place for place, name in enumerate(batch.tasks)}
    for place, (name, task) in enumerate(batch.tasks.items()):
        part = parts[task.worker]
        part.functions[place], part.needs[place] = task.function, [places[n] for n in task.needs]
        if name in batch.wanted:
            part.wanted.add(place)
        for need in task.needs:
            if (writer := batch.tasks[need].worker) != task.worker:
                parts[writer].readers.setdefault(places[need], set()).add(task.worker)
    return parts


class Desk:
    """How far a worker has come with its part. Its threads and its event loop share it."""

    def __init__(self, seat: Seat, part: Part) -> None:
        self.seat, self.part = seat, part
        self.fault: Exception | None = None
        self.lines = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(LINES))
        self._changed = threading.Condition()
        self._missing = {place: len(set(needs)) for place, needs in part.needs.items()}
        self._followers = defaultdict[int, list[int]](list)
        for place, needs in part.needs.items():
            for need in set(needs):
                self._followers[need].append(place)
        self._unread = {need: len(places) for need, places in self._followers.items()}
        self._results: dict[int, Any] = {}
        self._ready = sorted(place for place, count in self._missing.items() if not count)
        self._duties = len(part.needs) + sum(map(len, part.readers.values()))

    @property
    def is_done(self) -> bool:
        """Whether all tasks have run, and the other workers have their results."""
        return not self._duties

    def take(self, seconds: float) -> tuple[int, list[Any]] | None:
        """The earliest ready task and its arguments, if there is one within this time."""
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self.fault or self.is_done, seconds)
            if self.fault is not None:
                raise self.fault
            if not self._ready:
                return None
            place = heapq.heappop(self._ready)
            arguments = [self._results[need] for need in self.part.needs[place]]
            for need in set(self.part.needs[place]):
                self._unread[need] -= 1
                if not self._unread[need]:
                    del self._results[need]
            return place, arguments

    def put(self, place: int, result: Any) -> None:
        """A result from here or elsewhere. One that was sent twice counts once."""
        with self._changed:
            for follower in self._followers.pop(place, ()):
                self._results[place] = result
                self._missing[follower] -= 1
                if not self._missing[follower]:
                    heapq.heappush(self._ready, follower)
                    self._changed.notify()

    def settle(self, fault: Exception | None = None) -> None:
        """A task has run or a result has been sent, or that has failed."""
        with self._changed:
            self.fault = self.fault or fault
            self._duties -= fault is None
            if self.fault or self.is_done:
                self._changed.notify_all()


def set_up(seat: Seat, part: bytes) -> None:
    """Every worker must have done this before any takes a turn."""
    get_worker().handlers["psa_dist_receive"] = _receive
    shelf(Label(seat.client, seat.run)).desks[seat.worker] = Desk(seat, cloudpickle.loads(part))


def take_turn(seat: Seat) -> dict[int, Any] | Lost:
    """Run tasks up to one that the client wants, and return its result. Empty if none is left.

    A loss is returned, since Dask would log a traceback for each turn that raised it.
    """
    worker, ends = get_worker(), time.monotonic() + TURN_SECONDS
    try:
        while not (desk := _desk(seat)).is_done:
            if time.monotonic() > ends:
                raise Reschedule
            if wanted := _run_next(worker, desk):
                return wanted
    except Lost as fault:
        return fault.with_traceback(None)
    return {}


def _run_next(worker: Any, desk: Desk) -> dict[int, Any]:
    if (taken := desk.take(LOOK_SECONDS)) is None:
        return {}
    place, arguments = taken
    try:
        result = desk.part.functions[place](*arguments)
    except Exception as error:
        desk.settle(error)  # Dask may be set to retry the turn, which would wait for this task
        raise
    for reader in desk.part.readers.get(place, ()):
        worker.loop.add_callback(_send, worker, desk, reader, place, result)
    desk.put(place, result)
    desk.settle()
    return {place: result} if place in desk.part.wanted else {}


def _desk(seat: Seat) -> Desk:
    desk: Desk | None = shelf(Label(seat.client, seat.run)).desks.get(seat.worker)
    if desk is None or desk.seat != seat:
        raise Lost(f"worker {seat.worker} started anew during the sweep")
    return desk


async def _send(worker: Any, desk: Desk, reader: str, place: int, result: Any) -> None:
    """Over the workers' own connections, so that Dask's TLS settings apply."""
    seat = tuple(desk.seat._replace(worker=reader))
    async with desk.lines[reader]:
        for _ in range(ATTEMPTS):
            if desk.fault is not None:
                return
            try:
                receive = worker.rpc(reader).psa_dist_receive
                answer = await receive(seat=seat, place=place, result=to_serialize(result))
            except Exception as error:  # any at all, or the reader would wait for ever
                answer = str(error) or repr(error)
            if answer is True:
                return desk.settle()
        desk.settle(Lost(f"worker {desk.seat.worker} could not send to worker {reader} ({answer})"))


def _receive(seat: tuple[str, ...], place: int, result: Any) -> bool | str:
    """True, or why it was refused. An exception would fill the worker's log."""
    try:
        _desk(Seat(*seat)).put(place, result)
    except Lost as fault:
        return str(fault)
    return True
