"""The engine's task graph for a run that is not made: its critical path, and its likely time.

The graph is that of the windows which the engine would submit to a cluster. It includes their wait
for each other: the client submits a window only when the one before the last has ended.
"""

import heapq
from collections import defaultdict
from math import inf
from typing import NamedTuple

from psa_dist.runtime.clusters.base import Worker
from psa_dist.series.engine import pacing
from psa_dist.series.engine.run import Run
from psa_dist.series.engine.window import Window, deal


class Task(NamedTuple):
    node: str | None  # None for the end of a window
    coefficients: int
    needs: dict[int, int]  # earlier tasks, and the bytes that come from each if it is elsewhere


class Machine(NamedTuple):
    threads: int  # of each node
    seconds_per_coefficient: float
    bytes_per_second: float = inf  # into each node
    scheduler_seconds: float = 0.0  # for each task, one task at a time


def routes_of(recursion, order):
    return {shard: recursion.build(shard, order).routes for shard in recursion.live(order)}


def tasks_of(recursion, routes, order, nodes, threads):
    run, pace = Run(recursion, lambda run: None), pacing.Pace()
    run.goal, run.routes = order, routes
    pace.learn(False, nodes * threads, 1.0)
    workers = {str(node): Worker(threads, 0, 0) for node in range(nodes)}
    tasks, holders, ends = [], {}, []
    while run.submitted < order:
        stop = order - pace.left_after([run], inf, False, True)
        deal([window := Window(run, stop, None)], workers)
        blocks, first = window._blocks(nodes * threads, True), len(tasks)
        for block in blocks:
            needs = {first + n: _bytes(run, blocks[n], block) for n in block.needs}
            for m, shard in block.steps:
                if m == window.start:
                    needs[holders[shard]] = 8 * run.settings.words * recursion.length(shard, m)
            count = sum(recursion.length(s, m) for m, s in block.steps if m > window.start)
            tasks.append(Task(block.worker, count, needs | dict.fromkeys(ends[-2:-1], 0)))
        for place, block in enumerate(blocks, first):
            holders |= {shard: place for m, shard in block.steps if m == stop}
        ends.append(len(tasks))
        tasks.append(Task(None, 0, dict.fromkeys(holders.values(), 0)))
        run.submitted = stop
    return tasks


def _bytes(run, sender, reader):
    return sum(
        run.routes[shard][m - sent_in].get(other, 0)
        for sent_in, shard in sender.steps
        for m, other in reader.steps
        if m - sent_in in (0, 1)
    )


def parallelism(tasks):
    """The work over the critical path, both in coefficients."""
    ends = []
    for task in tasks:
        ends.append(task.coefficients + max((ends[need] for need in task.needs), default=0))
    return sum(task.coefficients for task in tasks) / max(ends)


def seconds_on(tasks, machine):
    """Each task waits for its inputs, the scheduler, the network and a thread, in that order."""
    readers, waiting = defaultdict(list), [len(task.needs) for task in tasks]
    for place, task in enumerate(tasks):
        for need in task.needs:
            readers[need].append(place)
    threads, links = defaultdict(lambda: [0.0] * machine.threads), defaultdict(float)
    ready, ends, scheduler = [(0.0, p) for p, count in enumerate(waiting) if not count], {}, 0.0
    while ready:
        time, place = heapq.heappop(ready)
        if (task := tasks[place]).node is not None:
            sent = [n for need, n in task.needs.items() if n and tasks[need].node != task.node]
            # A task of its own cuts out the halo for each other node.
            time = scheduler = max(time, scheduler) + machine.scheduler_seconds * (1 + len(sent))
            if sent:
                start = max(time, links[task.node])
                time = links[task.node] = start + sum(sent) / machine.bytes_per_second
            time = max(time, heapq.heappop(threads[task.node]))
            time += task.coefficients * machine.seconds_per_coefficient
            heapq.heappush(threads[task.node], time)
        ends[place] = time
        for reader in readers[place]:
            waiting[reader] -= 1
            if not waiting[reader]:
                heapq.heappush(ready, (max(ends[need] for need in tasks[reader].needs), reader))
    return max(ends.values())


def efficiency(tasks, nodes, machine):
    work = sum(task.coefficients for task in tasks) * machine.seconds_per_coefficient
    return work / (nodes * machine.threads) / seconds_on(tasks, machine)
