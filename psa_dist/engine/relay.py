"""A wavefront on a cluster, whose results go straight from worker to worker.

A trip through the scheduler costs several milliseconds, which is as long as many steps take. So
each worker gets its part of the graph beforehand, and the tasks that Dask schedules are turns at
that part: a turn runs whichever tasks are ready, earliest first. Turns are all alike and short, so
Dask can cancel them, pause them, and give their threads to other clients.
"""

import heapq
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
from distributed import Reschedule, get_worker
from distributed.protocol import to_serialize

from psa_dist.engine.faults import Lost
from psa_dist.engine.pool import Batch
from psa_dist.engine.shelf import Label, shelf

TURN_SECONDS = 2.0
LOOK_SECONDS = 0.1  # a waiting turn sees this soon that its graph was cancelled
ATTEMPTS = 2  # to send: an idle connection may have been dropped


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

    def __init__(self, part: Part) -> None:
        self.part = part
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
        self._fault: Exception | None = None

    @property
    def is_done(self) -> bool:
        """Whether all tasks have run, and the other workers have their results."""
        return not self._duties

    def take(self, seconds: float) -> tuple[int, list[Any]] | None:
        """The earliest ready task and its arguments, if there is one within this time."""
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self._fault or self.is_done, seconds)
            if self._fault is not None:
                raise self._fault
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
        """A task has run, or a result has been sent."""
        with self._changed:
            self._fault = self._fault or fault
            self._duties -= fault is None
            if self._fault or self.is_done:
                self._changed.notify_all()


def set_up(label: Label, part: bytes) -> None:
    """Every worker must have done this before any takes a turn."""
    worker = get_worker()
    worker.handlers["psa_dist_receive"] = _receive
    shelf(label).desks[worker.address] = Desk(cloudpickle.loads(part))


def take_turn(label: Label) -> dict[int, Any]:
    """Run tasks up to one that the client wants, and return its result. Empty if none is left."""
    worker, ends = get_worker(), time.monotonic() + TURN_SECONDS
    while not (desk := _desk(label, worker.address)).is_done:
        if time.monotonic() > ends:
            raise Reschedule
        if wanted := _run_next(label, worker, desk):
            return wanted
    return {}


def _run_next(label: Label, worker: Any, desk: Desk) -> dict[int, Any]:
    if (taken := desk.take(LOOK_SECONDS)) is None:
        return {}
    place, arguments = taken
    result = desk.part.functions[place](*arguments)
    for reader in desk.part.readers.get(place, ()):
        worker.loop.add_callback(_send, label, worker, desk, reader, place, result)
    desk.put(place, result)
    desk.settle()
    return {place: result} if place in desk.part.wanted else {}


def _desk(label: Label, worker: str) -> Desk:
    desk: Desk | None = shelf(label).desks.get(worker)
    if desk is None:
        raise Lost(f"worker {worker} started anew during the sweep")
    return desk


async def _send(label: Label, worker: Any, desk: Desk, to: str, place: int, result: Any) -> None:
    """Over the workers' own connections, so that Dask's TLS settings apply."""
    fault: Exception | None = None
    for _ in range(ATTEMPTS):
        try:
            receive = worker.rpc(to).psa_dist_receive
            refusal = await receive(label=label, to=to, place=place, result=to_serialize(result))
        except Exception as error:  # any at all, or the reader would wait for ever
            fault = Lost(f"worker {worker.address} could not send to worker {to} ({error})")
        else:
            fault = Lost(refusal) if refusal else None
            break
    desk.settle(fault)


def _receive(label: tuple[str, str], to: str, place: int, result: Any) -> str:
    """Returns why it was refused, if so. An exception would fill the worker's log."""
    try:
        _desk(Label(*label), to).put(place, result)
    except Lost as fault:
        return str(fault)
    return ""
