"""The engine as the driver sees it: runs that advance, resume and survive faults."""

import logging
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, Self

from psa_dist.errors import InputError
from psa_dist.runtime.clusters.base import Lost, OutOfTime, SchedulerLost
from psa_dist.runtime.clusters.connect import choose_cluster
from psa_dist.runtime.jobs import JobRunner
from psa_dist.runtime.progress import watcher_of
from psa_dist.runtime.signals import exit_on_sigterm, keeping_interrupts
from psa_dist.runtime.store.cadence import Cadence
from psa_dist.runtime.store.files import Damaged, open_files, temporary_folder
from psa_dist.runtime.store.retry import Unavailable
from psa_dist.runtime.store.store import Store, temporary_store
from psa_dist.series.engine.progress import Meter
from psa_dist.series.engine.progress import Progress as Progress
from psa_dist.series.engine.run import Run
from psa_dist.series.engine.stored_run import (
    StoredRun,
    has_uncapped_runs,
    record_solution,
    unit_load_in,
)
from psa_dist.series.engine.sweeper import Sweeper
from psa_dist.series.planning import cost
from psa_dist.series.planning.cost import Cost
from psa_dist.series.planning.memory import Budget
from psa_dist.series.sweeps.recursion import Recursion, SweepSettings

MOST_FAULTS = 30  # in a row, without getting any further

log = logging.getLogger("psa_dist")


@dataclass
class Statistics:
    """Of this engine's own sweeps."""

    coefficients: int = 0
    sweep_seconds: float = 0.0  # without compiling and waiting for workers
    resumed_from: int | None = None


class Engine:
    """Sweeps recursions on Dask. It touches nothing until it is entered as a context manager.

    Deadlines are times of `time.monotonic()`. The engine's own ends every wait for the cluster or
    the store, and that of a call also ends its work.
    """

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
        deadline: float | None = None,
    ) -> None:
        if store is None and (keep_lattice or checkpoint_every is not None):
            option = "keep_lattice" if keep_lattice else "checkpoint_every"
            raise InputError(f"{option} needs a store to write to; give one, such as run.zarr")
        self._deadline = inf if deadline is None else deadline
        self._files = None if store is None else open_files(store, deadline)
        self._cluster = choose_cluster(client, workers, self._deadline)
        self._model, self._max_memory = model, max_memory
        self.watcher = watcher_of(progress)
        self._cadence = Cadence(checkpoint_every, keep_lattice)
        self._sweeper = Sweeper(self._cluster, max_memory, self._cadence, self._temporary_store)
        self._exit_stack = ExitStack()
        self._meter, self._seconds = Meter(progress), 0.0

    def __enter__(self) -> Self:
        if self._files is not None:
            self._sweeper.store, self._sweeper.is_durable = Store(self._files, self._model), True
            self._exit_stack.callback(self._sweeper.store.close)
        self._exit_stack.enter_context(exit_on_sigterm())
        self._cadence.restart()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._exit_stack as stack:
            stack.callback(self._cluster.close)
            for run in self._sweeper.runs:
                stack.callback(run.rewind)
            if self._sweeper.is_durable:
                with suppress(InputError):
                    self._save_series(self._sweeper.runs)
                    if kind is None:
                        self._final_checkpoint()

    @property
    def statistics(self) -> Statistics:
        return self.statistics_for(None)

    def statistics_for(self, main: SweepSettings | None) -> Statistics:
        """`resumed_from` is the main run's. Without one, it is the highest of all runs."""
        runs = (run for run in self._sweeper.runs if main in (None, run.settings))
        starts = [run.resumed_from for run in runs if run.resumed_from is not None]
        return Statistics(self._meter.coefficients, self._seconds, max(starts, default=None))

    def run(self, recursion: Recursion) -> Run:
        """The run with this recursion's settings, with whatever the store holds of it."""
        for run in self._sweeper.runs:
            if run.settings == recursion.settings:
                return run
        run = Run(recursion, self._release)
        if self._sweeper.store is not None:
            run.attach(self._sweeper.store)
        self._sweeper.runs.append(run)
        return run

    def has_stored(self, settings: SweepSettings) -> bool:
        store = self._sweeper.store
        return store is not None and StoredRun(store.files, store.model, settings).exists()

    def has_uncapped_runs(self) -> bool:
        return (store := self._sweeper.store) is not None and has_uncapped_runs(store)

    def stored_unit_load(self, own: float) -> float:
        """The unit load with which runs go on from the store's."""
        return own if (store := self._sweeper.store) is None else unit_load_in(store, own)

    def advance(
        self, runs: Iterable[Run], order: int | Sequence[int], deadline: float | None = None
    ) -> None:
        """Continue the runs side by side up to `order`, which may be one for each."""
        runs, goals = list(runs), dict[Run, int]()
        orders = order if isinstance(order, Sequence) else [order] * len(runs)
        for run, goal in zip(runs, orders, strict=True):
            goals[run] = max(goal, goals.get(run, goal))
        behind = [run for run, goal in goals.items() if run.order < goal]
        for run in behind:
            run.goal = goals[run]
            if run.resumed_from is not None and run.swept < run.resumed_from:
                run.resumed_from = run.swept if run.swept >= 0 else None
        started = time.monotonic() - self._sweeper.idle_seconds
        try:
            if behind:
                self._advance(behind, inf if deadline is None else deadline)
        except BaseException as error:
            self._abandon(behind)
            if isinstance(error, Unavailable):
                if time.monotonic() < self._deadline:
                    raise
            elif isinstance(error, OSError) and self._sweeper.store is not None:
                raise OSError(
                    f"store {self._sweeper.store.files.location} failed ({error}); "
                    "mend that, and run the same command again"
                ) from error
            elif not isinstance(error, OutOfTime):
                raise
        finally:
            self._seconds += time.monotonic() - self._sweeper.idle_seconds - started

    @cached_property
    def jobs(self) -> JobRunner:
        """For the independent jobs of other methods, on the same workers and the same store."""
        store = self._sweeper.store if self._sweeper.is_durable else None
        return JobRunner(self._cluster, store, self._max_memory, self.watcher)

    def budget(self) -> Budget:
        """The threads and the memory that there are now."""
        return Budget(self._cluster.workers(), self._max_memory, self._cluster.is_distributed)

    def cost(self, recursions: Sequence[Recursion], order: int) -> Cost:
        """What it takes to hold these runs and sweep them from the start to `order`."""
        for recursion in recursions:
            self._cluster.expect(recursion.compile, (type(recursion), recursion.settings.words))
        cadence = None if self._files is None else self._cadence
        return cost.estimate(recursions, order, self.budget(), cadence)

    def refusal(self, estimate: Cost) -> str | None:
        """Why a cost cannot be met, as a clause such as "it needs 3 TB of disk, and ..."."""
        files = self._files or (self._sweeper.store and self._sweeper.store.files)
        files = files or open_files(temporary_folder())
        room = files.room() if estimate.disk else None
        return cost.refusal(estimate, self.budget(), room, files.location)

    def record(self, solution: dict[str, Any]) -> None:
        """Store the finished solve, for `read_solution`."""
        sweeper = self._sweeper
        if sweeper.store is not None and sweeper.is_durable and self._save_series(sweeper.runs):
            with _warning_if_unwritable("the solution"):
                orders = {run.settings: run.order for run in sweeper.runs if run.order >= 0}
                record_solution(sweeper.store, solution, orders)

    def _advance(self, runs: list[Run], deadline: float) -> None:
        """Dask makes up for lost workers. Where it cannot, go back to the last checkpoint."""
        faults, furthest = 0, sum(run.swept for run in runs)
        while True:
            try:
                self._meter.begin(runs)
                return self._sweeper.advance(runs, deadline, self._meter)
            except (Lost, Damaged) as fault:
                reached = sum(run.swept for run in runs)
                faults, furthest = 1 if reached > furthest else faults + 1, max(reached, furthest)
                self._recover(runs, fault, faults)

    def _recover(self, runs: list[Run], fault: Lost | Damaged, faults: int) -> None:
        is_damage = isinstance(fault, Damaged)
        is_told = is_damage and any(run.discard(str(fault)) for run in self._sweeper.runs)
        self._abandon(self._sweeper.runs)  # an idle run may be the cause
        reason = f"a task could not read {fault}" if is_damage else str(fault)
        if faults >= MOST_FAULTS:
            raise RuntimeError(
                f"gave up after {faults} faults in a row ({reason}); see the workers' logs, and "
                "give them more memory, or solve with a store and more frequent checkpoints"
            ) from fault
        if not is_told:
            start = min(run.swept for run in runs)
            where = f"hyperplane {start}" if start >= 0 else "the start"
            log.warning("Going back to %s: %s.", where, reason)

    def _abandon(self, runs: list[Run]) -> None:
        """An interrupted window leaves no whole hyperplane in memory."""
        for run in self._sweeper.runs if self._cluster.is_distributed else runs:
            run.rewind()
        self._cluster.close()
        self._sweeper.tidy()

    def _release(self, run: Run) -> None:
        if self._sweeper.is_durable:
            self._save_series([run])
        if self._cadence.keeps:
            self._final_checkpoint()
        elif run.checkpoints and self._sweeper.store is not None:
            self._sweeper.store.lease.check()
            run.checkpoints = []
            run.prune()
        run.rewind()

    def _temporary_store(self) -> Store:
        return self._exit_stack.enter_context(temporary_store(self._model, self._deadline))

    def _final_checkpoint(self) -> None:
        try:
            self._sweeper.checkpoint(self._deadline)
        except (Lost, SchedulerLost, OutOfTime, Damaged) as fault:
            why = str(fault) or "the time ran out"
            log.warning("Could not write a checkpoint (%s); the last one stands.", why)
            self._abandon([])

    def _save_series(self, runs: list[Run]) -> bool:
        with _warning_if_unwritable("the series"):
            for run in runs:
                run.save_series()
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
