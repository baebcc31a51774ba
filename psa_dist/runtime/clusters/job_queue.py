"""Slurm's and PBS's own commands: submitting, listing and cancelling jobs."""

import getpass
import re
import subprocess
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

SUBMIT = {"slurm": ["sbatch", "--parsable"], "pbs": ["qsub"]}
# Without --all, squeue leaves out the jobs in hidden partitions.
_SQUEUE = ["squeue", "--all", "--noheader", "--format"]
LIST = {"slurm": [*_SQUEUE, "%i %t -"], "pbs": ["qstat"]}
CANCEL = {"slurm": ["scancel"], "pbs": ["qdel"]}
ENDED = ("C", "F", "CG")
TIMEOUT = 120.0
# The whole line that names a new job. Some sites print a banner around it, or drop --parsable.
_NEW_JOB = {
    "slurm": r"(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?",
    "pbs": r"(\d+)(?:\.[\w.-]+)?()",
}


class QueuedJob(NamedTuple):
    number: str
    cluster: str = ""  # another of the site's Slurm clusters, if the script has asked for one


def submit(kind: str, script: str) -> QueuedJob:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "worker.sh")).write_text(script)
        answer = _run(*SUBMIT[kind], str(file))
    lines = (re.fullmatch(_NEW_JOB[kind], line.strip()) for line in answer.splitlines())
    named = {QueuedJob(line[1], line[2] or "") for line in lines if line}
    if len(named) != 1:
        named = _slurm_jobs_of(file, named) if kind == "slurm" else named & queued(kind)
    if len(named) != 1:
        raise RuntimeError(
            f"{SUBMIT[kind][0]} named no single job, so cancel any that it has queued: {answer!r}"
        )
    return named.pop()


def queued(kind: str, clusters: Iterable[str] = ("",)) -> set[QueuedJob]:
    """This user's jobs that wait or run on these clusters."""
    jobs = set()
    for cluster in clusters:
        rows = re.findall(r"^(\d+).* (\S+) +\S+ *$", _list(LIST[kind], cluster), re.MULTILINE)
        jobs |= {QueuedJob(number, cluster) for number, state in rows if state not in ENDED}
    return jobs


def cancel(kind: str, jobs: Iterable[QueuedJob]) -> None:
    def cancel_one(job: QueuedJob) -> None:
        with suppress(OSError, RuntimeError):  # as when the job has just ended
            _run(*CANCEL[kind], *_on(job.cluster), job.number)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(cancel_one, jobs))


def _slurm_jobs_of(script: Path, named: set[QueuedJob]) -> set[QueuedJob]:
    """Slurm lists each job's script, and no other job has had this temporary file."""
    row = re.compile(rf"^(\d+) {re.escape(str(script))} *$", re.MULTILINE)
    return {
        QueuedJob(number, cluster)
        for cluster in {job.cluster for job in named} | {""}
        for number in row.findall(_list([*_SQUEUE, "%i %o"], cluster))
    }


def _list(command: list[str], cluster: str) -> str:
    return _run(*command, *_on(cluster), "-u", getpass.getuser())


def _on(cluster: str) -> list[str]:
    return ["--clusters", cluster] if cluster else []


def _run(*command: str) -> str:
    try:
        # In a group of its own, or Ctrl-C could end a submission whose job then stays.
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=TIMEOUT, process_group=0
        )
    except subprocess.TimeoutExpired:
        raise RuntimeError(f"{command[0]} gave no answer in {TIMEOUT:g} s") from None
    if done.returncode:
        raise RuntimeError(done.stderr or f"{command[0]} ended with status {done.returncode}")
    return done.stdout
