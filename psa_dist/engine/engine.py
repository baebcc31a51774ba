"""The engine as the driver sees it: runs that advance, resume and survive faults."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

from psa_dist.engine import checkpoints, cost
from psa_dist.engine.checkpoints import Cadence
from psa_dist.engine.cost import Cost
from psa_dist.engine.faults import Lost, SchedulerLost
from psa_dist.engine.memory import Budget
from psa_dist.engine.pool import choose_pool
from psa_dist.engine.run import Run
from psa_dist.engine.sweeper import Sweeper
from psa_dist.errors import InputError
from psa_dist.signals import exit_on_sigterm, keeping_interrupts
from psa_dist.store.files import Damaged, LocalFiles, open_files, temporary_folder
from psa_dist.store.store import Store
from psa_dist.sweeps.recursion import Recursion

MOST_FAULTS = 30  # in a row, without getting any further

log = logging.getLogger("psa_dist")
Progress = Callable[[int, int, int], None]  # coefficients done, their total, the hyperplane


@dataclass
class Statistics:
    """Of this engine's own sweeps."""

    coefficients: int = 0
    sweep_seconds: float = 0.0  # without compilation
    resumed_from: int | None = None


class Engine:
    """Sweeps recursions on Dask. It touches nothing until it is entered as a context manager."""

    def __init__(
        self,
        *,
        model: dict[str, Any],
        client: Any = None,
        workers: int | None = None,
        store: str | os.PathLike[str] | None = None,
        max_memory: int | None = None,
        checkpoint_every: float | None = None,
        keep_lattice: bool = False,
        progress: Progress | None = None,
    ) -> None:
        if store is None and (keep_lattice or checkpoint_every is not None):
            option = "keep_lattice" if keep_lattice else "checkpoint_every"
            raise InputError(f"{option} needs a store to write to; give one, such as run.zarr")
        self._files = None if store is None else open_files(store)
        self._pool = choose_pool(client, workers)
        self._model, self._max_memory, self._progress = model, max_memory, progress
        self._cadence = Cadence(checkpoint_every, keep_lattice)
        self._sweeper = Sweeper(self._pool, model, max_memory, self._cadence)
        self._coefficients, self._seconds = 0, 0.0

    def __enter__(self) -> Self:
        sweeper = self._sweeper
        if self._files is not None:
            sweeper.store, sweeper.is_durable = Store(self._files, self._model), True
            sweeper.exit_stack.callback(sweeper.store.close)
        sweeper.exit_stack.enter_context(exit_on_sigterm())
        self._cadence.restart()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._sweeper.exit_stack as stack:
            stack.callback(self._pool.close)
            for run in self._sweeper.runs:
                stack.callback(self._pool.clear, run.label)
            if self._sweeper.is_durable:
                with suppress(InputError):
                    self._save_series(self._sweeper.runs)
                    if kind is None:
                        self._final_checkpoint()

    @property
    def statistics(self) -> Statistics:
        starts = [run.resumed_from for run in self._sweeper.runs if run.resumed_from is not None]
        return Statistics(self._coefficients, self._seconds, max(starts, default=None))

    def run(self, recursion: Recursion) -> Run:
        """The run with this recursion's settings, with whatever the store holds of it."""
        for run in self._sweeper.runs:
            if run.settings == recursion.settings:
                return run
        run = Run(recursion, self._pool.owner, self._release)
        if self._sweeper.store is not None:
            run.attach(self._sweeper.store.run(run.settings))
        self._sweeper.runs.append(run)
        return run

    def advance(self, runs: Iterable[Run], order: int, deadline: float | None = None) -> None:
        """Continue the runs up to `order`, or stop near the `time.monotonic()` deadline."""
        behind = [run for run in dict.fromkeys(runs) if run.order < order]
        for run in behind:
            if run.resumed_from is not None and run.swept < run.resumed_from:
                run.resumed_from = run.swept if run.swept >= 0 else None
        started = time.monotonic() - self._sweeper.compile_seconds
        faults, furthest = 0, sum(run.swept for run in behind)
        try:
            while behind and (deadline is None or time.monotonic() < deadline):
                if (reached := sum(run.swept for run in behind)) > furthest:
                    faults, furthest = 0, reached
                try:
                    self._segment(behind, order, deadline)
                except (Lost, Damaged) as fault:
                    faults += 1
                    self._recover(behind, fault, faults)
                except BaseException as error:
                    self._abandon(behind)
                    if isinstance(error, OSError) and self._sweeper.store is not None:
                        raise OSError(
                            f"store {self._sweeper.store.files.location} failed ({error}); "
                            "mend that, and run the same command again"
                        ) from error
                    raise
                behind = [run for run in behind if run.order < order]
        finally:
            self._seconds += time.monotonic() - self._sweeper.compile_seconds - started

    def cost(self, recursions: Sequence[Recursion], order: int) -> Cost:
        """What it takes to hold these runs and sweep them from the start to `order`."""
        for recursion in recursions:
            self._pool.expect(recursion)
        cadence = None if self._files is None else self._cadence
        return cost.estimate(recursions, order, self._budget(), cadence)

    def simulate(self, recursions: Sequence[Recursion], order: int) -> float:
        """The seconds that a replay of the runs' task graphs takes, on workers like these."""
        from psa_dist.engine.replay import THREADS, Cluster, replay

        budget = self._budget()
        cluster = THREADS._replace(threads=budget.threads)
        if budget.processes > 1:
            cluster = Cluster(budget.processes, threads=budget.threads // budget.processes)
        replays = [replay(recursion, order, cluster) for recursion in recursions]
        longest = max(replays, key=lambda each: each.seconds)
        others = sum(each.work for each in replays) - longest.work
        return longest.seconds + others / budget.threads

    def refusal(self, estimate: Cost) -> str | None:
        """Why a cost cannot be met, as a clause such as "it needs 3 TB of disk, and ..."."""
        files = self._files or (self._sweeper.store and self._sweeper.store.files)
        files = files or LocalFiles(temporary_folder())
        room = files.room() if estimate.disk else None
        return cost.refusal(estimate, self._budget(), room, files.location)

    def record(self, solution: dict[str, Any]) -> None:
        """Store the finished solve, for `store.read_solution`."""
        sweeper = self._sweeper
        if sweeper.store is not None and sweeper.is_durable and self._save_series(sweeper.runs):
            with _warning_if_unwritable("the solution"):
                orders = {run.settings: run.order for run in sweeper.runs if run.order >= 0}
                sweeper.store.record(solution, orders)

    def _budget(self) -> Budget:
        return Budget(self._pool.workers(), self._max_memory)

    def _segment(self, runs: list[Run], order: int, deadline: float | None) -> None:
        starts = [run.swept for run in runs]
        done = self._coefficients
        total = done + self._count(runs, starts, [order] * len(runs)) if self._progress else 0

        def report(coefficients: int, hyperplane: int) -> None:
            nonlocal done
            done = min(done + coefficients, total)
            if self._progress is not None:
                self._progress(done, total, hyperplane)

        report(0, max(0, min(starts)))
        self._sweeper.segment(runs, order, deadline, report if self._progress else None)
        self._coefficients += self._count(runs, starts, [run.swept for run in runs])
        done = self._coefficients
        report(0, max(0, min(run.swept for run in runs)))

    @staticmethod
    def _count(runs: list[Run], starts: list[int], stops: list[int]) -> int:
        spans = zip(runs, starts, stops, strict=True)
        return sum(cost.coefficients(run.recursion, start + 1, stop) for run, start, stop in spans)

    def _recover(self, runs: list[Run], fault: Lost | Damaged, faults: int) -> None:
        before = [list(run.checkpoints) for run in runs]
        if isinstance(fault, Damaged):
            for run in runs:
                checkpoints.discard(run, str(fault))
        self._abandon(runs)
        reason = f"the file {fault} is damaged" if isinstance(fault, Damaged) else str(fault)
        if faults >= MOST_FAULTS:
            raise RuntimeError(
                f"gave up after {faults} faults in a row ({reason}); see the workers' logs, check "
                "that they can reach each other, and give them more memory, or a store with more "
                "frequent checkpoints"
            ) from fault
        if before == [run.checkpoints for run in runs]:
            start = min(run.swept for run in runs)
            where = f"hyperplane {start}" if start >= 0 else "the start"
            log.warning("Going back to %s: %s.", where, reason)

    def _abandon(self, runs: list[Run]) -> None:
        """An interrupted segment leaves no whole hyperplane in memory."""
        for run in runs:
            self._sweeper.rewind(run)
        self._sweeper.tidy()

    def _release(self, run: Run) -> None:
        if self._sweeper.is_durable:
            self._save_series([run])
        if self._cadence.keeps:
            self._final_checkpoint()
        elif run.stored is not None and run.checkpoints and self._sweeper.store is not None:
            self._sweeper.store.lease.check()
            run.checkpoints = []
            run.stored.prune([])
        self._sweeper.rewind(run)

    def _final_checkpoint(self) -> None:
        try:
            self._sweeper.checkpoint()
        except (Lost, SchedulerLost) as fault:
            log.warning("Could not write a checkpoint (%s); the last one stands.", fault)
            self._sweeper.tidy()

    def _save_series(self, runs: list[Run]) -> bool:
        with _warning_if_unwritable("the series"):
            for run in runs:
                if self._sweeper.store and run.stored and run.order > run.stored.order:
                    self._sweeper.store.lease.check()
                    run.stored.write_series(run.sums)
            return True
        return False


@contextmanager
def _warning_if_unwritable(what: str) -> Iterator[None]:
    """A full disk must not cost the results that are already in hand."""
    try:
        with keeping_interrupts():
            yield
    except OSError as error:
        log.warning("Could not store %s (%s); run the same command again later.", what, error)
