"""Writing a whole hyperplane from the workers' shelves to the store, and when to do so."""

import logging
import time
from functools import partial

from psa_dist.engine.pool import Batch, Pool, Task, ignore
from psa_dist.engine.run import Run
from psa_dist.engine.shelf import Label, shelf
from psa_dist.signals import uninterrupted
from psa_dist.store import arrays
from psa_dist.store.files import Files
from psa_dist.store.store import Store

# By default the sweep runs this many times as long as a checkpoint takes, within these seconds.
WORK_PER_CHECKPOINT = 15
LEAST_SECONDS, MOST_SECONDS = 10.0, 600.0
LEAST_WORK_PER_CHECKPOINT = 4  # however slow the store
BYTES_PER_SECOND = 6e8  # a guess, until the first checkpoint has been timed

log = logging.getLogger("psa_dist")


class Cadence:
    """When the next checkpoint is due."""

    def __init__(self, every: float | None, keeps: bool) -> None:
        self.every = 0.0 if keeps and every is None else every
        self.keeps = keeps
        self._last = time.monotonic()
        self._rate = BYTES_PER_SECOND

    def interval(self, writing_seconds: float) -> float:
        if self.every is not None:
            return self.every
        usual = min(WORK_PER_CHECKPOINT * writing_seconds, MOST_SECONDS)
        return max(LEAST_SECONDS, usual, LEAST_WORK_PER_CHECKPOINT * writing_seconds)

    def remaining(self, nbytes: int) -> float:
        """Seconds until a checkpoint of this size is due."""
        return self._last + self.interval(nbytes / self._rate) - time.monotonic()

    def restart(self, nbytes: int = 0, seconds: float = 0.0) -> None:
        """Note a checkpoint. The time that a small one takes says nothing of the disk's speed."""
        self._last = time.monotonic()
        if seconds > 0.2 and nbytes > 1e7:
            self._rate = nbytes / seconds


def save(runs: list[Run], pool: Pool, store: Store, keep_all: bool) -> None:
    """Write the runs' hyperplanes from the shelves, where they also stay."""
    store.lease.check()
    batch = Batch()
    for run in runs:
        assert run.stored is not None
        for shard, worker in run.held.items():
            path = f"{run.stored.lattice}/{run.swept}/{shard}"
            write = partial(_write, run.label, store.files, path, shard, run.swept)
            batch.add("save", Task(write, worker), ignore)
    pool.compute(batch)
    for run in runs:
        commit(run, store, keep_all)


def commit(run: Run, store: Store, keep_all: bool) -> None:
    """Make the hyperplane just written count, and only then delete the older ones."""
    assert run.stored is not None
    store.lease.check()
    with uninterrupted():  # tidying up deletes a checkpoint that the run does not know of
        run.stored.commit(run.swept, run.sums, run.recursion.live(run.swept))
        run.checkpoints = sorted({*run.checkpoints, run.swept}) if keep_all else [run.swept]
    if not keep_all:
        run.stored.prune(run.checkpoints)


def discard(run: Run, path: str) -> None:
    """Give up the checkpoint that a damaged file belongs to."""
    if run.stored is None or not path.startswith(f"{run.stored.lattice}/"):
        return
    bad = int(path.removeprefix(f"{run.stored.lattice}/").partition("/")[0])
    run.checkpoints = [m for m in run.checkpoints if m != bad]
    earlier = max(run.checkpoints, default=None)
    if run.resumed_from is not None:
        run.resumed_from = earlier
    remedy = "computing it again" if earlier is None else f"falling back to hyperplane {earlier}"
    log.warning("The checkpoint of hyperplane %d is damaged (%s); %s.", bad, path, remedy)


def _write(label: Label, files: Files, path: str, shard: int, m: int) -> None:
    arrays.write_vector(files, path, shelf(label).vector(shard, m, remove=False))
