"""A batch of jobs, as its worker runs it."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from psa_dist.errors import InputError
from psa_dist.runtime import running_job
from psa_dist.runtime.jobs.job import Job, Unfinished, key_of
from psa_dist.runtime.running_job import Stopped
from psa_dist.runtime.store.files import Damaged
from psa_dist.runtime.store.shelf import Results, Shelf

MOST_SECONDS = 1.0  # after which a batch hands back the jobs that it has not begun
_LOOK_SECONDS = 0.1

_reserved: Counter[tuple[str, str]] = Counter()  # the bytes that batches hold, by runner and worker
_released = threading.Condition()


class Batch(NamedTuple):
    jobs: list[Job]
    memory: int  # the bytes that each of the jobs may use
    room: int  # the bytes that all of this runner's batches may use on one worker
    runner: str
    shelf: Shelf | None  # None if the client stores the results, or nobody

    def name(self) -> str:
        return key_of(*(job.key for job in self.jobs))

    def to_store(self, results: list[Any]) -> Results:
        return {
            job.key: result
            for job, result in zip(self.jobs, results, strict=False)
            if job.key is not None and not isinstance(result, Unfinished)
        }


class BatchOutcome(NamedTuple):
    results: list[Any]  # of the first jobs
    seconds: float
    is_stored: bool


def run_batch(function: Callable[[Any], Any], batch: Batch) -> BatchOutcome:
    """The cluster has set the deadline and the means to stop. Whatever ends it, results stay."""
    results: list[Any] = []
    allowance, shelf = running_job.current(), _in_sight(batch.shelf)
    known, started = _stored_before(shelf, batch), time.monotonic()
    try:
        with _memory_for(batch) if allowance.memory is None else nullcontext():
            started = time.monotonic()
            with running_job.allowed(allowance._replace(memory=batch.memory)):
                for job in batch.jobs:
                    running_job.check_stop()
                    now = time.monotonic()
                    if now >= allowance.deadline or (results and now > started + MOST_SECONDS):
                        break
                    results.append(known[job.key] if job.key in known else function(job.argument))
    except Stopped:
        if allowance.memory is not None:  # the job around this batch must stop as well
            raise
    finally:
        seconds = time.monotonic() - started
        is_stored = shelf is not None and _store(shelf, batch, results, known)
    return BatchOutcome(results, seconds, is_stored)


def _in_sight(shelf: Shelf | None) -> Shelf | None:
    """A worker waits out no outage. The client does that, if it is left to store the results."""
    if shelf is not None:
        shelf = replace(shelf, files=replace(shelf.files.without_retries(), anchor=None))
        with suppress(OSError, InputError):
            return shelf if shelf.is_in_sight() else None
    return None


def _stored_before(shelf: Shelf | None, batch: Batch) -> Results:
    """Dask runs a task again if its worker dies, even after the task has stored its results."""
    with suppress(OSError, Damaged):
        return {} if shelf is None else shelf.read(batch.name())
    return {}


def _store(shelf: Shelf, batch: Batch, results: list[Any], known: Results) -> bool:
    with suppress(OSError):
        if (new := batch.to_store(results)).keys() - known.keys():
            shelf.write(batch.name(), known | new)
        return True
    return False


@contextmanager
def _memory_for(batch: Batch) -> Iterator[None]:
    """Wait until the batch fits beside those on the worker's other threads."""
    holder = batch.runner, running_job.current().worker
    with _released:
        while _reserved[holder] + batch.memory > batch.room:
            running_job.check_stop()
            _released.wait(_LOOK_SECONDS)
        _reserved[holder] += batch.memory
    try:
        yield
    finally:
        with _released:
            _reserved[holder] -= batch.memory
            if not _reserved[holder]:
                del _reserved[holder]
            _released.notify_all()
