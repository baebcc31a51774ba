"""One run's stretch of hyperplanes, as tasks for a pool."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

from psa_dist.engine import tasks
from psa_dist.engine.graph import Lane, Placed, Stretch, wavefront
from psa_dist.engine.placement import most_lanes, place
from psa_dist.engine.pool import Batch, Name, Task
from psa_dist.engine.run import Run
from psa_dist.engine.shelf import Sums
from psa_dist.engine.spool import Spool
from psa_dist.sweeps.recursion import Recursion, Routes

TICK_SECONDS = 0.2  # between reports of progress

Report = Callable[[int, int], None]  # given further coefficients done, and their hyperplane


class Segment:
    """The hyperplanes after `run.swept` and up to `stop`."""

    def __init__(self, run: Run, stop: int) -> None:
        self.run, self.start, self.stop = run, run.swept, stop
        self.recursion = run.recursion
        self.born = _births(self.recursion, self.start, stop)
        self.steps = {s: stop + 1 - max(born, self.start + 1) for s, born in self.born.items()}
        self.work = {shard: self._seconds(shard) * steps for shard, steps in self.steps.items()}
        self.lanes: dict[int, Lane] = {}
        self.homes: dict[int, str] = {}
        self.sums: Sums = {}

    @property
    def is_spread(self) -> bool:
        return len(set(self.lanes.values())) > 1

    def place(self, load: dict[Lane, float]) -> None:
        """Spread the shards over the lanes with the least `load`, and add to that."""
        held = set(self.run.held.values())
        free = sorted(load, key=lambda lane: (load[lane], lane.worker not in held))
        lanes = sorted(free[: most_lanes(self.recursion, self.stop)])
        positions = {shard: self.recursion.position(shard) for shard in self.born}
        self.lanes = place(positions, self.work, lanes)
        self.homes = {shard: lane.worker for shard, lane in self.lanes.items()}
        for shard, lane in self.lanes.items():
            load[lane] += self.work[shard]

    def job(self, spool: Spool | None, room: dict[str, int]) -> tasks.Job:
        """A streamed segment takes the tables that it keeps out of each worker's `room`."""
        dropped = frozenset(s for s in self.born if spool is not None and not self._fits(s, room))
        span = self.run.built_for, self.start, self.stop
        return tasks.Job(
            self.run.label, self.recursion, *span, self.born, self.homes, dropped, spool
        )

    def graph(self) -> list[Stretch]:
        return wavefront(self._placed(), self.start, self.stop)

    def add_sweep(self, batch: Batch, job: tasks.Job, report: Report | None) -> None:
        graph = self.graph()
        workers = sorted(set(self.homes.values()))
        jobs = {w: batch.add("job", Task(partial(tasks.begin, w, job), w)) for w in workers}
        posts: list[Mapping[str, Name]] = []  # of each task, as each worker reads it
        ticks = self._ticks(graph) if report else [0] * len(graph)
        for stretch, coefficients in zip(graph, ticks, strict=True):
            worker = stretch.worker
            needs = [jobs[worker], *(posts[need][worker] for need in sorted(stretch.needs))]
            name = batch.add("sweep", Task(partial(tasks.sweep, stretch.steps), worker, needs))
            posts.append(dict.fromkeys([worker, *stretch.sends], name))
            if len(stretch.sends) > 1:
                sorters = {w: partial(tasks.sort_mail, w) for w in stretch.sends}
                sorting = {w: Task(f, worker, [jobs[worker], name]) for w, f in sorters.items()}
                posts[-1] = {worker: name} | {w: batch.add("mail", t) for w, t in sorting.items()}
            if coefficients and report:
                tick = partial(tasks.tick, coefficients, stretch.steps[-1][0])
                batch.add("tick", Task(tick, worker, [name]), lambda done: report(*done))
        for worker, name in jobs.items():
            ends = (i for i, stretch in enumerate(graph) if stretch.steps[-1][0] == self.stop)
            last = [posts[i][worker] for i in ends if graph[i].worker == worker]
            collect = Task(partial(tasks.collect, worker), worker, [name, *last])
            batch.add("collect", collect, self.sums.update)

    def is_complete(self) -> bool:
        return {shard: len(sums) for shard, sums in self.sums.items()} == self.steps

    def _fits(self, shard: int, room: dict[str, int]) -> bool:
        size = self.recursion.footprint(shard, self.run.built_for).tables
        if fits := size <= room[self.homes[shard]]:
            room[self.homes[shard]] -= size
        return fits

    def _placed(self) -> dict[int, Placed]:
        routes = self.run.routes if self.is_spread else dict.fromkeys(self.born, Routes({}, {}))
        return {
            shard: Placed(
                born, self.lanes[shard], self.work[shard] / self.steps[shard], routes[shard]
            )
            for shard, born in self.born.items()
        }

    def _ticks(self, graph: list[Stretch]) -> list[int]:
        """For the tasks that report progress, about the coefficients done since the last."""
        every = TICK_SECONDS * len(set(self.lanes.values()))
        if sum(self.work.values()) < every:
            return [0] * len(graph)
        ticks, seconds, steps = [], 0.0, Counter[int]()
        for stretch in graph:
            seconds += stretch.seconds
            steps.update(shard for m, shard in stretch.steps if m > self.start)
            ticks.append(0)
            if seconds >= every:
                m = stretch.steps[0][0]
                lengths = {s: self.recursion.length(s, max(m, self.born[s], 0)) for s in steps}
                ticks[-1] = sum(count * lengths[shard] for shard, count in steps.items())
                seconds, steps = 0.0, Counter()
        return ticks

    def _seconds(self, shard: int) -> float:
        """The mean of a step, from evenly spaced ones: a shard grows in bursts."""
        steps = self.steps[shard]
        count = min(steps, 8)
        some = (self.stop - steps * (2 * k + 1) // (2 * count) for k in range(count))
        return sum(self.recursion.seconds(shard, m) for m in some) / count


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
