"""A `distributed` cluster, which others may be using too. No wait outlasts the deadline."""

import queue
import random
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, wait
from contextlib import suppress
from math import inf
from typing import Any
from weakref import WeakSet

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, KilledWorker, Status, get_worker

from psa_dist.errors import InputError
from psa_dist.runtime import running_job
from psa_dist.runtime.background import in_background
from psa_dist.runtime.clusters import preflight
from psa_dist.runtime.clusters.base import (
    GRACE_SECONDS,
    TASK_SECONDS,
    Graph,
    Lost,
    OutOfTime,
    SchedulerLost,
    Worker,
)
from psa_dist.runtime.clusters.clock import ClientClock, Deadline
from psa_dist.runtime.clusters.payload import Payload
from psa_dist.runtime.clusters.threads import Threads, machine_memory
from psa_dist.runtime.clusters.watch import ANSWER_SECONDS, Watch
from psa_dist.runtime.running_job import Allowance
from psa_dist.runtime.store.files import Files

USABLE, PAUSE = 0.7, 0.8  # of a worker's memory limit: where Dask warns, and where it pauses it
IDLE_BYTES = 285_000_000  # empirical: a worker also runs a server
WATCH_SECONDS = 0.5
_LOOK_SECONDS = 2.0  # between two looks at the workers, while jobs run


class Remote:
    """A task's priority falls with the work that its solve has asked for before it. So the tasks
    of one solve run in order, and those of a small solve or of another program go first.
    """

    is_distributed = True

    def __init__(self, client: Any, most: int | None, deadline: float) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError(
                f"client={client!r:.60} is not a blocking distributed.Client; give one"
            )
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}; give one that is running")
        self._client, self._most, self._deadline = client, most, deadline
        self._rotation = random.random()  # so that solves do not all begin on the same worker
        self._is_checked = False
        self._checks: dict[tuple[str, Files | None], Future[None]] = {}
        self._futures: WeakSet[Any] = WeakSet()
        self._tokens: set[str] = set()  # of our graphs
        self._watch, self._clock = Watch(), ClientClock()
        self._hosts: dict[str, Future[int]] = {}  # their memory
        self._asked = self._asked_before = 0.0  # seconds of work

    def workers(self) -> dict[str, Worker]:
        with suppress(OutOfTime):
            if running := self._running(self._deadline):
                return dict(list(running.items())[: self._most])
        return Threads(self._most).workers()

    def expect(self, compile_kernels: Callable[[], None], kind: object) -> None:
        """The workers' caches are not known, so their idle bytes always allow for compiling."""

    def ready(self, files: Files | None, deadline: float) -> dict[str, Worker]:
        if not self._is_checked:
            self._ask(deadline, preflight.check_scheduler, self._client)
            self._is_checked = True
        demand = None
        while not (workers := self._checked(self._running(deadline), files, deadline)):
            self._watch.tell_waiting()
            if demand is None or demand.done():  # an adaptive cluster grows for a waiting task
                self._futures.add(demand := self._client.submit(int, pure=False))
            time.sleep(min(self._left(deadline), WATCH_SECONDS / 2))
        workers = dict(list(workers.items())[: self._most])
        self._watch.expect(workers)
        return workers

    def pack(self, value: Any) -> Payload:
        return Payload(value).sealed()

    def submit(
        self, graph: Graph, wanted: Sequence[Any], deadline: float, *, urgent: bool = False
    ) -> list[Any]:
        self._check_client()  # a closed one would keep the graph for ever
        self._tokens.add(graph.token)
        priorities, before = {}, self._asked
        for key, seconds in graph.seconds.items():
            self._asked += seconds + TASK_SECONDS
            priorities[key] = -(self._asked_before if urgent else self._asked)
        self._asked_before = before
        hints = {key: [worker] for key, worker in graph.hints.items() if worker}
        annotations = {"workers": hints.get, "allow_other_workers": True}
        layer = MaterializedLayer(graph.tasks, annotations | {"priority": priorities.get})
        layers = HighLevelGraph({graph.token: layer}, {graph.token: set()})
        futures = list(self._client.get(layers, [each.key for each in wanted], sync=False))
        self._futures.update(futures)
        return futures

    def gather(self, handles: Sequence[Any], deadline: float, patience: float = 0) -> list[Any]:
        results = in_background(self._client.gather, list(handles))
        while not wait([results], min(self._left(deadline), WATCH_SECONDS)).done:
            self._check_progress(handles, deadline, patience)
        try:
            return list(results.result())
        except (KilledWorker, CancelledError) as error:
            self._status(deadline)
            raise Lost("the workers that ran a task died, or it was cancelled") from error

    def deal(
        self, function: Callable[[Any], Any], take: Callable[[bool], Any], deadline: float
    ) -> Generator[tuple[Any, Any], None, None]:
        arguments: dict[Any, Any] = {}  # by future
        finished: queue.SimpleQueue[tuple[Any, Future[Any]]] = queue.SimpleQueue()
        packed, repeated, threads, looked = self.pack(function), set[str](), 0, -inf

        def fetch(future: Any) -> None:  # in the background, since its worker may be silent
            in_background(future.result).add_done_callback(lambda got: finished.put((future, got)))

        def submit(argument: Any) -> None:
            self._check_client()
            self._asked += TASK_SECONDS
            given = packed, self.pack(argument), self._clock.stamped(deadline)
            future = self._client.submit(run_job, *given, pure=False, priority=-self._asked)
            arguments[future] = argument
            self._futures.add(future)
            future.add_done_callback(fetch)

        try:
            while True:
                if time.monotonic() > looked + _LOOK_SECONDS:
                    threads, stuck = self._threads_and_stuck_keys(deadline)
                    for future in [each for each in arguments if each.key in stuck - repeated]:
                        submit(arguments[future])
                    repeated, looked = repeated | stuck, time.monotonic()
                waiting = sum(each.key in repeated for each in arguments) if repeated else 0
                most = waiting + (threads if self._most else 2 * threads)
                while len(arguments) < most and time.monotonic() < deadline:
                    if (argument := take(len(arguments) >= waiting + threads)) is None:
                        break
                    submit(argument)
                if not arguments:
                    return
                try:
                    future, got = finished.get(timeout=min(self._left(deadline), WATCH_SECONDS))
                except queue.Empty:
                    self._check_client()
                    continue
                if (argument := arguments.get(future)) is not None:
                    for same in [each for each in arguments if arguments[each] is argument]:
                        del arguments[same]
                        same.release()
                    yield argument, self._outcome(got, deadline)
        finally:
            for future in arguments:
                future.release()  # which the job sees, and so stops

    def close(self) -> None:
        for future in list(self._futures):
            future.release()
        self._futures.clear()

    def _checked(
        self, workers: dict[str, Worker], files: Files | None, deadline: float
    ) -> dict[str, Worker]:
        """Those that passed. Each is asked by itself, so that a silent one holds up no other."""
        if new := [name for name in workers if (name, files) not in self._checks]:
            probe = "" if files is None else preflight.write_probe(files)
            for name in new:
                given = self._client, name, files, probe, self._clock
                check = in_background(preflight.check_worker, *given)
                self._checks[name, files] = check
            seconds = min(ANSWER_SECONDS, self._left(deadline) / 2)
            wait([self._checks[name, files] for name in new], seconds, FIRST_EXCEPTION)
        passed = {}
        for name, worker in workers.items():
            if (check := self._checks[name, files]).done():
                try:
                    check.result()
                    passed[name] = worker
                except (OSError, KeyError, CancelledError):  # it may have gone meanwhile
                    del self._checks[name, files]
        return passed

    def _check_progress(self, handles: Sequence[Any], deadline: float, patience: float) -> None:
        self._watch.update(self._status(deadline))
        paused = self._watch.paused_for(patience)
        is_doubtful = self._watch.may_be_stranded and not all(each.done() for each in handles)
        held = self._ask(deadline, self._client.processing) if paused or is_doubtful else {}
        busy = {name for name, keys in held.items() if any(map(self._is_ours, keys))}
        for name in busy.intersection(paused):
            raise Lost(f"worker {name} stays paused")
        if self._watch.is_stranded(is_doubtful and not busy):
            raise Lost("its workers went away")

    def _is_ours(self, key: Any) -> bool:
        return str(key[0]).rpartition("-")[2] in self._tokens

    def _outcome(self, fetched: Future[Payload], deadline: float) -> Any:
        try:
            return fetched.result().open()
        except (KilledWorker, CancelledError):
            self._status(deadline)  # this raises if it is the scheduler that is gone
            return Lost("the workers that ran a task died, or it was cancelled")

    def _threads_and_stuck_keys(self, deadline: float) -> tuple[int, set[str]]:
        """The threads that there are for jobs, and the tasks that wait on paused workers."""
        self._watch.update(status := self._status(deadline))
        running = [each["nthreads"] for each in status.values() if each.get("status") == "running"]
        stuck = self._watch.paused_for(0)
        held = self._ask(deadline, self._client.processing) if stuck else {}
        return sum(running[: self._most]) or 1, {key for w in stuck for key in held.get(w, ())}

    def _running(self, deadline: float) -> dict[str, Worker]:
        status = self._status(deadline)
        names = sorted(name for name in status if status[name].get("status") == "running")
        first = int(self._rotation * len(names))
        unlimited = self._shares_of_hosts(status, deadline)
        return {
            name: Worker(
                status[name]["nthreads"],
                unlimited.get(name) or _usable(status[name]["memory_limit"]),
                IDLE_BYTES,
            )
            for name in names[first:] + names[:first]
        }

    def _shares_of_hosts(self, status: dict[str, Any], deadline: float) -> dict[str, int]:
        """The usable bytes of each worker that has no memory limit, and shares its host's."""
        unlimited = {
            name: each["host"] for name, each in status.items() if not each["memory_limit"]
        }
        if new := {host: name for name, host in unlimited.items() if host not in self._hosts}:
            for host, name in new.items():
                self._hosts[host] = in_background(preflight.host_memory, self._client, name)
            wait([self._hosts[host] for host in new], min(ANSWER_SECONDS, self._left(deadline) / 2))
        neighbours, shares = Counter(each["host"] for each in status.values()), {}
        for name, host in unlimited.items():
            answer = self._hosts[host]
            has_told = answer.done() and answer.exception() is None
            share = USABLE * (answer.result() if has_told else machine_memory()) / neighbours[host]
            # However many they are, they have started, and they share the libraries' pages.
            shares[name] = int(max(share, IDLE_BYTES + share / 2))
        return shares

    def _status(self, deadline: float) -> dict[str, Any]:
        while True:  # in older versions of Dask, a refresh can cut the answer short
            info = self._ask(deadline, self._client.scheduler_info, -1)
            if len(info["workers"]) >= info["n_workers"]:
                return dict(info["workers"])

    def _ask(self, deadline: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call the scheduler."""
        self._check_client()
        answer = in_background(function, *arguments)
        while not wait([answer], min(self._left(deadline), WATCH_SECONDS)).done:
            self._check_client()
        self._check_client()
        return answer.result()

    def _check_client(self) -> None:
        if self._client.status != "running":
            raise SchedulerLost(
                "lost the Dask scheduler; run the same command again, with the same store to resume"
            )

    def _left(self, deadline: float) -> float:
        if (left := min(deadline, self._deadline) + GRACE_SECONDS - time.monotonic()) <= 0:
            raise OutOfTime
        return left


def _usable(limit: int) -> int:
    """Of a worker's limit. What Python and the libraries take is known, and needs no margin."""
    return int(min(PAUSE * limit, USABLE * limit + (1 - USABLE / PAUSE) * IDLE_BYTES))


def run_job(function: Payload, argument: Payload, deadline: Deadline) -> Payload:
    """Dask marks a running task as cancelled once no client wants it, even if that was killed."""
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def is_cancelled() -> bool:
        return task.state == "cancelled" or worker.status in (Status.closing, Status.closed)

    with running_job.allowed(Allowance(deadline.here(), None, is_cancelled, worker.address)):
        return Payload(function.open()(argument.open()))
