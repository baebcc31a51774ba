"""A `distributed` cluster, which others may be using too. No wait outlasts the deadline."""

import queue
import random
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, wait
from contextlib import suppress
from math import inf
from typing import Any
from weakref import WeakSet

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, KilledWorker

from psa_dist.errors import InputError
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
from psa_dist.runtime.clusters.payload import Payload
from psa_dist.runtime.clusters.threads import Threads, machine_memory
from psa_dist.runtime.clusters.watch import ANSWER_SECONDS, Watch
from psa_dist.runtime.store.files import Files

USABLE = 0.7  # of a worker's memory limit: Dask warns from there, and pauses it at 0.8
IDLE_BYTES = 285_000_000  # empirical: a worker also runs a server
WATCH_SECONDS = 0.5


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
        self._watch = Watch()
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

    def map(
        self, function: Callable[[Any], Any], jobs: Sequence[Any], deadline: float
    ) -> Iterator[tuple[int, Any]]:
        waiting, futures, repeated = deque(range(len(jobs))), dict[Any, int](), set[str]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            workers, packed = self.ready(None, deadline), self.pack(function)
            most = sum(worker.threads for worker in workers.values()) if self._most else inf
            while waiting or futures:
                while waiting and len(futures) < most:  # Dask hands each to the first free worker
                    self._asked += TASK_SECONDS
                    job, how = self.pack(jobs[waiting[0]]), {"priority": -self._asked}
                    future = self._client.submit(run_job, packed, job, pure=False, **how)
                    futures[future] = waiting.popleft()
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=min(self._left(deadline), WATCH_SECONDS))
                except queue.Empty:
                    stuck = self._stuck_keys(deadline) - repeated
                    waiting.extendleft(futures[each] for each in futures if each.key in stuck)
                    repeated, most = repeated | stuck, most + len(stuck)
                    continue
                if (index := futures.get(future)) is not None:
                    (result,) = self.gather([future], deadline, inf)
                    for same in [each for each in futures if futures[each] == index]:
                        del futures[same]
                        same.release()
                    yield index, result.open()
        except OutOfTime:
            return
        finally:
            for future in futures:
                future.release()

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
                check = in_background(preflight.check_worker, self._client, name, files, probe)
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

    def _stuck_keys(self, deadline: float) -> set[str]:
        self._watch.update(self._status(deadline))
        stuck = self._watch.paused_for(0)
        held = self._ask(deadline, self._client.processing) if stuck else {}
        return {key for name in stuck for key in held.get(name, ())}

    def _running(self, deadline: float) -> dict[str, Worker]:
        status = self._status(deadline)
        names = sorted(name for name in status if status[name].get("status") == "running")
        first = int(self._rotation * len(names))
        return {
            name: Worker(
                status[name]["nthreads"],
                int(USABLE * (status[name]["memory_limit"] or machine_memory() / len(status))),
                IDLE_BYTES,
            )
            for name in names[first:] + names[:first]
        }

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


def run_job(function: Payload, job: Payload) -> Payload:
    return Payload(function.open()(job.open()))
