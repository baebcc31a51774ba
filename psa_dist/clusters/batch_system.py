"""Workers from Slurm or PBS through dask-jobqueue, replaced when their jobs end."""

import getpass
import logging
import re
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from psa_dist.clusters import cluster_file
from psa_dist.errors import InputError
from psa_dist.signals import uninterrupted

QUERY_SECONDS = (2.0, 30.0)  # between questions to the batch system: at first, and at most
GATHER_SECONDS = 10.0  # to wait for the other workers, once the first has come
STILLBORN_PER_JOB = 2  # jobs that may end before any worker has come

log = logging.getLogger("psa_dist")


@contextmanager
def start(file: Path) -> Iterator[Any]:
    """A client with at least one worker. All jobs are cancelled afterwards."""
    from distributed import Client

    spec = cluster_file.read(file)
    with ExitStack() as stack:
        try:
            cluster = spec.cluster_class(**spec.options)
            stack.callback(_close, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            jobs = _Jobs(cluster, client, spec.kind)
            jobs.submit(spec.jobs)
        except (OSError, RuntimeError, ValueError, TypeError) as error:
            # A failed submission's message ends with what the batch system said.
            reason = " ".join(str(error).rpartition("stderr:")[2].split())
            raise InputError(
                f"{file}: could not start the {spec.kind} jobs ({reason:.200}); correct the file, "
                "and run this where jobs can be submitted"
            ) from None
        stack.enter_context(jobs.replacing())
        _wait_for_workers(client, jobs, spec.jobs, file)
        yield client


class _Jobs:
    """dask-jobqueue replaces no job by itself, and never learns of one that dies in the queue."""

    def __init__(self, cluster: Any, client: Any, kind: str) -> None:
        self.replaced = 0
        self._cluster, self._client, self._kind = cluster, client, kind

    def submit(self, count: int, instead_of: tuple[str, ...] = ()) -> None:
        for _ in range(count):
            self._cluster.worker_spec.update(self._cluster.new_worker_spec())
        self._cluster.sync(self._cluster.scale_down, instead_of)  # which also starts the new ones

    def idle(self) -> list[str]:
        """The names of the jobs that have no worker connected."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        names = {str(worker["name"]) for worker in workers}
        names |= {name.rpartition("-")[0] for name in names}  # several workers to a job
        return [name for name in list(self._cluster.worker_spec) if name not in names]

    @contextmanager
    def replacing(self) -> Iterator[None]:
        ended = threading.Event()
        thread = threading.Thread(target=self._watch, args=(ended,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _watch(self, ended: threading.Event) -> None:
        pause = QUERY_SECONDS[0]
        while not ended.wait(pause):
            try:
                idle = self.idle()
                pause = min(1.5 * pause, QUERY_SECONDS[1]) if idle else QUERY_SECONDS[0]
                self._replace_ended(idle)
            except (OSError, RuntimeError, ValueError, subprocess.SubprocessError) as error:
                log.warning("Could not check or replace the jobs: %s", " ".join(str(error).split()))

    def _replace_ended(self, idle: list[str]) -> None:
        alive = queued_jobs(self._kind) if idle else set()
        jobs = {name: self._cluster.workers.get(name) for name in idle}
        ended = tuple(name for name, job in jobs.items() if not job or job.job_id not in alive)
        if ended:
            log.warning("Replacing %d worker job(s) that ended.", len(ended))
            self.replaced += len(ended)
            self.submit(len(ended), instead_of=ended)


def queued_jobs(kind: str) -> set[str]:
    """The numbers of this user's jobs that wait or run."""
    command = ["squeue", "-h", "-o", "%i %t -"] if kind == "slurm" else ["qstat"]
    command += ["-u", getpass.getuser()]
    listing = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    rows = re.findall(r"^(\d+).* (\S+) +\S+ *$", listing, re.MULTILINE)
    return {number for number, state in rows if state not in ("C", "F", "CG")}


def _wait_for_workers(client: Any, jobs: _Jobs, count: int, file: Path) -> None:
    log.warning("Submitted %d job(s); waiting for the first worker.", count)
    while not client.nthreads():
        if jobs.replaced >= STILLBORN_PER_JOB * count:
            raise InputError(
                f"{file}: the jobs end before their workers connect; read their logs, and check "
                "interface and job_script_prologue"
            )
        time.sleep(0.2)
    deadline = time.monotonic() + GATHER_SECONDS
    while jobs.idle() and time.monotonic() < deadline:
        time.sleep(0.2)


def _close(cluster: Any) -> None:
    with uninterrupted(), suppress(AssertionError, OSError):  # as after a failed submission
        cluster.close()
