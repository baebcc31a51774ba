"""How a large solve behaves on a cluster that it shares.

A second process is the other client. It solves ten queues again and again, first alone.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from distributed import Client

import psa_dist as psa
from benchmarks.meter import exact_lattice, processes
from psa_dist.series.engine.engine import Engine


def small_solves(address, seconds):
    """When each solve began, and how long it took."""
    with Client(address) as client:
        found, ends = [], time.time() + seconds
        while (started := time.time()) < ends:
            psa.solve(psa.ShortestQueue(queues=10), 0.9, method="series", client=client)
            found.append((started, time.time() - started))
        return found


def report(order):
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
    return (
        f"Dask accounts for {lattice / 16 / recursion.states(order):.0%} of a hyperplane, as "
        f"results include their halo. Beside that solve, another client's solve of {alone:.1f} s "
        f"takes {np.median(times) / alone:.1f} times as long as alone, and "
        f"{max(times) / alone:.1f} times at worst."
    )
