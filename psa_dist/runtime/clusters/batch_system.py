"""Workers from Slurm or PBS, replaced when their jobs end.

dask-jobqueue runs the scheduler and writes the job script. The jobs are submitted here, since it
replaces none by itself, never learns of one that dies in the queue, and hides their numbers.
"""

import itertools
import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from psa_dist.errors import InputError
from psa_dist.runtime.clusters import cluster_file, job_queue
from psa_dist.runtime.signals import uninterrupted

QUERY_SECONDS = (2.0, 30.0)  # between questions to the batch system: at first, and at most
GATHER_SECONDS = 10.0  # to wait for the other workers, once the first has come
STILLBORN_PER_JOB = 2  # jobs that may end before any worker has come

log = logging.getLogger("psa_dist")


@contextmanager
def start(file: Path, deadline: float | None = None) -> Iterator[Any]:
    """A client with a worker, or with none at the `time.monotonic()` deadline.

    All jobs are cancelled afterwards.
    """
    from distributed import Client

    spec, end = cluster_file.read(file), math.inf if deadline is None else deadline
    with ExitStack() as stack:
        try:
            cluster = spec.cluster_class(**spec.options)
            stack.callback(_close, cluster)
            jobs = _Jobs(spec.kind, cluster.job_script(), spec.jobs)
            stack.callback(jobs.cancel)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            jobs.fill(end)
        except (OSError, RuntimeError, ValueError, TypeError, ImportError) as error:
            raise InputError(
                f"{file}: could not start the {spec.kind} jobs ({_line(error):.200}); correct the "
                "file, and run this where jobs can be submitted"
            ) from None
        stack.enter_context(jobs.replacing(client))
        _wait_for_workers(client, jobs, file, end)
        yield client


class _Jobs:
    """Keeps `count` jobs in the queue. Each gives its workers a name of their own."""

    def __init__(self, kind: str, script: str, count: int) -> None:
        self.count, self.ended = count, 0
        self._kind, self._script = kind, script
        self._numbers: dict[str, job_queue.QueuedJob] = {}  # by the workers' name
        self._names = (f"job{number}" for number in itertools.count())
        self._submitting, self._stopped = threading.Lock(), threading.Event()

    def fill(self, deadline: float = math.inf) -> None:
        while len(self._numbers) < self.count and time.monotonic() < deadline:
            with uninterrupted(), self._submitting:  # so that no job is left unknown
                if self._stopped.is_set():
                    return
                name = next(self._names)
                script = self._script.replace(cluster_file.WORKER_NAME, name)
                self._numbers[name] = job_queue.submit(self._kind, script)

    def cancel(self) -> None:
        self._stopped.set()
        with uninterrupted(), self._submitting:
            job_queue.cancel(self._kind, list(self._numbers.values()))

    def idle(self, client: Any) -> list[str]:
        """The names of the jobs that have no worker connected."""
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        names = {str(worker["name"]).partition("-")[0] for worker in workers}  # as in job0-1
        return [name for name in list(self._numbers) if name not in names]

    @contextmanager
    def replacing(self, client: Any) -> Iterator[None]:
        """The thread is not waited for, since the batch system may be slow to answer it."""
        threading.Thread(target=self._watch, args=(client,), daemon=True).start()
        try:
            yield
        finally:
            self._stopped.set()

    def _watch(self, client: Any) -> None:
        pause = QUERY_SECONDS[0]
        while not self._stopped.wait(pause):
            pause = min(1.5 * pause, QUERY_SECONDS[1])
            try:
                if idle := self.idle(client):
                    self._forget_ended(idle)
                elif len(self._numbers) == self.count:
                    pause = QUERY_SECONDS[0]
                self.fill()
            except Exception as error:  # a closing client raises errors of many kinds
                if not self._stopped.is_set():
                    log.warning("Could not check or replace the jobs: %s", _line(error))

    def _forget_ended(self, idle: list[str]) -> None:
        alive = job_queue.queued(self._kind, {self._numbers[name].cluster for name in idle})
        ended = [name for name in idle if self._numbers[name] not in alive]
        with self._submitting:
            if ended and not self._stopped.is_set():
                log.warning("Replacing %d worker job(s) that ended.", len(ended))
                self.ended += len(ended)
                # In case one was only missing from the list.
                job_queue.cancel(self._kind, [self._numbers.pop(name) for name in ended])


def _wait_for_workers(client: Any, jobs: _Jobs, file: Path, deadline: float) -> None:
    if time.monotonic() < deadline:
        log.warning("Submitted %d job(s); waiting for the first worker.", jobs.count)
    while not client.nthreads() and time.monotonic() < deadline:
        if jobs.ended >= STILLBORN_PER_JOB * jobs.count:
            raise InputError(
                f"{file}: the jobs end before their workers connect; read their logs, and check "
                "interface and job_script_prologue"
            )
        time.sleep(0.2)
    now = time.monotonic()
    gathered = now + min(GATHER_SECONDS, (deadline - now) / 2)  # which leaves time to solve
    while jobs.idle(client) and time.monotonic() < gathered:
        time.sleep(0.2)


def _close(cluster: Any) -> None:
    with uninterrupted(), suppress(OSError):
        cluster.close()


def _line(error: Exception) -> str:
    return " ".join(str(error).split())
