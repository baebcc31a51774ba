"""The engine beside the bare kernel, on one and two threads and worker processes.

    python -m benchmarks.scaling [--queues 30] [--order 240] [--shard-states N] [--rounds 5]

Times include building the shards, and leave out compilation and starting the workers.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import numpy as np

import psa_dist as psa
from benchmarks.meter import deployed_settings, processes
from psa_dist.engine.engine import Engine
from psa_dist.sweeps.recursion import SHARD_STATES, SweepSettings
from psa_dist.sweeps.serial import sweep_serially

SUMS = ("mass", "magnitude", "idle", "idle_customers", "no_wait")
RATIOS = [
    ("bare kernel", "two bare kernels"),
    ("1 thread", "2 threads"),
    ("1 process", "2 processes"),
    ("1 process, dask.yaml", "2 processes, dask.yaml"),
    ("1 process", "bare kernel"),
    ("1 process, checkpoints", "bare kernel"),
]


def exact_lattice(queues, shard_states=SHARD_STATES):
    settings = SweepSettings(SUMS, None, 2, 1.5, shard_states=shard_states)
    return psa.ShortestQueue(queues=queues)._recursion(settings)


def on_engine(recursion, order, threads=None, workers=0, store=None, settings=nullcontext):
    with settings(), processes(workers) as client:
        options = {"model": {}, "client": client, "workers": threads}
        client.run(recursion.compile) if client else recursion.compile()
        started = time.perf_counter()
        with Engine(**options, store=store) as engine:
            engine.advance([run := engine.run(recursion)], order)
        return run.sums, time.perf_counter() - started


def bare(recursion, order):
    recursion.compile()
    started = time.perf_counter()
    return sweep_serially(recursion, order), time.perf_counter() - started


def side_by_side(recursion, order):
    """What two cores give on this machine: the seconds per sweep, if each does one of its own."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        runs = [pool.submit(bare, recursion, order) for _ in range(2)]
        return 1 / sum(1 / run.result()[1] for run in runs)


def measure(queues=30, order=240, shard_states=SHARD_STATES, rounds=3):
    """Seconds for each way to run, in each round. All must give the same bits."""
    recursion = exact_lattice(queues, shard_states)
    seconds = defaultdict(list)
    for _ in range(rounds):
        seconds["two bare kernels"].append(side_by_side(recursion, order))
        expected, taken = bare(recursion, order)
        seconds["bare kernel"].append(taken)
        with tempfile.TemporaryDirectory() as store:
            for name, options in {
                "1 process, checkpoints": {"workers": 1, "store": store},
                "1 process": {"workers": 1},
                "2 processes": {"workers": 2},
                "1 process, dask.yaml": {"workers": 1, "settings": deployed_settings},
                "2 processes, dask.yaml": {"workers": 2, "settings": deployed_settings},
                "1 thread": {"threads": 1},
                "2 threads": {"threads": 2},
            }.items():
                sums, taken = on_engine(recursion, order, **options)
                assert np.array_equal(sums, expected), name
                seconds[name].append(taken)
    return seconds


def report(seconds):
    """Medians, and the range. A ratio is taken within each round, as the machine's speed drifts."""
    ratios = {f"{a} / {b}": np.divide(seconds[a], seconds[b]) for a, b in RATIOS}
    for name, each in (seconds | ratios).items():
        yield f"{name}: {np.median(each):.2f} ({min(each):.2f} to {max(each):.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queues", type=int, default=30)
    parser.add_argument("--order", type=int, default=240)
    parser.add_argument("--shard-states", type=int, default=SHARD_STATES)
    parser.add_argument("--rounds", type=int, default=3)
    print(*report(measure(**vars(parser.parse_args()))), sep="\n")


if __name__ == "__main__":
    main()
