"""Slurm's and PBS's own commands: submitting, listing and cancelling jobs."""

import getpass
import re
import subprocess
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

SUBMIT = {"slurm": ["sbatch"], "pbs": ["qsub"]}
# Without --all, squeue leaves out the jobs in hidden partitions.
LIST = {"slurm": ["squeue", "--all", "--noheader", "--format", "%i %t -"], "pbs": ["qstat"]}
CANCEL = {"slurm": ["scancel"], "pbs": ["qdel"]}
ENDED = ("C", "F", "CG")
TIMEOUT = 120.0


def submit(kind: str, script: str) -> str:
    """The new job's number."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "worker.sh")).write_text(script)
        answer = _run(*SUBMIT[kind], str(file))
    if (number := re.search(r"\d+", answer)) is None:
        raise RuntimeError(f"{SUBMIT[kind][0]} gave no job number, but {answer!r}")
    return number[0]


def queued(kind: str) -> set[str]:
    """The numbers of this user's jobs that wait or run."""
    listing = _run(*LIST[kind], "-u", getpass.getuser())
    rows = re.findall(r"^(\d+).* (\S+) +\S+ *$", listing, re.MULTILINE)
    return {number for number, state in rows if state not in ENDED}


def cancel(kind: str, numbers: Iterable[str]) -> None:
    def cancel_one(number: str) -> None:
        with suppress(OSError, RuntimeError):  # as when the job has just ended
            _run(*CANCEL[kind], number)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(cancel_one, numbers))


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
