"""Advancing runs a segment at a time, in memory or streamed, with checkpoints between."""

import logging
import math
import time
import uuid
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from psa_dist.engine import checkpoints
from psa_dist.engine.checkpoints import Cadence
from psa_dist.engine.memory import Budget, Demand, demand
from psa_dist.engine.pacing import Pace
from psa_dist.engine.pool import Pool, Worker
from psa_dist.engine.run import Run
from psa_dist.engine.segment import Batch, Segment
from psa_dist.engine.spool import Spool
from psa_dist.engine.store import SCRATCH, Store, temporary_store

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
        self,
        runs: list[Run],
        order: int,
        deadline: float | None,
        report: Callable[[int, int], None],
    ) -> None:
        """Take the runs that are furthest behind some way towards `order`."""
        if not self._prepare(runs, deadline):
            return
        budget = Budget(self._workers, self._max_memory)
        for run in runs:
            run.built_for = order
        first = min(run.swept for run in runs) + 1
        streamed = budget.streams(self._demands(runs, first))
        seconds = math.inf if deadline is None else deadline - time.monotonic()
        if self.is_durable or streamed:
            seconds = min(seconds, self._cadence.remaining(self._lattice_bytes()))
        stop, work = self._pace.stop(runs, order, seconds, streamed, budget.processes)
        if not streamed and budget.streams(self._demands(runs, stop)):
            spills = lambda m: budget.streams(self._demands(runs, m))  # noqa: E731
            stop = first + bisect_left(range(first + 1, stop + 1), True, key=spills)
        if streamed and not self._evict(runs, deadline):
            return
        started = time.monotonic()
        spare = budget.spare(self._demands(runs, stop)) if streamed else None
        self._sweep([Segment(run, stop) for run in runs if run.swept < stop], spare, report)
        self._pace.learn(streamed, work, time.monotonic() - started)
        if streamed:
            self._cadence.restart()
        elif self.is_durable and self._is_due(stop < order, time.monotonic() - started):
            self.checkpoint()

    def checkpoint(self) -> None:
        """Save what is in memory. If the store cannot take it, the sweep can still go on."""
        started, nbytes = time.monotonic(), self._lattice_bytes()
        try:
            self._save()
        except ConnectionError:
            raise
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
            if not self._pool.are_present(set(run.held.values())):
                log.warning("A worker went away; going back to the last checkpoint, if any.")
                self.rewind(run)
        started = time.monotonic()
        for run in runs:
            if new := [worker for worker in self._workers if worker not in run.compiled]:
                self._pool.compile(run.recursion, new)
                run.compiled.update(new)
        self.compile_seconds += time.monotonic() - started
        return bool(self._workers)

    def _demands(self, advancing: Sequence[Run], m: int) -> list[Demand]:
        idle = [run for run in self.runs if run.held and run not in advancing]
        needs = [demand(run.recursion, max(m, run.swept), run.built_for) for run in advancing]
        return needs + [demand(run.recursion, run.swept, run.built_for) for run in idle]

    def _lattice_bytes(self) -> int:
        runs = (run for run in self.runs if run.swept >= 0)
        return sum(8 * run.settings.words * run.recursion.states(run.swept) for run in runs)

    def _is_due(self, cut_short: bool, seconds: float) -> bool:
        """A segment is timed to end when a checkpoint is due, and may end a little early."""
        return self._cadence.remaining(self._lattice_bytes()) <= (seconds / 10 if cut_short else 0)

    def _save(self) -> None:
        if self.store is not None and (unsaved := [r for r in self.runs if not r.is_saved]):
            checkpoints.save(unsaved, self._pool, self.store, self._cadence.keeps)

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

    def _sweep(
        self, segments: list[Segment], spare: int | None, report: Callable[[int, int], None]
    ) -> None:
        """`spare` is None in memory, and else each worker's bytes for tables."""
        load = dict.fromkeys(self._workers, 0.0)
        for segment in sorted(segments, key=lambda segment: -sum(segment.work)):
            segment.place(self._workers, load)
        room = dict.fromkeys(self._workers, math.inf if spare is None else spare)
        jobs = [s.job(room, None if spare is None else self._spool(s)) for s in segments]
        builds, sweep = Batch(), Batch()
        for segment, job in zip(segments, jobs, strict=True):
            segment.add_builds(builds, job)
        if builds.tasks:
            self._pool.compute(builds.tasks, builds.wanted)
        stored = [s for s in segments if s.start >= 0 and not s.run.held]
        if stored and spare is None and self.store is not None:
            checkpoints.load(stored, self._pool, self.store)
        for segment, job in zip(segments, jobs, strict=True):
            segment.add_sweep(sweep, job, report)
        self._pool.compute(sweep.tasks, sweep.wanted)
        for segment in segments:
            segment.run.extend(segment.stop, segment.sums)
            segment.run.held = segment.homes if spare is None else {}
            if spare is not None and self.store is not None:
                checkpoints.commit(segment.run, self.store, self._cadence.keeps)
        if spare is not None:
            self.tidy()

    def _spool(self, segment: Segment) -> Spool:
        assert self.store is not None and segment.run.stored is not None
        folders = segment.run.stored.lattice, f"{SCRATCH}/{uuid.uuid4().hex}"
        words = segment.run.settings.words
        return Spool(self.store.files, *folders, words, segment.start, segment.stop)
