"""Advancing runs a segment at a time, in memory or streamed, with checkpoints between."""

import logging
import math
import time
import uuid
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

from psa_dist.engine import checkpoints, pacing
from psa_dist.engine.checkpoints import Cadence
from psa_dist.engine.faults import Lost
from psa_dist.engine.graph import Lane
from psa_dist.engine.memory import Budget, Demand, demand
from psa_dist.engine.pacing import Pace
from psa_dist.engine.pool import Batch, Pool, Worker
from psa_dist.engine.run import Run
from psa_dist.engine.segment import Report, Segment
from psa_dist.engine.spool import Spool
from psa_dist.engine.staging import Staging
from psa_dist.engine.tasks import Job
from psa_dist.signals import keeping_interrupts
from psa_dist.store.store import SCRATCH, Store, temporary_store

log = logging.getLogger("psa_dist")


class Sweeper:
    """Owns the lattices of all runs. After a fault, call `rewind`."""

    def __init__(
        self, pool: Pool, model: dict[str, Any], max_memory: int | None, cadence: Cadence
    ) -> None:
        self.runs: list[Run] = []
        self.store: Store | None = None
        self.is_durable = False  # whether the store is the user's
        self.exit_stack = ExitStack()
        self.compile_seconds = 0.0
        self._pool, self._model, self._max_memory, self._cadence = pool, model, max_memory, cadence
        self._pace = Pace()
        self._workers: dict[str, Worker] = {}

    def segment(
        self, runs: list[Run], order: int, deadline: float | None, report: Report | None
    ) -> None:
        """Take the runs that are furthest behind some way towards `order`."""
        if not self._prepare(runs, deadline):
            return
        budget = Budget(self._workers, self._max_memory)
        for run in runs:
            run.built_for = order
        stop, horizon, streamed = self._reach(runs, order, deadline, budget)
        if streamed and not self._evict(runs, deadline):
            return
        work, segments = pacing.work(runs, stop), [Segment(r, stop) for r in runs if r.swept < stop]
        spare = budget.spare(self._demands(runs, stop)) if streamed else None
        jobs = self._stage(segments, horizon, spare)
        started = time.monotonic()
        self._sweep(segments, jobs, horizon, report)
        seconds = time.monotonic() - started
        self._pace.learn(streamed, work, seconds)
        if streamed:
            self._cadence.restart()
        elif self.is_durable and self._is_due(seconds / 10 if stop < order else 0):
            self.checkpoint()

    def checkpoint(self) -> None:
        """Save what is in memory. If the store cannot take it, the sweep can still go on."""
        started, nbytes = time.monotonic(), self._lattice_bytes()
        try:
            with keeping_interrupts():
                self._save()
        except OSError as error:
            log.warning("Could not write a checkpoint (%s); the last one stands.", error)
            self.tidy()
        self._cadence.restart(nbytes, time.monotonic() - started)

    def rewind(self, run: Run) -> None:
        """Drop what the workers hold of a run, and go back to its last checkpoint."""
        self._pool.clear(run.label)
        run.rewind()

    def tidy(self) -> None:
        """Delete the partly written hyperplanes and the scratch files."""
        with suppress(OSError):
            if self.store is not None and self.store.lease.is_held():
                self.store.files.remove(SCRATCH)
                for run in self.runs:
                    if run.stored is not None:
                        run.stored.prune(run.checkpoints)

    def _prepare(self, runs: list[Run], deadline: float | None) -> bool:
        """Check the workers, and compile on the new ones. False if there are none in time."""
        self._workers = self._pool.prepare(self.store.files if self.store else None, deadline)
        for run in self.runs:
            if not self._pool.are_present({*run.held.values(), *run.builders.values()}):
                log.warning("A worker went away; going back to the last checkpoint, if any.")
                self.rewind(run)
        started = time.monotonic()
        for run in runs:
            if new := [worker for worker in self._workers if worker not in run.compiled]:
                self._pool.compile(run.recursion, new)
                run.compiled.update(new)
        self.compile_seconds += time.monotonic() - started
        return bool(self._workers)

    def _reach(
        self, runs: list[Run], order: int, deadline: float | None, budget: Budget
    ) -> tuple[int, int, bool]:
        """Where the segment stops, how far shards may be built ahead, and whether it streams."""

        def streams(m: int) -> bool:
            return budget.streams(self._demands(runs, m))

        first = min(run.swept for run in runs) + 1
        streamed = streams(first)
        left = math.inf if deadline is None else deadline - time.monotonic()
        seconds = left / 2  # the pace is only roughly known
        if self.is_durable or streamed:
            seconds = min(seconds, self._cadence.remaining(self._lattice_bytes()))
        stop = self._pace.stop(runs, order, seconds, streamed, budget.processes)
        if streamed:
            return stop, stop, True
        if streams(stop):
            stop = first + bisect_left(range(first + 1, stop + 1), True, key=streams)
            return stop, stop, False
        if len(runs) == 1 < budget.threads:
            stop = pacing.end_of_solo(runs[0], stop)
        if stop == order:
            return stop, stop, False
        horizon = self._pace.stop(runs, order, left / 2, False, 1)
        return stop, stop if horizon < stop or streams(horizon) else horizon, False

    def _demands(self, advancing: Sequence[Run], m: int) -> list[Demand]:
        idle = [run for run in self.runs if run.held and run not in advancing]
        needs = [demand(run.recursion, max(m, run.swept), run.built_for) for run in advancing]
        return needs + [demand(run.recursion, run.swept, run.built_for) for run in idle]

    def _lattice_bytes(self) -> int:
        runs = (run for run in self.runs if run.swept >= 0)
        return sum(8 * run.settings.words * run.recursion.states(run.swept) for run in runs)

    def _is_due(self, slack: float) -> bool:
        """A segment is timed to end when a checkpoint is due, and may end a little early."""
        return self._cadence.remaining(self._lattice_bytes()) <= slack

    def _save(self) -> None:
        if self.store is not None and (unsaved := [r for r in self.runs if not r.is_saved]):
            try:
                checkpoints.save(unsaved, self._pool, self.store, self._cadence.keeps)
            except Lost:
                for run in unsaved:  # or an idle run would spoil every later checkpoint too
                    self.rewind(run)
                raise

    def _evict(self, advancing: list[Run], deadline: float | None) -> bool:
        """Move every lattice into the store, making a temporary one if need be."""
        if self.store is None:
            self.store = self.exit_stack.enter_context(temporary_store(self._model))
            for run in self.runs:
                run.attach(self.store.run(run.settings))
            if not self._prepare(advancing, deadline):
                return False
        self._save()
        for run in self.runs:
            if run.held or run not in advancing:
                self.rewind(run)
        return True

    def _lanes(self) -> list[Lane]:
        return [Lane(name, n) for name, w in self._workers.items() for n in range(w.threads)]

    def _stage(self, segments: list[Segment], horizon: int, spare: int | None) -> list[Job]:
        """`spare` is None in memory, and else each worker's bytes for tables."""
        load = dict.fromkeys(self._lanes(), 0.0)
        for segment in sorted(segments, key=lambda segment: -sum(segment.work.values())):
            segment.place(load)
        room = dict.fromkeys(self._workers, spare or 0)
        jobs = [s.job(None if spare is None else self._spool(s), room) for s in segments]
        batch = Batch()
        for segment, job in zip(segments, jobs, strict=True):
            run, staging = segment.run, Staging(batch, segment, job)
            staging.build(self._workers, horizon)
            if spare is None:
                staging.move()
                if self.store and run.stored and run.swept >= 0 and not run.held:
                    staging.load(self.store.files, run.stored.lattice)
        if batch.tasks:
            self._pool.compute(batch)
        return jobs

    def _sweep(
        self, segments: list[Segment], jobs: list[Job], horizon: int, report: Report | None
    ) -> None:
        batch = Batch(wavefront=next((s.run.label for s in segments if s.is_spread), None))
        for segment, job in zip(segments, jobs, strict=True):
            segment.add_sweep(batch, job, report)
        if len(segments) == 1 and not segments[0].is_spread and horizon > segments[0].stop:
            Staging(batch, segments[0], jobs[0]).build_meanwhile(self._lanes(), horizon)
        self._pool.compute(batch)
        if not all(segment.is_complete() for segment in segments):
            raise Lost("a worker started anew during the sweep")
        for segment, job in zip(segments, jobs, strict=True):
            segment.run.extend(segment.stop, segment.sums)
            segment.run.held = {} if job.spool else segment.homes
            if job.spool and self.store:
                checkpoints.commit(segment.run, self.store, self._cadence.keeps)
                self.store.files.remove(job.spool.scratch)

    def _spool(self, segment: Segment) -> Spool:
        assert self.store is not None and segment.run.stored is not None
        folders = segment.run.stored.lattice, f"{SCRATCH}/{uuid.uuid4().hex}"
        words = segment.run.settings.words
        return Spool(self.store.files, *folders, words, segment.start, segment.stop)
