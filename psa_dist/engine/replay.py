"""Replays the real task graph on a simulated cluster.

The segments, the placement and the graph are the engine's own. The clock is a model: the kernel's
rate, a scheduler that handles one task at a time, and a link into and out of each worker. It
leaves out checkpoints, faults and workers that share a link or a memory bus.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from psa_dist.engine.graph import Lane, Stretch
from psa_dist.engine.pacing import Pace, end_of_solo
from psa_dist.engine.run import Run
from psa_dist.engine.segment import REMOTE_GRAIN, Segment
from psa_dist.sweeps.recursion import Recursion

_SLOWEST_SHARE = 0.1  # a segment is replayed once this share of the work has gone unchecked


class Cluster(NamedTuple):
    """The times are fitted to runs on loopback: docs/performance.md."""

    workers: int
    bits_per_second: float = 10e9
    scheduler_seconds: float = 0.5e-3  # of the scheduler's own time, for each task
    worker_seconds: float = 0.6e-3  # of the worker's, for each task
    latency: float = 4e-3  # from a task's end until the next can start, and again for a transfer
    seconds_per_byte: float = 0.5e-9  # of the sender's core and of the receiver's
    barrier_seconds: float = 0.05  # between segments
    threads: int = 1  # of each worker, each with a core


THREADS = Cluster(2, inf, 0.1e-3, 0.05e-3, 0.0, 0.0, 0.005)


class Replay(NamedTuple):
    """Seconds. Each of the last four alone would keep the run from ending sooner."""

    seconds: float
    work: float  # for one core
    tasks: float
    bytes_moved: float
    balance: float  # the fullest worker
    critical_path: float
    network: float  # the busiest link
    scheduler: float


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
        moving = max(moved.values(), default=0) * _seconds_per_byte(cluster)
        total[0] += cluster.barrier_seconds + moving
        total[3] += moved.total() / 2
        if pending >= _SLOWEST_SHARE * everything or segment.stop == order:
            sample = _Clock(segment.graph(REMOTE_GRAIN), cluster).run()
            total = [a + b * pending / work for a, b in zip(total, sample, strict=True)]
            pending = 0.0
    return Replay(*total)


def _seconds_per_byte(cluster: Cluster) -> float:
    return max(8 / cluster.bits_per_second, cluster.seconds_per_byte)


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
    """Each worker takes the earliest of its ready tasks, as Dask's priorities make it."""

    def __init__(self, graph: list[Stretch], cluster: Cluster) -> None:
        self._graph, self._cluster = graph, cluster
        self._followers: list[list[int]] = [[] for _ in graph]
        self._missing = [len(task.needs) for task in graph]
        self._received = [0] * len(graph)
        seen = set()
        for index, task in enumerate(graph):
            for need in task.needs:
                self._followers[need].append(index)
                if (need, task.lane.worker) not in seen:
                    seen.add((need, task.lane.worker))
                    self._received[index] += graph[need].sends.get(task.lane.worker, 0)
        self._events: list[tuple[float, bool, int]] = []  # time, whether a task is ready, task
        self._free: dict[tuple[str, str], float] = defaultdict(float)  # of scheduler and links
        self._busy: dict[tuple[str, str], float] = defaultdict(float)
        self._arrived: dict[tuple[int, str], float] = {}

    def _dask_tasks(self, index: int) -> int:
        """Mail for several workers takes a further task for each."""
        readers = len(self._graph[index].sends)
        return 1 + readers * (readers > 1)

    def _duration(self, index: int) -> float:
        task, cluster = self._graph[index], self._cluster
        handled = self._received[index] + sum(task.sends.values())
        overhead = self._dask_tasks(index) * cluster.worker_seconds
        return task.seconds + overhead + handled * cluster.seconds_per_byte

    def _occupy(self, now: float, seconds: float, *resources: tuple[str, str]) -> float:
        """Each resource works off its own queue, and the last to finish counts."""
        for resource in resources:
            self._busy[resource] += seconds
            self._free[resource] = max(now, self._free[resource]) + seconds
        return max(self._free[resource] for resource in resources)

    def _dispatch(self, now: float, index: int) -> None:
        """Dask fetches a task's inputs only once all of them exist."""
        cluster, worker = self._cluster, self._graph[index].lane.worker
        turn = self._dask_tasks(index) * cluster.scheduler_seconds
        ready = sent = self._occupy(now, turn, ("scheduler", "")) + cluster.latency
        for need in self._graph[index].needs:
            source = self._graph[need]
            if source.lane.worker != worker and (need, worker) not in self._arrived:
                seconds = source.sends.get(worker, 0) * _seconds_per_byte(cluster)
                links = ("out", source.lane.worker), ("in", worker)
                self._arrived[need, worker] = self._occupy(sent, seconds, *links) + cluster.latency
            ready = max(ready, self._arrived.get((need, worker), 0.0))
        heapq.heappush(self._events, (ready, True, index))

    def run(self) -> Replay:
        graph, now = self._graph, 0.0
        queues: dict[Lane, list[int]] = defaultdict(list)
        running: set[Lane] = set()
        for index in (i for i, count in enumerate(self._missing) if not count):
            self._dispatch(now, index)
        while self._events:
            now, is_ready, index = heapq.heappop(self._events)
            lane = graph[index].lane
            if is_ready:
                heapq.heappush(queues[lane], index)
            else:
                running.remove(lane)
                for follower in self._followers[index]:
                    self._missing[follower] -= 1
                    if not self._missing[follower]:
                        self._dispatch(now, follower)
            if queues[lane] and lane not in running:
                running.add(lane)
                index = heapq.heappop(queues[lane])
                heapq.heappush(self._events, (now + self._duration(index), False, index))
        return self._summary(now)

    def _summary(self, seconds: float) -> Replay:
        graph = self._graph
        paths: list[float] = []
        loads: dict[Lane, float] = defaultdict(float)
        for task in graph:
            loads[task.lane] += task.seconds
            paths.append(task.seconds + max((paths[need] for need in task.needs), default=0.0))
        scheduler = self._busy.pop(("scheduler", ""))
        return Replay(
            seconds=seconds,
            work=sum(loads.values()),
            tasks=sum(map(self._dask_tasks, range(len(graph)))),
            bytes_moved=sum(self._received),
            balance=max(loads.values()),
            critical_path=max(paths),
            network=max(self._busy.values(), default=0.0),
            scheduler=scheduler,
        )
