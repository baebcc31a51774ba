"""One run's next hyperplanes, as Dask tasks."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from psa_dist.runtime.clusters.base import Graph, Worker
from psa_dist.series.engine import tasks
from psa_dist.series.engine.graph import Placed, ShardBlock, serial, wavefront
from psa_dist.series.engine.placement import place
from psa_dist.series.engine.run import Run
from psa_dist.series.engine.streaming import Scratch
from psa_dist.series.planning.work import BLOCK_SECONDS, most_threads
from psa_dist.series.sweeps.recursion import Recursion, Routes

# In a hyperplane. Fewer leave threads idle. More cost tasks, but hold less of the old u in memory.
LEAST_BLOCKS_PER_THREAD, MOST_BLOCKS_PER_THREAD = 4, 16
_NO_ROUTES = Routes({}, {})

Report = Callable[[int, int], None]  # given further coefficients done, and their hyperplane


class Window:
    """The hyperplanes after `run.submitted` and up to `stop`."""

    def __init__(self, run: Run, stop: int, scratch: Scratch | None) -> None:
        self.run, self.start, self.stop, self.scratch = run, run.submitted, stop, scratch
        self.born = _births(run.recursion, self.start, stop)
        self.steps = {s: stop + 1 - max(born, self.start + 1) for s, born in self.born.items()}
        self.seconds = {shard: self._step_seconds(shard) for shard in self.born}
        self.work = {shard: self.seconds[shard] * self.steps[shard] for shard in self.born}
        self.threads = most_threads(run.recursion, stop)
        self.is_serial = self.threads == 1 and scratch is None
        self.homes: dict[int, str] = {}

    def pieces(self) -> list[list[int]]:
        """The shards in order of position, in sets that stay together."""
        shards = sorted(self.born, key=self.run.recursion.position)
        return [shards] if self.is_serial else [[shard] for shard in shards]

    def add_to(
        self, graph: Graph, threads: int, is_distributed: bool, report: Report | None
    ) -> tuple[list[Any], dict[int, Any]]:
        """References to the sums, and to the result that holds each shard at the end."""
        run, span = self.run, (self.start, self.stop, self.born, self.scratch)
        job = tasks.WindowContext(run.settings.words, *span, consumes=not is_distributed)
        blocks = self._blocks(threads, is_distributed)
        elsewhere: list[set[str]] = [set() for _ in blocks]
        for block in blocks if self.scratch is None else ():
            for need in block.needs:
                elsewhere[need] |= {block.worker} - {blocks[need].worker}
        readers = {w: {s for s in self.born if self.homes[s] == w} for w in self.homes.values()}
        results: list[tuple[Any, dict[str, Any]]] = []  # whole, and as other workers read it
        sums, ends = list[Any](), dict[int, Any]()
        for block, others in zip(blocks, elsewhere, strict=True):
            worker, shards = block.worker, sorted({shard for _, shard in block.steps})
            inputs = [results[n][1].get(worker, results[n][0]) for n in sorted(block.needs)]
            inputs += run.holders([shard for m, shard in block.steps if m == self.start])
            arguments = job, block.steps, shards, *(run.tables[s].handle for s in shards), *inputs
            result = graph.add(worker, tasks.sweep, *arguments, seconds=block.seconds)
            sent = {w: graph.add(worker, tasks.slivers, readers[w], result) for w in others}
            results.append((result, sent))
            if report is not None and not is_distributed:
                graph.on_done[result.key] = partial(self._report, block, report)
            if block.steps[-1][0] == self.stop:
                # One task for several blocks would keep their u while the next window goes on.
                sums.append(graph.add(worker, tasks.sums, result))
                ends |= dict.fromkeys(shards, result)
        return sums, ends

    def _blocks(self, threads: int, is_distributed: bool) -> list[ShardBlock]:
        routes = dict.fromkeys(self.born, _NO_ROUTES) if self.is_serial else self.run.routes
        shards = {
            shard: Placed(born, self.homes[shard], self.seconds[shard], routes[shard])
            for shard, born in self.born.items()
        }
        if self.is_serial:
            return serial(shards, self.start, self.stop)
        if self.scratch or not is_distributed:  # results that wait hold only halo, or nothing
            return wavefront(shards, self.start, self.stop, 0.0, max(2, min(threads // 2, 4)))
        # Larger blocks save tasks, but lengthen the waits, which matter more to many threads.
        share = sum(self.seconds.values()) / threads if min(threads, self.threads) <= 2 else 0.0
        seconds = max(BLOCK_SECONDS, share / MOST_BLOCKS_PER_THREAD)
        seconds = min(seconds, share / LEAST_BLOCKS_PER_THREAD)
        return wavefront(shards, self.start, self.stop, seconds, lead=1)

    def _report(self, block: ShardBlock, report: Report) -> None:
        length = self.run.recursion.length
        (first, _), (last, _) = block.steps[0], block.steps[-1]
        if last > self.start:
            middle = (first + last + 1) // 2
            shards = [shard for m, shard in block.steps if m == middle]
            count = sum(length(shard, middle) for shard in shards)
            report(count * (last - max(first - 1, self.start)), last)

    def _step_seconds(self, shard: int) -> float:
        """The mean over evenly spaced steps: a shard grows in bursts."""
        steps = self.steps[shard]
        count = min(steps, 4)
        some = (self.stop - steps * (2 * k + 1) // (2 * count) for k in range(count))
        return sum(self.run.recursion.seconds(shard, m) for m in some) / count


def deal(windows: Sequence[Window], workers: Mapping[str, Worker]) -> None:
    """Give each shard a home. Runs lie side by side, and share a worker only where they must."""
    pieces = [(window, shards) for window in windows for shards in window.pieces()]
    work = [sum(window.work[shard] for shard in shards) for window, shards in pieces]
    homes = place(work, workers, sum(window.threads for window in windows))
    for (window, shards), home in zip(pieces, homes, strict=True):
        window.homes |= dict.fromkeys(shards, home)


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
