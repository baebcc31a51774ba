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
        process.wait(0.005)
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


def solve(options, kind="shortest-queue", **environment):
    """`psa-dist solve`, and its JSON."""
    finished = run("psa_dist", "solve", kind, *options.split(), "--format", "json", **environment)
    return finished, json.loads(finished.output)


def how(found):
    """The method of a solve, and whether it missed the tolerance."""
    run, missed = found["run"], sum(not result["converged"] for result in found["results"])
    text = run["method"].capitalize()
    if run["method"] == "series":
        cap = f", cap {run['spread_cap']}" if run["spread_cap"] else ""
        text += f": order {run['order']}{cap}, {run['words']} words"
    text += f": {run['jobs']} jobs" if run["jobs"] else ""
    return text + (f"; **{missed} of {len(found['results'])} miss**" if missed else "")


def power(value):
    return f"{value:.0e}".replace("e-0", "e-")
