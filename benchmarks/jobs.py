"""Whole processes, timed from the outside."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    status: int
    output: str


def _has_ended(process):
    with suppress(subprocess.TimeoutExpired):
        process.wait(0.02)
    return process.returncode is not None


def _peak_bytes(pid):
    """Not from getrusage, whose figure a child inherits from its parent."""
    with open(f"/proc/{pid}/status") as status:
        return sum(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def run(*arguments, limit=3600, **environment):
    """`python -m` with these arguments. It is killed after `limit` seconds."""
    command, started = [sys.executable, "-m", *map(str, arguments)], time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=subprocess.DEVNULL, env=os.environ | environment
        )
        peak = 0
        while time.perf_counter() - started < limit and not _has_ended(process):
            peak = max(peak, _peak_bytes(process.pid))
        process.kill()
        process.wait()
        output.seek(0)
        seconds = time.perf_counter() - started
        return Finished(seconds, peak, process.returncode, output.read())


def solve(options, **environment):
    """`psa-dist solve shortest-queue`, and its JSON."""
    words = ["psa_dist", "solve", "shortest-queue", *options.split(), "--format", "json"]
    finished = run(*words, **environment)
    return finished, json.loads(finished.output)


def describe(options, **environment):
    finished, found = solve(options, **environment)
    run, results = found["run"], found["results"]
    worst = max(r["error"] / abs(r["value"]) for r in results if r["value"] > 1e-8 and r["error"])
    return (
        f"{finished.seconds:.1f} s, {finished.peak_bytes / 1e9:.2f} GB, "
        f"{sum(r['converged'] for r in results)} of {len(results)} converged, worst estimate "
        f"{worst:.1e}; order {run['order']}, cap {run['spread_cap']}, {run['words']} words, "
        f"{run['sweep_seconds']:.1f} s of sweeps"
    )
