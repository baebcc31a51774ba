"""For the engine's benchmarks: a lattice, clusters on loopback, and peaks of memory and disk."""

import os
import threading
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import dask

import psa_dist as psa
from psa_dist.series.sweeps.recursion import SHARD_STATES, SweepSettings

SUMS = ("mass", "magnitude", "idle", "idle_customers", "no_wait")


def exact_lattice(queues, shard_states=SHARD_STATES):
    settings = SweepSettings(SUMS, None, 2, 1.5, shard_states=shard_states)
    return psa.ShortestQueue(queues=queues)._recursion(settings)


def processes(count, memory_limit="auto"):
    """A context that gives a client with this many single-threaded workers, or None for 0."""
    if not count:
        return nullcontext()
    from distributed import Client

    return Client(
        n_workers=count,
        threads_per_worker=1,
        memory_limit=memory_limit,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        set_as_default=False,
    )


def deployed_settings():
    """A context in which new clusters follow deploy/dask.yaml."""
    deployed = dask.config.collect([Path(__file__).parents[1] / "deploy/dask.yaml"], env={})
    return dask.config.set(dask.config.merge(dask.config.config, deployed))


def peak_memory(client=None):
    """The most bytes that each sweeping process has had resident (Linux)."""

    def peak():
        with open("/proc/self/status") as status:
            return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))

    return list(client.run(peak).values()) if client else [peak()]


def folder_bytes(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += os.path.getsize(os.path.join(parent, name))
    return total


@contextmanager
def disk_samples(folder, every=0.05):
    """A list that fills with the folder's size while the context lasts."""
    samples, ended = [0], threading.Event()

    def sample():
        while not ended.wait(every):
            samples.append(folder_bytes(folder))

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        yield samples
    finally:
        ended.set()
        thread.join()
        samples.append(folder_bytes(folder))
