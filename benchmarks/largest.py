"""The largest lattice: 30 hosts on two worker processes with a store, killed and resumed.

It needs about 16 GB of memory and 17 GB of disk. Its times feed a calculation for 64 cores.
"""

import multiprocessing
import os
import tempfile
import time
from contextlib import suppress
from math import inf
from pathlib import Path

import psutil

import psa_dist as psa
from benchmarks import page, task_graph
from benchmarks.identical_hosts import thirty_hosts
from benchmarks.meter import deployed_settings, peak_memory, processes
from benchmarks.task_graph import Machine
from psa_dist.series.acceleration.expansion import Expansion, precise
from psa_dist.series.engine.engine import Engine
from psa_dist.series.measure import Ratio

CAP, ORDER = 11, 131  # 520 million states
KILLED_FROM = 112  # the first checkpoint from this order on is the last before the kill
PLANNED_ORDER, LOAD = 150, 0.9  # a thousand million states
LAYOUTS = ((4, 16), (8, 8))  # nodes, and the cores of each


def _sweep(store, checkpoint_every):
    """Returns the sums, and what was measured."""
    recursion = thirty_hosts(CAP)
    with deployed_settings(), processes(2, "13GB") as client:
        client.run(recursion.compile)
        before = sum(client.run(time.process_time).values())
        started, scheduling = time.perf_counter(), time.process_time()
        options = {"client": client, "store": store, "checkpoint_every": checkpoint_every}
        with Engine(model={}, **options) as engine:
            engine.advance([run := engine.run(recursion)], ORDER)
        working = sum(client.run(time.process_time).values()) - before
        tasks = client.run_on_scheduler(
            lambda dask_scheduler: [
                each.state_counts["memory"] for each in dask_scheduler.task_prefixes.values()
            ]
        )
        sent = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
        coefficients = engine.statistics.coefficients
        return run.sums, {
            "seconds": time.perf_counter() - started,
            "resumed_from": engine.statistics.resumed_from,
            "memory": sum(peak_memory(client)),
            "per_coefficient": working / coefficients,
            "sent": sum(sent.values()) / coefficients,
            "per_task": (time.process_time() - scheduling) / sum(tasks),
        }


def _killed_run(store):
    """Kills the client, the scheduler and the workers at once. Returns its seconds."""
    process = multiprocessing.get_context("spawn").Process(target=_sweep, args=(store, 10.0))
    started = time.perf_counter()
    process.start()
    while process.is_alive() and not any(
        int(path.parent.name) >= KILLED_FROM
        for path in Path(store).glob("runs/*/lattice/*/zarr.json")
    ):
        time.sleep(0.5)
    time.sleep(2)  # into the next window
    parent = psutil.Process(process.pid)
    for each in [parent, *parent.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            each.kill()
    process.join()
    return time.perf_counter() - started


def report():
    recursion = thirty_hosts(CAP)
    with tempfile.TemporaryDirectory() as folder:
        first = _killed_run(store := os.path.join(folder, "run.zarr"))
        sums, found = _sweep(store, None)
    with precise(2):
        shape = psa.LoadBalancer(queues=30, choices=2, replacement=True)._shape()
        rest = Expansion(sums, recursion.settings, shape, False).accelerate(
            Ratio("idle_customers", "idle"), LOAD
        )
        mean, error = (LOAD / (1 - LOAD) + float(rest.value)) / 30, rest.error / 30
    yield (
        f"Order {ORDER} at cap {CAP} has {recursion.states(ORDER) / 1e6:.0f} million states. The "
        f"run was killed after {page.seconds(first)}, resumed from order {found['resumed_from']}, "
        f"and took {page.seconds(found['seconds'])} more, with its last checkpoint. The workers' "
        f"peaks added up to {page.gigabytes(found['memory'])}. For each coefficient they took "
        f"{found['per_coefficient'] * 1e9:.0f} ns of CPU time, and sent {found['sent']:.1f} bytes. "
        f"The client and the scheduler took {found['per_task'] * 1e3:.1f} ms a task. "
        f"At load {LOAD} a host holds {mean:.6f} requests, with a series error of {error:.0e}."
    )
    yield from _calculated(recursion, found["per_coefficient"], found["per_task"])


def _calculated(recursion, per_coefficient, per_task):
    states = f"{recursion.states(PLANNED_ORDER) / 1e6:,.0f} million states"
    yield f"\nCalculated from those times, for order {PLANNED_ORDER} with {states}:"
    limits = ("the graph alone", "and 1 GB/s into each node", "and this scheduler")
    yield page.head(
        "64 cores as", "Work over critical path", f"Efficiency: {limits[0]}", *limits[1:]
    )
    routes = task_graph.routes_of(recursion, PLANNED_ORDER)
    for nodes, threads in LAYOUTS:
        tasks = task_graph.tasks_of(recursion, routes, PLANNED_ORDER, nodes, threads)
        machines = (
            Machine(threads, per_coefficient, *limits)
            for limits in ((inf, 0), (1e9, 0), (1e9, per_task))
        )
        shares = (f"{task_graph.efficiency(tasks, nodes, each):.0%}" for each in machines)
        yield page.row(
            f"{nodes} nodes of {threads}", f"{task_graph.parallelism(tasks):.0f}", *shares
        )
