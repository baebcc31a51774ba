"""Replays the real task graph on a simulated cluster.

The segments, the placement and the graph are the engine's own. The clock is a model: the kernel's
rate, a cost for each task and message, and a link into and out of each worker. It leaves out
checkpoints, faults, Dask's upkeep and workers that share a link or a memory bus.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from psa_dist.engine.graph import Lane, Stretch
from psa_dist.engine.pacing import Pace, end_of_solo
from psa_dist.engine.run import Run
from psa_dist.engine.segment import Segment
from psa_dist.sweeps.recursion import Recursion

_SLOWEST_SHARE = 0.1  # a segment is replayed once this share of the work has gone unchecked


class Cluster(NamedTuple):
    """The times are fitted to runs on loopback: docs/performance.md."""

    workers: int
    bits_per_second: float = 10e9
    threads: int = 1  # of each worker, each with a core
    client_seconds: float = 0.1e-3  # for each task, to lay out the graph
    task_seconds: float = 0.05e-3  # of the worker's, for each task
    message_seconds: float = 0.5e-3  # of the sender's core and of the receiver's
    seconds_per_byte: float = 0.45e-9  # the same
    latency: float = 0.4e-3
    barrier_seconds: float = 0.07  # between segments

    def handling(self, size: int) -> float:
        """What a message costs each end's core."""
        return self.message_seconds + size * self.seconds_per_byte

    def transfer(self, size: int) -> float:
        """How long a message takes up a link. One core handles all of a worker's mail."""
        return max(8 * size / self.bits_per_second, self.handling(size))


THREADS = Cluster(1, threads=2, task_seconds=0.15e-3, barrier_seconds=0.005)


class Replay(NamedTuple):
    """Seconds. Each of the last four alone would keep the run from ending sooner."""

    seconds: float
    work: float  # for one core
    tasks: float
    bytes_moved: float
    balance: float  # the fullest worker
    critical_path: float
    network: float  # the busiest link
    client: float  # laying out the graphs


def replay(recursion: Recursion, order: int, cluster: Cluster) -> Replay:
    run = Run(recursion, "", lambda run: None)
    run.built_for = order
    run.routes = {shard: recursion.likely_routes(shard) for shard in recursion.live(order)}
    segments = list(_segments(run, order, cluster))
    everything = sum(sum(segment.work.values()) for segment, _ in segments)
    builds = [recursion.build_seconds(shard, order) for shard in run.routes]
    building = max(sum(builds) / cluster.workers / cluster.threads, *builds)
    total = [building, sum(builds), len(builds), 0.0, building, max(builds), 0.0, 0.0]
    pending = 0.0
    for segment, moved in segments:
        work = sum(segment.work.values())
        pending += work
        moving = cluster.transfer(max(moved.values())) if moved else 0.0
        total[0] += cluster.barrier_seconds + moving
        total[3] += moved.total() / 2
        if pending >= _SLOWEST_SHARE * everything or segment.stop == order:
            sample = _Clock(segment.graph(), cluster).run()
            total = [a + b * pending / work for a, b in zip(total, sample, strict=True)]
            pending = 0.0
    return Replay(*total)


def _segments(run: Run, order: int, cluster: Cluster) -> Iterator[tuple[Segment, Counter[str]]]:
    """Each segment, with the bytes that each worker sends or receives before it."""
    recursion, lanes = (
        run.recursion,
        [Lane(f"{k:06}", n) for k in range(cluster.workers) for n in range(cluster.threads)],
    )
    while run.swept < order:
        stop = Pace().stop([run], order, inf, False, cluster.workers)
        segment = Segment(run, end_of_solo(run, stop) if len(lanes) > 1 else stop)
        segment.place(dict.fromkeys(lanes, 0.0))
        moved = Counter[str]()
        for shard, home in segment.homes.items():
            holder = run.held.get(shard, "" if segment.is_spread else home)
            if holder != home:
                size = recursion.footprint(shard, order).tables
                size += 8 * run.settings.words * recursion.length(shard, run.swept) * bool(holder)
                moved.update({home: size, holder or lanes[shard % len(lanes)].worker: size})
        yield segment, moved
        run.swept, run.held = segment.stop, segment.homes


class _Clock:
    """Each thread takes its worker's earliest ready task, and mail leaves when its task ends."""

    def __init__(self, graph: list[Stretch], cluster: Cluster) -> None:
        self._graph, self._cluster = graph, cluster
        self._missing = [len(task.needs) for task in graph]
        self._followers: dict[tuple[int, str], list[int]] = defaultdict(list)  # on each worker
        for index, task in enumerate(graph):
            for need in task.needs:
                self._followers[need, task.worker].append(index)
        self._cores = defaultdict[str, list[float]](lambda: [0.0] * cluster.threads)  # when free
        self._events: list[tuple[float, int, str]] = []  # when a task's result is on a worker
        self._free: dict[tuple[str, str], float] = defaultdict(float)  # of each link
        self._busy: dict[tuple[str, str], float] = defaultdict(float)

    def _occupy(self, now: float, worker: str, seconds: float) -> float:
        """Give work to the core that is free first, and return when it ends."""
        end = max(now, self._cores[worker][0]) + seconds
        heapq.heapreplace(self._cores[worker], end)
        return end

    def _send(self, now: float, index: int, reader: str) -> None:
        """Each link works off its own queue, and the later of the two counts."""
        task = self._graph[index]
        seconds = self._cluster.transfer(task.sends[reader])
        links = ("out", task.worker), ("in", reader)
        for link in links:
            self._occupy(now, link[1], self._cluster.handling(task.sends[reader]))
            self._busy[link] += seconds
            self._free[link] = max(now, self._free[link]) + seconds
        arrival = max(self._free[link] for link in links) + self._cluster.latency
        heapq.heappush(self._events, (arrival, index, reader))

    def run(self) -> Replay:
        graph, now = self._graph, 0.0
        ready: dict[str, list[int]] = defaultdict(list)
        running = Counter[str]()

        def start(worker: str) -> None:
            while ready[worker] and running[worker] < self._cluster.threads:
                running[worker] += 1
                index = heapq.heappop(ready[worker])
                end = self._occupy(now, worker, graph[index].seconds + self._cluster.task_seconds)
                heapq.heappush(self._events, (end, index, worker))

        for index in (i for i, count in enumerate(self._missing) if not count):
            ready[graph[index].worker].append(index)
        for worker in list(ready):
            start(worker)
        while self._events:
            now, index, worker = heapq.heappop(self._events)
            if worker == graph[index].worker:
                running[worker] -= 1
                for reader in graph[index].sends:
                    self._send(now, index, reader)
            for follower in self._followers.get((index, worker), ()):
                self._missing[follower] -= 1
                if not self._missing[follower]:
                    heapq.heappush(ready[worker], follower)
            start(worker)
        return self._summary(now)

    def _summary(self, seconds: float) -> Replay:
        graph = self._graph
        paths: list[float] = []
        loads: dict[str, float] = defaultdict(float)
        for task in graph:
            loads[task.worker] += task.seconds
            paths.append(task.seconds + max((paths[need] for need in task.needs), default=0.0))
        client = self._cluster.client_seconds * len(graph)
        return Replay(
            seconds=client + seconds,
            work=sum(loads.values()),
            tasks=len(graph),
            bytes_moved=sum(sum(task.sends.values()) for task in graph),
            balance=max(loads.values()) / self._cluster.threads,
            critical_path=max(paths),
            network=max(self._busy.values(), default=0.0),
            client=client,
        )
