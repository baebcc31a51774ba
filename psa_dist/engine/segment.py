"""One run's stretch of hyperplanes, as tasks for a pool."""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from psa_dist.engine import tasks
from psa_dist.engine.graph import Block, Key, Node, merge_routes, wavefront
from psa_dist.engine.placement import group_shards, place
from psa_dist.engine.pool import Name, Task, Worker, ignore
from psa_dist.engine.run import Run
from psa_dist.engine.spool import Spool
from psa_dist.sweeps.recursion import Recursion, Routes

FUSED_SECONDS = 0.25  # of work in one task, while the lattice is a single block
TICK_SECONDS = 0.25  # between reports of progress


@dataclass
class Batch:
    """Tasks to run together, and what to do with the results that the client wants."""

    tasks: dict[Name, Task] = field(default_factory=dict)
    wanted: dict[Name, Callable[[Any], None]] = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def add(self, kind: str, task: Task, then: Callable[[Any], None] | None = None) -> Name:
        name = (f"{kind}-{self.token}", len(self.tasks))
        self.tasks[name] = task
        if then is not None:
            self.wanted[name] = then
        return name


class Segment:
    """The hyperplanes after `run.swept` and up to `stop`."""

    def __init__(self, run: Run, stop: int) -> None:
        self.run, self.start, self.stop = run, run.swept, stop
        self.recursion = recursion = run.recursion
        self.born = _births(recursion, self.start, stop)
        lengths = {shard: recursion.length(shard, stop) for shard in self.born}
        self.groups = group_shards(lengths, run.settings.shard_states)
        self.work = [sum(self._seconds(shard) for shard in group) for group in self.groups]
        self.homes: dict[int, str] = {}
        self.sums: tasks.Sums = {}

    def place(self, workers: dict[str, Worker], load: dict[str, float]) -> None:
        """Spread the blocks over the workers. A lone block goes where there is least `load`."""
        if len(self.groups) > 1:
            positions = [self.recursion.position(group[-1]) for group in self.groups]
            homes = place(positions, self.work, {w: workers[w].threads for w in workers})
        else:
            held = set(self.run.held.values())
            homes = [min(workers, key=lambda w: (load[w] / workers[w].threads, w not in held))]
        for group, home, work in zip(self.groups, homes, self.work, strict=True):
            self.homes.update(dict.fromkeys(group, home))
            load[home] += work

    def job(self, room: dict[str, float], spool: Spool | None) -> tasks.Job:
        """The tables that stay in memory are taken out of each worker's `room`."""
        kept = frozenset(shard for shard in self.born if spool is None or self._fits(shard, room))
        span = self.run.built_for, self.start, self.stop
        return tasks.Job(self.run.label, self.recursion, *span, self.born, self.homes, kept, spool)

    def add_builds(self, batch: Batch, job: tasks.Job) -> None:
        """Build the shards whose routes are not known yet. A lone block needs no routes."""
        if len(self.groups) == 1:
            return
        keys = [key for key in self._route_keys() if key not in self.run.routes]
        jobs = self._add_jobs(batch, job) if keys else {}
        for key in keys:
            home = self.homes[key[0]]
            task = Task(partial(tasks.build, key[0]), home, [jobs[home]])
            batch.add("build", task, partial(self.run.routes.__setitem__, key))

    def add_sweep(self, batch: Batch, job: tasks.Job, report: Callable[[int, int], None]) -> None:
        """`report` is given further coefficients done, and their hyperplane."""
        jobs = self._add_jobs(batch, job)
        graph = wavefront(self._blocks(), self._cuts())
        ticks = dict(self._ticks(graph))
        names: dict[Key, Name] = {}
        for key, node in graph.items():
            needs = [jobs[node.worker], *(names[need] for need in node.needs)]
            if key.kind == "take":
                needs += self._add_fetches(batch, self.groups[key.block], jobs)
            task = Task(self._function(key, node), node.worker, needs)
            names[key] = batch.add(key.kind, task, self.sums.update if key.kind == "put" else None)
            if key in ticks:
                task = Task(tasks.tick, node.worker, [jobs[node.worker], names[key]])
                batch.add("tick", task, partial(_report, report, ticks[key], key.hyperplane))

    def _fits(self, shard: int, room: dict[str, float]) -> bool:
        size = self.recursion.footprint(shard, self.run.built_for).tables
        if fits := size <= room[self.homes[shard]]:
            room[self.homes[shard]] -= size
        return fits

    def _function(self, key: Key, node: Node) -> Callable[..., Any]:
        shards = self.groups[key.block]
        if key.kind == "step":
            return partial(tasks.step, shards, node.first, key.hyperplane)
        if key.kind == "mail":
            return partial(tasks.mail, key.reader)
        return partial(tasks.take, shards) if key.kind == "take" else tasks.put

    def _add_jobs(self, batch: Batch, job: tasks.Job) -> dict[str, Name]:
        workers = sorted({*self.homes.values(), *self.run.held.values()})
        return {w: batch.add("job", Task(partial(tasks.tidy, w, job), w), ignore) for w in workers}

    def _add_fetches(
        self, batch: Batch, shards: tuple[int, ...], jobs: dict[str, Name]
    ) -> list[Name]:
        holders = {shard: self.run.held[shard] for shard in shards if shard in self.run.held}
        return [
            batch.add("fetch", Task(partial(tasks.fetch, shard), holder, [jobs[holder]]))
            for shard, holder in holders.items()
            if holder != self.homes[shard]
        ]

    def _blocks(self) -> list[Block]:
        routes = [Routes({}, {})]
        if len(self.groups) > 1:
            self.run.routes = {key: self.run.routes[key] for key in self._route_keys()}
            routes = merge_routes(self.groups, {s: r for (s, _), r in self.run.routes.items()})
        return [
            Block(group, min(self.born[shard] for shard in group), self.homes[group[0]], links)
            for group, links in zip(self.groups, routes, strict=True)
        ]

    def _cuts(self) -> list[int]:
        span = self.stop - self.start
        count = span if len(self.groups) > 1 else min(span, 1 + int(self.work[0] / FUSED_SECONDS))
        return [self.start + span * part // count for part in range(count + 1)]

    def _ticks(self, graph: dict[Key, Node]) -> Iterator[tuple[Key, int]]:
        """Steps to report, with about the coefficients done since the one before."""
        workers = len(set(self.homes.values()))
        if sum(self.work) < TICK_SECONDS * workers:
            return
        seconds, coefficients = 0.0, 0
        for key in (key for key in graph if key.kind == "step"):
            for m in range(graph[key].first, key.hyperplane + 1):
                for shard in self.groups[key.block]:
                    if self.born[shard] <= m:
                        seconds += self.recursion.seconds(shard, m)
                        coefficients += self.recursion.length(shard, m)
            if seconds >= TICK_SECONDS * workers:
                yield key, coefficients
                seconds, coefficients = 0.0, 0

    def _route_keys(self) -> list[tuple[int, int]]:
        return [(s, self.recursion.build_key(s, self.run.built_for)) for s in self.born]

    def _seconds(self, shard: int) -> float:
        first = max(self.born[shard], self.start + 1)
        ends = self.recursion.seconds(shard, first) + self.recursion.seconds(shard, self.stop)
        return ends / 2 * (self.stop - first + 1)


def _births(recursion: Recursion, start: int, stop: int) -> dict[int, int]:
    """Each shard's first hyperplane, or `start` for those that are live there."""
    before = recursion.live(start) if start >= 0 else []
    born = dict.fromkeys(before, start)

    def bisect(low: int, count: int, high: int, live: list[int]) -> None:
        if len(live) > count and high == low + 1:
            born.update({shard: high for shard in live if shard not in born})
        elif len(live) > count:
            middle = (low + high) // 2
            between = recursion.live(middle)
            bisect(low, count, middle, between)
            bisect(middle, len(between), high, live)

    bisect(start, len(before), stop, recursion.live(stop))
    return born


def _report(report: Callable[[int, int], None], coefficients: int, m: int, result: None) -> None:
    report(coefficients, m)
