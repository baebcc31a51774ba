"""Running tasks on a `distributed` client, and noticing when workers go."""

import logging
import queue
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, KilledWorker

from psa_dist.engine import preflight, relay, shelf
from psa_dist.engine.faults import Lost, SchedulerLost
from psa_dist.engine.pool import Batch, Task, Threads, Worker, ignore, machine_memory
from psa_dist.errors import InputError
from psa_dist.store.files import Files
from psa_dist.sweeps.recursion import Recursion

USABLE = 0.7  # of a worker's memory limit: Dask warns from there, and pauses it at 0.8
IDLE_BYTES = 285_000_000  # empirical: a worker also runs a server
WATCH_SECONDS = 0.5
ANSWER_SECONDS = 5.0
STUCK_SECONDS = 120.0
SPARE_TURNS = 2  # for each thread: one runs, and one takes over when that is rescheduled

log = logging.getLogger("psa_dist")


class Remote:
    """Tasks are tied to their workers. When one goes, the graph is cancelled with `Lost`."""

    def __init__(self, client: Any, most: int | None) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError(
                f"client={client!r:.60} is not a blocking distributed.Client; give one"
            )
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}; give one that is running")
        self.owner = str(client.id)
        self._client = client
        self._most = most
        self._checked: set[tuple[str, Files | None]] = set()
        self._present: set[str] = set()
        self._paused: dict[str, float] = {}

    def workers(self) -> dict[str, Worker]:
        return self._running() or Threads(self._most).workers()

    def expect(self, recursion: Recursion) -> None:
        """The workers' caches are not known, so their idle bytes always allow for compiling."""

    def prepare(self, files: Files | None, deadline: float | None) -> dict[str, Worker]:
        if not (workers := self._running()):
            log.warning("Waiting for a Dask worker.")
        while not workers and (deadline is None or time.monotonic() < deadline):
            time.sleep(WATCH_SECONDS)
            workers = self._running()
        if new := [name for name in workers if (name, files) not in self._checked]:
            with self._calling_workers():
                preflight.check(self._client, new, files)
            self._checked.update((name, files) for name in new)
        return workers

    def are_present(self, workers: set[str]) -> bool:
        return workers <= self._present

    def compile(self, recursion: Recursion, workers: Sequence[str]) -> None:
        """One worker goes first, so that those that share its disk need not compile."""
        with self._calling_workers():
            preflight.check_model(self._client, workers, recursion)
        for some in filter(None, (workers[:1], workers[1:])):
            batch = Batch()
            for worker in some:
                batch.add(
                    "compile", Task(partial(shelf.compile_kernels, recursion), worker), ignore
                )
            self.compute(batch)

    def compute(self, batch: Batch) -> None:
        status = self._status()  # a closed client would queue the graph for ever
        if batch.wavefront is None:
            return self._submit(batch)
        names, setting_up, turns = list(batch.tasks), Batch(), Batch()

        def hand_over(results: dict[int, Any] | Lost) -> None:
            if isinstance(results, Lost):
                raise results
            for place, result in results.items():
                batch.wanted[names[place]](result)

        for worker, part in relay.split(batch).items():
            if worker not in status:
                raise Lost(f"worker {worker} went away")
            seat = relay.Seat(*batch.wavefront, batch.token, worker)
            set_up = partial(relay.set_up, seat, cloudpickle.dumps(part))
            setting_up.add("part", Task(set_up, worker), ignore)
            for _ in range(len(part.wanted) + SPARE_TURNS * status[worker]["nthreads"]):
                turns.add("sweep", Task(partial(relay.take_turn, seat), worker), hand_over)
        self._submit(setting_up)
        # Two wavefronts that share workers would block each other, so the older one goes first.
        self._submit(turns, priority=-time.time_ns())

    def _submit(self, batch: Batch, priority: int = 0) -> None:
        tasks, wanted = batch.tasks, batch.wanted
        homes = {name: [task.worker] for name, task in tasks.items()}
        ranks = {name: priority - rank for rank, name in enumerate(tasks)}
        annotations = {"workers": homes.get, "priority": ranks.get, "allow_other_workers": False}
        layer = MaterializedLayer(batch.graph(), annotations=annotations)
        graph = HighLevelGraph({"psa-dist": layer}, {"psa-dist": set()})
        needed = {task.worker for task in tasks.values()}
        futures = self._client.get(graph, list(wanted), sync=False)
        try:
            for done in self._completed(futures, needed):
                for future, result in zip(done, self._gather(done, needed), strict=True):
                    wanted[future.key](result)
        finally:
            for future in futures:
                future.release()

    def clear(self, label: shelf.Label) -> None:
        async def everywhere() -> None:
            await self._client.run(shelf.clear, label, on_error="ignore")

        if self._checked and self._client.status == "running":
            with suppress(OSError, CancelledError):  # a worker that hangs gives a TimeoutError
                self._client.sync(everywhere, callback_timeout=ANSWER_SECONDS)

    def close(self) -> None:
        pass

    def _completed(self, futures: list[Any], needed: set[str]) -> Iterator[list[Any]]:
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(done.put)
        pending, watched = len(futures), time.monotonic()
        while pending:
            with suppress(queue.Empty):
                batch = [done.get(timeout=WATCH_SECONDS)]
                batch += [done.get() for _ in range(done.qsize())]
                pending -= len(batch)
                yield batch
            if pending and time.monotonic() - watched >= WATCH_SECONDS:
                self._watch(needed)
                watched = time.monotonic()

    def _gather(self, futures: list[Any], needed: set[str]) -> list[Any]:
        """Fetch results. One whose worker has just gone would never come, so keep watching."""

        async def fetch() -> Any:
            return await self._client.gather(futures, direct=False, asynchronous=True)

        while True:
            try:
                return list(self._client.sync(fetch, callback_timeout=ANSWER_SECONDS))
            except TimeoutError:
                if any(future.status == "error" for future in futures):
                    raise  # the task's own
                self._watch(needed)
            except (KilledWorker, CancelledError) as error:
                self._status()
                raise Lost("a worker died during a task") from error

    def _watch(self, needed: set[str]) -> None:
        status, now = self._status(), time.monotonic()
        if gone := sorted(needed - status.keys()):
            raise Lost(f"worker {gone[0]} went away")
        paused = (name for name in needed if status[name].get("status") == "paused")
        self._paused = {name: self._paused.get(name, now) for name in paused}
        for name, since in self._paused.items():
            if now - since > STUCK_SECONDS:
                raise MemoryError(
                    f"worker {name} has paused for lack of memory; lower max_memory or "
                    "shard_states, or give the workers more memory"
                )

    def _status(self) -> dict[str, Any]:
        """Not from `scheduler_info`, whose answer a refresh can cut down to five workers."""
        for _ in range(relay.ATTEMPTS):
            if self._client.status == "running" and (scheduler := self._client.scheduler):
                with suppress(OSError, CancelledError):
                    return dict(self._client.sync(scheduler.identity, n_workers=-1)["workers"])
        raise SchedulerLost(
            "lost the Dask scheduler; run the same command again, with the same store to resume"
        )

    def _running(self) -> dict[str, Worker]:
        status = self._status()
        names = sorted(n for n in status if status[n].get("status") in ("running", "paused"))
        self._present = set(names)
        return {
            name: Worker(
                status[name]["nthreads"],
                int(USABLE * (status[name]["memory_limit"] or machine_memory() / len(status))),
                IDLE_BYTES,
            )
            for name in names[: self._most]
        }

    @contextmanager
    def _calling_workers(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, CancelledError) as error:
            self._status()
            raise Lost("a worker went away while it was checked") from error
