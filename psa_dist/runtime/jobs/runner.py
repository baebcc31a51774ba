"""Runs independent jobs on threads or a Dask cluster, and keeps their results in a store."""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from math import inf
from typing import Any, NamedTuple

from psa_dist.runtime.clusters.base import Cluster, Lost, OutOfTime
from psa_dist.runtime.clusters.threads import PROCESS_BYTES, InTurn
from psa_dist.runtime.jobs.batch import Batch, run_batch
from psa_dist.runtime.jobs.batching import Backlog
from psa_dist.runtime.jobs.job import Failed, Job, Unfinished
from psa_dist.runtime.jobs.keeper import Keeper
from psa_dist.runtime.progress import Watcher
from psa_dist.runtime.store.shelf import Results
from psa_dist.runtime.store.store import Store
from psa_dist.text.numbers import size

_BRIEF_SECONDS = 0.3  # a single job of this length is not worth a trip to a worker
_KILLS = "the workers that ran it kept dying: give them more memory"


class _Room(NamedTuple):
    threads: int  # of all workers
    each: int  # the bytes for jobs in one process
    share: int  # of those, for each of its threads


class JobRunner:
    """`max_memory` counts all processes together. Without a cluster, jobs run on this thread."""

    def __init__(
        self,
        cluster: Cluster | None = None,
        store: Store | None = None,
        max_memory: int | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self._cluster = InTurn() if cluster is None else cluster
        self._max_memory, self._watcher = max_memory, watcher or Watcher()
        self.keeper = Keeper(store)
        self.reused = 0  # the jobs that were found in the store

    def stored(self, kind: str) -> Results:
        """The stored results of this kind, by their keys."""
        return self.keeper.results(kind)

    def most_memory(self) -> int:
        """The most bytes that one job can have."""
        return self._room(1).each

    def run(
        self,
        function: Callable[[Any], Any],
        jobs: Iterable[Job],
        deadline: float = inf,
        *,
        kind: str = "results",
        in_order: bool = False,
    ) -> Iterator[tuple[int, Any]]:
        """Each job's index and its result, or `Failed`, as it finishes. Stored ones come first.

        The dearest start first, unless they are to start `in_order`. None starts after the
        `time.monotonic()` deadline, and those that run then have a moment to hand in what they
        have: see `running_job`. They are stopped after that, or when this iterator is closed.
        The function travels with every batch, so keep it small.
        """
        jobs = list(jobs)
        return self._watcher.counting(
            self._run(function, jobs, deadline, kind, in_order), len(jobs)
        )

    def _run(
        self,
        function: Callable[[Any], Any],
        jobs: list[Job],
        deadline: float,
        kind: str,
        in_order: bool,
    ) -> Iterator[tuple[int, Any]]:
        waiting = []
        for index, job in enumerate(jobs):
            if job.key is not None and self.keeper.has(kind, job.key):
                self.reused += 1
                yield index, self.stored(kind)[job.key]
            else:
                waiting.append(index)
        if not waiting or time.monotonic() >= deadline:
            return
        if not in_order:
            waiting.sort(key=lambda index: -jobs[index].seconds)
        is_brief = len(waiting) == 1 and 0 < jobs[waiting[0]].seconds <= _BRIEF_SECONDS
        cluster = InTurn() if is_brief else self._cluster
        with suppress(OutOfTime):
            cluster.ready(None, deadline)  # the memory of workers is known once they are there
            room = self._room(len(waiting))
            for index in waiting:
                if jobs[index].memory > room.each:
                    yield index, self._refusal(jobs[index], room)
            waiting = [index for index in waiting if jobs[index].memory <= room.each]
            yield from _Dealer(jobs, waiting, room, self.keeper, kind).run(
                cluster, function, deadline
            )

    def _room(self, jobs: int) -> _Room:
        workers = self._cluster.workers().values()
        whole = min(worker.memory for worker in workers)
        if self._max_memory is not None:
            whole = min(whole, self._max_memory // len(workers))
        each = max(whole - PROCESS_BYTES, min(whole, PROCESS_BYTES // 8))
        at_once = min(max(worker.threads for worker in workers), jobs)
        return _Room(sum(worker.threads for worker in workers), each, each // at_once)

    def _refusal(self, job: Job, room: _Room) -> Failed:
        remedy = "give the workers more memory" if self._max_memory is None else "raise max_memory"
        return Failed(
            f"it needs {size(job.memory)} of memory, and a worker has {size(room.each)} for its "
            f"jobs: {remedy}"
        )


class _Dealer:
    """Hands the batches of one run to the cluster as it asks for them, and takes them back."""

    def __init__(
        self, jobs: Sequence[Job], waiting: list[int], room: _Room, keeper: Keeper, kind: str
    ) -> None:
        self._jobs, self._room, self._keeper, self._kind = jobs, room, keeper, kind
        self._backlog, self._name = Backlog(jobs, waiting), uuid.uuid4().hex
        self._out: dict[int, list[int]] = {}  # the indices in each batch, by its identity
        # Jobs whose batch lost its workers are tried again one to a batch, after all others. A
        # neighbour may be to blame for a second loss too, so a last try has the cluster to itself.
        self._suspects: deque[int] = deque()
        self._last_tries: deque[int] = deque()
        self._losses: Counter[int] = Counter()

    def run(
        self, cluster: Cluster, function: Callable[[Any], Any], deadline: float
    ) -> Iterator[tuple[int, Any]]:
        with closing(cluster.deal(partial(run_batch, function), self._next, deadline)) as outcomes:
            for batch, outcome in outcomes:
                indices = self._out.pop(id(batch))
                if not isinstance(outcome, Lost):
                    results, count = outcome.results, len(outcome.results)
                    self._backlog.learn(indices[:count], outcome.seconds)
                    self._backlog.put_back(indices[count:])
                    self._keeper.keep(
                        self._kind, batch.name, batch.to_store(results), outcome.is_stored
                    )
                    for index, result in zip(indices, results, strict=False):
                        yield index, result.value if isinstance(result, Unfinished) else result
                else:
                    self._losses.update(indices)
                    if (losses := self._losses[indices[0]]) > 2:
                        yield indices[0], Failed(_KILLS)
                    else:
                        (self._suspects if losses == 1 else self._last_tries).extend(indices)

    def _next(self, is_spare: bool) -> Batch | None:
        """A spare batch waits behind a running one, which near the end would leave others idle."""
        room = self._room
        if is_spare and len(self._backlog) <= 2 * room.threads:
            return None
        if self._backlog:
            indices = self._backlog.take(room.threads, room.share)
        elif self._suspects:
            indices = [self._suspects.popleft()]
        elif self._last_tries and not self._out:
            indices = [self._last_tries.popleft()]
        else:
            return None
        jobs = [self._jobs[index] for index in indices]
        has_keys = any(job.key is not None for job in jobs)
        shelf = self._keeper.shelf_for_workers(self._kind) if has_keys else None
        batch = Batch(jobs, max(room.share, jobs[0].memory), room.each, self._name, shelf)
        self._out[id(batch)] = indices
        return batch
