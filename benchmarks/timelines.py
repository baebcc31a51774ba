"""Timelines: a call centre's week, a day of shortest queues, and a rush beside other tools."""

import json
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks import jobs, page

CENTRE = "common-queue --column arrivals=Calls --column service_time=AHT:s --patience 90s"
SERVICE_LEVEL = "service_level:20s"
# Queues, the tolerance, and the length of a rush in services. The other tools need limits on the
# longest queue and the spread, and get about the tightest that meet the tolerance.
RUSHES = ((10, 1e-4, 60, 17, 5), (30, 1e-3, 30, 7, 3), (30, 1e-4, 60, 13, 4))
PEAK = 1.1


def day_loads():
    """48 half-hours, from 0.3 at night to the peak, with seven hours above 1."""
    loads = 0.7 - 0.4 * np.cos(2 * np.pi * (np.arange(48) + 0.5) / 48)
    return (loads * PEAK / loads.max()).tolist()


def write_weeks(path, weeks):
    """Half-hours with 40 to 170 agents, 105 on average. Each has its own handle time."""
    random, lines = np.random.default_rng(24), ["Time,Calls,AHT,Agents"]
    for k, load in enumerate(day_loads() * 7 * weeks):
        calls, handle_time = random.poisson(1100 * load), random.integers(220, 261)
        agents = round(140 * load + 7)
        lines.append(
            f"{datetime(2025, 1, 6) + k * timedelta(minutes=30)},{calls},{handle_time},{agents}"
        )
    path.write_text("\n".join(lines))
    return f"{CENTRE} --table {path} --interval 30min"


def timeline(options, *more):
    """`psa-dist timeline`, and each interval's first result."""
    finished = jobs.run("psa_dist", "timeline", *options.split(), *more, "--format", "json")
    results = [point["results"][0] for point in json.loads(finished.output)["points"]]
    return finished, results


def shortest_queues(queues, rtol, loads, interval="30min"):
    options = f"shortest-queue --queues {queues} --service-time 4min --interval {interval}"
    return timeline(f"{options} --measure mean_wait --rtol {rtol} --load", *loads)


def _row(title, run, tenth=None):
    finished, results = run
    methods = " and ".join(sorted({result["method"] for result in results}))
    converged = f"{sum(result['converged'] for result in results)} of {len(results)}"
    time, memory = page.seconds(finished.seconds), page.gigabytes(finished.peak_bytes)
    if tenth:
        time += f" ({finished.seconds / tenth[0].seconds:.1f} times)"
        memory += f" ({finished.peak_bytes / tenth[0].peak_bytes:.2f} times)"
    return page.row(title, time, memory, methods, converged)


def report():
    yield page.head("Work", "Time", "Memory", "Method", "Converged")
    with tempfile.TemporaryDirectory() as folder:
        week, weeks = (write_weeks(Path(folder, f"{n}.csv"), n) for n in (1, 10))
        given = f"--column servers=Agents --measure {SERVICE_LEVEL}"
        yield _row("A call centre's week: the service level", one := timeline(f"{week} {given}"))
        yield _row("The same for ten weeks", timeline(f"{weeks} {given}"), one)
        staffed = timeline(week, "--target", f"{SERVICE_LEVEL} >= 80%")
        yield _row("The week's staffing for 80% in 20 s", staffed)
    yield _row(
        "A day of 30 shortest queues: the mean wait to 1e-3", shortest_queues(30, 1e-3, day_loads())
    )
    yield _row("A day of 10 shortest queues, to 1e-4", shortest_queues(10, 1e-4, day_loads()))


def beside_peers():
    yield page.head(
        "Queues, services, tolerance",
        "Tool",
        "Longest, spread",
        "Time",
        "Relative error",
        "Times ours",
    )
    for queues, rtol, length, *limits in RUSHES:
        title, rush = f"{queues}, {length}, {jobs.power(rtol)}", ([PEAK], f"{4 * length}min")
        exact = shortest_queues(queues, rtol / 10, *rush)[1][0]["value"] / 4
        ours, (result,) = shortest_queues(queues, rtol, *rush)
        error = jobs.power(abs(result["value"] / 4 / exact - 1))
        yield page.row(title, "psa-dist", "", page.seconds(ours.seconds), error, "")
        for tool, name in (("Storm", "storm"), ("SciPy's `expm_multiply`", "scipy")):
            peer = jobs.run(f"benchmarks.peers.{name}_timeline", queues, *limits, length, PEAK)
            error = abs(float(peer.output.split()[-1]) / exact - 1)
            verdict = jobs.power(error) + ", a miss" * (error > rtol)
            cut, ratio = "{}, {}".format(*limits), f"{peer.seconds / ours.seconds:.1f}"
            yield page.row(title, tool, cut, page.seconds(peer.seconds), verdict, ratio)
