"""Advancing runs a window at a time, in memory or streamed, with checkpoints between."""

import logging
import time
import uuid
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from typing import NamedTuple

from psa_dist.runtime.clusters.base import GRACE_SECONDS, Cluster, Graph, Handle, in_time
from psa_dist.runtime.signals import keeping_interrupts
from psa_dist.runtime.store.cadence import Cadence
from psa_dist.runtime.store.store import SCRATCH, Store
from psa_dist.series.engine import pacing, tables, tasks
from psa_dist.series.engine.progress import Meter
from psa_dist.series.engine.run import Run
from psa_dist.series.engine.streaming import Scratch
from psa_dist.series.engine.window import Window, deal
from psa_dist.series.planning.memory import Budget, Demand, demand

log = logging.getLogger("psa_dist")


class _Submitted(NamedTuple):
    windows: list[Window]
    sums: list[list[Handle]]  # for each window
    work: float  # estimated seconds
    time: float


class Sweeper:
    """Owns the lattices of all runs. After a fault, rewind the runs and call `tidy`."""

    def __init__(
        self,
        cluster: Cluster,
        max_memory: int | None,
        cadence: Cadence,
        open_temporary_store: Callable[[], Store],
    ) -> None:
        self.runs: list[Run] = []
        self.store: Store | None = None
        self.is_durable = False  # whether the store is the user's
        self.idle_seconds = 0.0  # of waiting for workers and compiling
        self._cluster, self._max_memory, self._cadence = cluster, max_memory, cadence
        self._open_temporary_store = open_temporary_store
        self._pace = pacing.Pace()
        self._compiled: set[tuple[type, int]] = set()
        self._finished_at = 0.0
        self._unsaved_seconds = 0.0  # of sweeping, which going back would lose

    def advance(self, runs: list[Run], deadline: float, meter: Meter) -> None:
        """To their goals, or the deadline. On a cluster the next window waits behind the last."""
        pending: deque[_Submitted] = deque()
        while True:
            may_add = len(pending) <= self._cluster.is_distributed and pacing.to_go(runs) > 0
            if may_add and (submitted := self._submit(runs, pending, deadline, meter)):
                pending.append(submitted)
            elif pending:
                self._finish(pending.popleft(), deadline, meter)
                if not pending and self._is_due(deadline):
                    self.checkpoint(deadline)
            else:
                return

    def checkpoint(self, deadline: float) -> None:
        """Save what is in memory, if there is time. If the store fails, the sweep can go on."""
        started, nbytes = time.monotonic(), self._unsaved_bytes()
        if started + self._cadence.writing_seconds(nbytes) > deadline + GRACE_SECONDS:
            return
        try:
            with keeping_interrupts():
                self._save(deadline)
        except OSError as error:
            log.warning("Could not write a checkpoint (%s); the last one stands.", error)
            self.tidy()
        self._cadence.restart(nbytes, time.monotonic() - started)

    def tidy(self) -> None:
        """Delete the partly written hyperplanes and the scratch files."""
        with suppress(OSError):
            if self.store is not None and self.store.lease.is_held():
                self.store.files.remove(f"{SCRATCH}/windows")
                if not any(run.tables for run in self.runs):
                    self.store.files.remove(tables.FOLDER)
                for run in self.runs:
                    run.prune()

    def _submit(
        self, runs: list[Run], pending: Sequence[_Submitted], deadline: float, meter: Meter
    ) -> _Submitted | None:
        """The next window. None if the time is up, or if the pending one must end first."""
        if time.monotonic() >= deadline or (pending and pending[0].windows[0].scratch):
            return None
        budget = self._prepare(runs, deadline)
        streamed = self._streams(runs, pacing.to_go(runs) - 1, budget)
        seconds = self._time_for_window(streamed, pending, deadline)
        if pending and (streamed or seconds <= 0):
            return None
        cluster, spare = self._cluster, 0
        left = self._pace.left_after(runs, seconds, streamed, cluster.is_distributed)
        if streamed:
            self._evict(runs, deadline)
            spare = budget.spare(self._demands(runs, left))
        elif self._streams(runs, left, budget):
            choices = range(left, pacing.to_go(runs))
            left += bisect_left(choices, True, key=lambda n: not self._streams(runs, n, budget))
        stops, work = pacing.stops(runs, left), pacing.work(runs, left)
        windows = [
            Window(r, m, self._scratch(r, m) if streamed else None) for r, m in stops.items()
        ]
        deal(windows, budget.workers)
        tables.build(windows, cluster, spare, deadline, self._unsaved_seconds)
        if budget.processes > 1:
            tables.move(windows, cluster, deadline)
        started = time.monotonic()
        return _Submitted(windows, self._sweep(windows, budget, deadline, meter), work, started)

    def _sweep(
        self, windows: list[Window], budget: Budget, deadline: float, meter: Meter
    ) -> list[list[Handle]]:
        graph, cluster = Graph(), self._cluster
        report = meter.report if meter.progress else None
        added = [w.add_to(graph, budget.threads, cluster.is_distributed, report) for w in windows]
        wanted = {each.key: each for sums, ends in added for each in [*sums, *ends.values()]}
        handles = dict(
            zip(wanted, cluster.submit(graph, [*wanted.values()], deadline), strict=True)
        )
        for window, (_, ends) in zip(windows, added, strict=True):
            held = {} if window.scratch else {s: handles[end.key] for s, end in ends.items()}
            window.run.held, window.run.submitted = held, window.stop
            window.run.is_streaming = window.scratch is not None
        return [[handles[each.key] for each in sums] for sums, _ in added]

    def _finish(self, submitted: _Submitted, deadline: float, meter: Meter) -> None:
        handles = [handle for sums in submitted.sums for handle in sums]
        found = iter(self._cluster.gather(handles, deadline, self._unsaved_seconds))
        seconds = time.monotonic() - max(submitted.time, self._finished_at)
        self._pace.learn(submitted.windows[0].scratch is not None, submitted.work, seconds)
        self._unsaved_seconds += seconds
        for window, sums in zip(submitted.windows, submitted.sums, strict=True):
            window.run.extend(window.stop, {s: p for _ in sums for s, p in next(found).items()})
            meter.end_window(window.run, window.start, window.stop)
            if window.scratch:
                window.run.commit(self._cadence.keeps)
                window.scratch.files.remove(window.scratch.folder)
                self._cadence.restart()
                self._unsaved_seconds = 0.0
        self._finished_at = time.monotonic()

    def _prepare(self, runs: list[Run], deadline: float) -> Budget:
        """Check the workers and the store, before any work that would need them."""
        started, cluster = time.monotonic(), self._cluster
        try:
            workers = cluster.ready(self.store.files if self.store else None, deadline)
            budget = Budget(workers, self._max_memory, cluster.is_distributed)
            # The first look at the shards up to the goal builds samples of them.
            if in_time(deadline, self._streams, runs, 0, budget) and self.store is None:
                self.store = self._open_temporary_store()
                for run in self.runs:
                    run.attach(self.store)
                workers = cluster.ready(self.store.files, deadline)
                budget = Budget(workers, self._max_memory, cluster.is_distributed)
            for run in runs:  # one worker compiles, so that those that share its disk need not
                if (kind := (type(run.recursion), run.settings.words)) not in self._compiled:
                    graph, packed = Graph(), cluster.pack(run.recursion)
                    wanted = [graph.add(next(iter(workers)), tasks.compile_kernels, packed)]
                    compiled = cluster.submit(graph, wanted, deadline)
                    cluster.gather(compiled, deadline, self._unsaved_seconds)
                    self._compiled.add(kind)
            return budget
        finally:
            self.idle_seconds += time.monotonic() - started

    def _time_for_window(
        self, streamed: bool, pending: Sequence[_Submitted], deadline: float
    ) -> float:
        seconds = (deadline - time.monotonic()) / 2  # the pace is only roughly known
        if self.is_durable or streamed:
            seconds = min(seconds, self._until_checkpoint(deadline))
        return seconds - sum(self._pace.seconds(each.work, False) for each in pending)

    def _until_checkpoint(self, deadline: float) -> float:
        """A checkpoint that would not fit in after the deadline comes just before it."""
        nbytes = self._unsaved_bytes()
        writing, left = self._cadence.writing_seconds(nbytes), deadline - time.monotonic()
        is_needed = writing > GRACE_SECONDS / 2 and self._unsaved_seconds > writing
        last_chance = left - 2 * writing if is_needed and left > writing else inf
        return min(self._cadence.remaining(nbytes), last_chance)

    def _is_due(self, deadline: float) -> bool:
        """Windows seldom end just on time, so a little early counts."""
        early = min(self._unsaved_seconds, self._cadence.interval(0)) / 10
        return self.is_durable and self._until_checkpoint(deadline) <= early

    def _streams(self, runs: Sequence[Run], left: int, budget: Budget) -> bool:
        return budget.streams(self._demands(runs, left))

    def _demands(self, advancing: Sequence[Run], left: int) -> list[Demand]:
        idle = {run: run.submitted for run in self.runs if run.held}
        reached = idle | pacing.stops(advancing, left)
        return [demand(run.recursion, m, run.goal) for run, m in reached.items()]

    def _unsaved_bytes(self) -> int:
        runs = (run for run in self.runs if not run.is_saved)
        return sum(8 * run.settings.words * run.recursion.states(run.submitted) for run in runs)

    def _save(self, deadline: float) -> None:
        if self.store is None or not (runs := [run for run in self.runs if not run.is_saved]):
            return
        self.store.lease.check()
        graph, cluster = Graph(), self._cluster
        wanted = [
            graph.add(None, tasks.save, run.stored_vector(run.swept, s), (run.swept, s), holder)
            for run in runs
            for s, holder in run.held.items()
        ]
        saved = cluster.submit(graph, wanted, deadline)
        cluster.gather(saved, deadline, self._unsaved_seconds)
        for run in runs:
            run.commit(self._cadence.keeps)
            if cluster.is_distributed:  # so that Dask forgets how the lattice came about
                run.held = {}
        self._unsaved_seconds = 0.0

    def _evict(self, advancing: list[Run], deadline: float) -> None:
        """Move every lattice into the store. Tables that were held with it may no longer fit."""
        self._save(deadline)
        for run in self.runs:
            if run not in advancing or not run.is_streaming:
                run.rewind()

    def _scratch(self, run: Run, stop: int) -> Scratch:
        assert self.store is not None
        folder = f"{SCRATCH}/windows/{uuid.uuid4().hex}"
        return Scratch(self.store.files, folder, run.folder(stop), stop)
