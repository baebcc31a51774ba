"""Real processes for the cluster tests: the command line, schedulers and workers."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from psa_dist.series.engine.stored_run import read_solution

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
LOOPBACK = "127.0.0.1"
# The exact lattice in about ten shards. A disturbed solve starts from a store at hyperplane BEGUN.
BEGUN, MIDWAY, ORDER = 150, 153, 162
EXACT = "shortest-queue --queues 30 --load 0.5 --measure mean_wait --rtol 0.01 --spread-cap none"
EXACT += f" --order {ORDER} --shard-states 200000"
ADAPTIVE = "shortest-queue --queues 12 --load 0.9 --rtol 1e-6 --shard-states 50000"


def need(*tools, root=False):
    if missing := [tool for tool in tools if not shutil.which(tool, path=environment()["PATH"])]:
        pytest.skip(f"needs {', '.join(missing)}")
    if root and os.geteuid():
        pytest.skip("needs root")


def environment(**more):
    """Without the user's own Dask, AWS or Slurm settings, which could lead off this machine."""
    own = {k: v for k, v in os.environ.items() if not k.startswith(("DASK_", "AWS_", "SLURM_"))}
    return {**own, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", **more}


def install_python(version, prefix, *packages):
    """The interpreter of another Python version, with these packages."""
    need("micromamba")
    create = ["micromamba", "create", "-qy", "--override-channels", "--channel", "conda-forge"]
    subprocess.run([*create, "--prefix", prefix, f"python={version}", "pip"], check=True)
    python = prefix / "bin/python"
    subprocess.run([python, "-m", "pip", "install", "-q", "--no-compile", *packages], check=True)
    return python


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)
    return found


def checkpoint(store):
    """The last hyperplane that counts, or -1."""
    with suppress(OSError):
        return max(
            (int(p.parent.name) for p in store.glob("runs/*/lattice/*/zarr.json")), default=-1
        )
    return -1


def streaming_limit():
    """A --max-memory under which one thread streams the last hyperplanes of EXACT."""
    # In a process of its own, as the figure allows for numba wherever that is loaded.
    plan = [BIN / "psa-dist", "plan", *EXACT.split(), "--order", str(BEGUN + 1), "--workers", "1"]
    return json.loads(subprocess.check_output([*plan, "--format", "json"]))["memory"]


def outcome(output, store):
    """All that must not depend on how a solve was run."""
    series = {settings: sums.tobytes() for settings, sums in read_solution(store)[2].items()}
    return json.loads(output)["results"], series


class Process(subprocess.Popen):
    """In a group of its own, with its output in files."""

    def __init__(self, command, stem, env, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            options |= {"stdout": out, "stderr": err, "cwd": stem.parent, "process_group": 0}
            super().__init__(list(map(str, command)), env=env, **options)

    @property
    def output(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()

    def finish(self, status=0):
        assert self.wait(180) == status, self.log
        return self.output

    def kill_group(self):
        if self.poll() is None:
            os.killpg(self.pid, signal.SIGKILL)
            self.wait()

    @contextmanager
    def stopped_midway(self, store):
        """Hold a solve still in mid-sweep, so that a fault cannot come too late."""
        wait_until(lambda: checkpoint(store) >= MIDWAY or self.poll() is not None)
        assert self.poll() is None, self.log
        self.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.send_signal(signal.SIGCONT)


class Lab:
    """Starts processes in one folder, and ends them all."""

    def __init__(self, folder):
        self.folder, self.store = folder, folder / "run.zarr"
        self.every = "1h"
        self.scheduler_file = folder / "scheduler.json"
        self.env = environment(TMPDIR=str(folder))
        self._processes = []

    def start(self, *command, **options):
        stem = self.folder / f"process-{len(self._processes)}"
        self._processes.append(Process(command, stem, options.pop("env", self.env), **options))
        return self._processes[-1]

    def run(self, *command):
        return self.start(*command).finish()

    def solve(self, *more, job=EXACT, inside=(), **options):
        return self.start(*inside, "psa-dist", "solve", *self.arguments(*more, job=job), **options)

    def arguments(self, *more, job=EXACT):
        stored = ("--store", self.store, "--checkpoint-every", self.every) if self.store else ()
        return [*job.split(), "--format", "json", *stored, *more]

    def take_up(self, begun):
        """Start from a copy of this store, with a checkpoint after every hyperplane."""
        shutil.copytree(begun, self.store)
        self.every = "0.001s"

    def outcome(self, solve):
        return outcome(solve.finish(), self.store)

    def scheduler(self, *more, host=LOOPBACK, inside=()):
        self.scheduler_file.unlink(missing_ok=True)
        process = self._dask("scheduler", "--port", 0, *more, host=host, inside=inside)
        wait_until(self.scheduler_file.exists)
        return process

    def worker(self, *more, host=LOOPBACK, inside=()):
        more = ("--nthreads", 1, "--no-nanny", *more)
        process = self._dask("worker", *more, host=host, inside=inside)
        wait_until(lambda: "Registered to" in process.log)
        return process

    def close(self):
        for process in self._processes:
            process.kill_group()

    def _dask(self, role, *more, host, inside):
        where = "--host", host, "--dashboard-address", f"{host}:0", "--no-dashboard"
        return self.start(
            *inside, "dask", role, "--scheduler-file", self.scheduler_file, *where, *more
        )
