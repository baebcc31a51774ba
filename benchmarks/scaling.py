"""The engine beside the bare kernel, on one and two threads and worker processes.

Times include building the shards, and leave out compilation and starting the workers.
"""

import multiprocessing
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import numpy as np

from benchmarks import jobs, page, sharing
from benchmarks.meter import deployed_settings, exact_lattice, peak_memory, processes
from psa_dist.series.engine.engine import Engine
from psa_dist.series.sweeps.serial import sweep_serially

QUEUES, ORDER, ROUNDS = 30, 240, 2
BARE, TWO_BARE = "The bare kernel, without Dask", "Two bare kernels side by side, for each sweep"
WAYS = {  # the options, and the way to compare with
    "1 thread": ({"threads": 1}, BARE),
    "2 threads": ({"threads": 2}, "1 thread"),
    "1 worker process": ({"workers": 1}, BARE),
    "The same, with checkpoints": ({"workers": 1, "has_store": True}, BARE),
    "2 worker processes": ({"workers": 2}, "1 worker process"),
    "The same, with `deploy/dask.yaml`": (
        {"workers": 2, "settings": deployed_settings},
        "1 worker process",
    ),
}


def on_engine(recursion, order, threads=None, workers=0, has_store=False, settings=nullcontext):
    """The sums, the seconds, and the peak bytes of any worker processes together."""
    with settings(), processes(workers) as client, tempfile.TemporaryDirectory() as store:
        options = {"model": {}, "client": client, "workers": threads}
        client.run(recursion.compile) if client else recursion.compile()
        started = time.perf_counter()
        with Engine(**options, store=store if has_store else None) as engine:
            engine.advance([run := engine.run(recursion)], order)
        return run.sums, time.perf_counter() - started, client and sum(peak_memory(client))


def bare(recursion, order):
    recursion.compile()
    started = time.perf_counter()
    return sweep_serially(recursion, order), time.perf_counter() - started


def side_by_side(recursion, order):
    """What two cores give on this machine: the seconds per sweep, if each does one of its own."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        runs = [pool.submit(bare, recursion, order) for _ in range(2)]
        return 1 / sum(1 / run.result()[1] for run in runs)


def report():
    """All must give the same bits. A ratio is taken within a round, as the speed drifts."""
    recursion, seconds, peaks = exact_lattice(QUEUES), defaultdict(list), {}
    for _ in range(ROUNDS):
        seconds[TWO_BARE].append(side_by_side(recursion, ORDER))
        expected, taken = bare(recursion, ORDER)
        seconds[BARE].append(taken)
        for name, (options, _) in WAYS.items():
            sums, taken, peaks[name] = on_engine(recursion, ORDER, **options)
            assert np.array_equal(sums, expected), name
            seconds[name].append(taken)
    yield page.head("Run", "Time", "Ratio in each round", "Workers' peak memory")
    yield page.row(BARE, page.seconds(np.median(seconds[BARE])), "", "")
    for name, (_, other) in ({TWO_BARE: ({}, BARE)} | WAYS).items():
        ratios = np.divide(seconds[name], seconds[other])
        is_slower = other == BARE and name != TWO_BARE
        each = " and ".join(f"{ratio:.2f}" for ratio in (ratios if is_slower else 1 / ratios))
        words = "times as long as bare" if is_slower else "times as fast as one"
        memory = page.gigabytes(peaks[name]) if peaks.get(name) else ""
        yield page.row(name, page.seconds(np.median(seconds[name])), f"{each} {words}", memory)
    yield f"\n{sharing.report(ORDER)}"


def growth():
    states, figures = exact_lattice(QUEUES).states, []
    exact = f"--queues {QUEUES} --load 0.5 --spread-cap none --workers 1 --order"
    idle = min(jobs.solve(f"{exact} 60")[0].peak_bytes for _ in range(2))  # the first may compile
    for order in (210, 270, 210):  # the short runs see the long one's drift in speed
        finished, found = jobs.solve(f"{exact} {order}")
        each = found["run"]["sweep_seconds"] / found["run"]["coefficients"] * 1e9
        figures.append((each, (finished.peak_bytes - idle) / states(order)))
    high, low = figures.pop(1), np.mean(figures, axis=0)
    yield (
        f"On one thread, order 210 takes {low[0]:.1f} ns a coefficient and {low[1]:.0f} bytes a "
        f"state, and order 270 takes {high[0]:.1f} ns and {high[1]:.0f} bytes."
    )
