"""How a large solve behaves on a cluster that it shares: python -m benchmarks.sharing [--order M]

A second process is the other client. It solves ten queues again and again, first alone.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from distributed import Client

import psa_dist as psa
from benchmarks.meter import processes
from benchmarks.scaling import exact_lattice
from psa_dist.engine.engine import Engine


def small_solves(address, seconds):
    """When each solve began, and how long it took."""
    with Client(address) as client:
        found, ends = [], time.time() + seconds
        while (started := time.time()) < ends:
            psa.solve(psa.ShortestQueue(queues=10), 0.9, method="series", client=client)
            found.append((started, time.time() - started))
        return found


def accounted(client):
    """The bytes that Dask knows of, on all workers."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return sum(worker["metrics"]["managed_bytes"] for worker in workers)


def report(order=240):
    recursion, spawn = exact_lattice(30), multiprocessing.get_context("spawn")
    with processes(2) as client, ProcessPoolExecutor(1, spawn) as other:
        address = client.scheduler.address
        client.run(recursion.compile)
        other.submit(small_solves, address, 1).result()
        alone = np.median([taken for _, taken in other.submit(small_solves, address, 4).result()])
        with Engine(model={}, client=client) as engine:
            engine.advance([run := engine.run(recursion)], order - 25)
            beside = other.submit(small_solves, address, 15)
            engine.advance([run], order)
            ended = time.time()
            times = [taken for started, taken in beside.result() if started + taken < ended]
            keys = {future.key for future in run.held.values()}
            lattice = sum(client.nbytes(list(keys), summary=False).values())
            hyperplane = 16 * recursion.states(order)
            yield (
                f"Dask accounts for {lattice / hyperplane:.0%} of a hyperplane in its shards, and "
                f"{accounted(client) / hyperplane:.0%} with their tables"
            )
    yield (
        f"a small solve: {alone:.2f} s alone; beside it {np.median(times) / alone:.1f} times that, "
        f"and {max(times) / alone:.1f} at worst, in {len(times)} solves"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=240)
    print(*report(parser.parse_args().order), sep="\n")
