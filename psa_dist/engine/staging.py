"""Before a segment: getting each shard's tables and u to the worker that will sweep it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from psa_dist.engine import tasks
from psa_dist.engine.graph import Lane
from psa_dist.engine.pool import Batch, Name, Task, Worker, ignore
from psa_dist.engine.segment import Segment
from psa_dist.store.files import Files
from psa_dist.sweeps.recursion import Routes


class Staging:
    """Adds the tasks to a batch, and notes in the run where things will be."""

    def __init__(self, batch: Batch, segment: Segment, job: tasks.Job) -> None:
        self._batch, self._segment, self._job, self._run = batch, segment, job, segment.run
        self._jobs: dict[str, Name] = {}
        self._builds: dict[int, Name] = {}

    def build(self, workers: dict[str, Worker], horizon: int) -> None:
        """Learn the routes, which a single lane can do without.

        New shards lie side by side, so their own workers would build while the others wait.
        Unless streaming, all workers therefore build all shards up to the `horizon` at once.
        """
        run, segment, recursion = self._run, self._segment, self._run.recursion
        if not segment.is_spread or not any(map(self._is_unknown, segment.born)):
            return
        shards = filter(self._is_unknown, recursion.live(horizon))
        seconds = {shard: recursion.build_seconds(shard, run.built_for) for shard in shards}
        share = sum(seconds.values()) / sum(worker.threads for worker in workers.values())
        load = dict.fromkeys(workers, 0.0)
        for shard in sorted(seconds, key=seconds.__getitem__, reverse=True):
            worker = min(workers, key=lambda name: load[name] / workers[name].threads)
            home = segment.homes.get(shard, worker)
            if load[home] + seconds[shard] / 2 < share * workers[home].threads:
                worker = home  # which saves a move
            worker = home if self._job.spool else run.builders.get(shard, worker)
            load[worker] = load.get(worker, 0.0) + seconds[shard]
            self._builds[shard] = self._build([shard], worker)

    def build_meanwhile(self, lanes: list[Lane], horizon: int) -> None:
        """Give the idle lanes as many later shards as they can build during the sweep."""
        segment, recursion = self._segment, self._run.recursion
        later = [
            s for s in recursion.live(horizon) if s not in segment.born and self._is_unknown(s)
        ]
        for lane in (lane for lane in lanes if lane not in segment.lanes.values()):
            shards, left = [], sum(segment.work.values())
            while (
                later and (left := left - recursion.build_seconds(later[-1], self._job.order)) > 0
            ):
                shards.append(later.pop())
            if shards:
                self._build(shards, lane.worker)

    def move(self) -> None:
        """Bring tables and u from the workers that hold them."""
        for shard, home in self._segment.homes.items():
            if (holder := self._run.builders.get(shard, home)) != home:
                built = [self._builds[shard]] if shard in self._builds else []
                sent = self._add("send", partial(tasks.send_tables, shard), holder, *built)
                self._add("receive", partial(tasks.receive_tables, shard), home, sent, then=ignore)
            if (holder := self._run.held.get(shard, home)) != home:
                sent = self._add("send", partial(tasks.send_vector, shard), holder)
                self._add("receive", partial(tasks.receive_vector, shard), home, sent, then=ignore)
        self._run.builders |= self._segment.homes

    def load(self, files: Files, lattice: str) -> None:
        """Read u from the checkpoint that the segment starts at."""
        load = partial(tasks.load_vector, files, lattice)
        for shard in self._run.recursion.live(self._segment.start):
            self._add("load", partial(load, shard), self._segment.homes[shard], then=ignore)

    def _is_unknown(self, shard: int) -> bool:
        key = self._run.recursion.build_key(shard, self._run.built_for)
        return self._run.route_keys.get(shard) != key

    def _build(self, shards: list[int], worker: str) -> Name:
        self._run.builders |= dict.fromkeys(shards, worker)
        return self._add("build", partial(tasks.build, shards), worker, then=self._learn)

    def _learn(self, routes: dict[int, Routes]) -> None:
        run = self._run
        run.routes |= routes
        run.route_keys |= {shard: run.recursion.build_key(shard, run.built_for) for shard in routes}

    def _add(
        self,
        kind: str,
        function: Callable[..., Any],
        worker: str,
        *needs: Name,
        then: Callable[[Any], None] | None = None,
    ) -> Name:
        if worker not in self._jobs:
            begin = Task(partial(tasks.begin, worker, self._job), worker)
            self._jobs[worker] = self._batch.add("job", begin)
        task = Task(function, worker, [self._jobs[worker], *needs])
        return self._batch.add(kind, task, then)
