"""The memory that runs need on each worker, held in memory or streamed through the store."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from psa_dist.runtime.clusters.base import Worker
from psa_dist.series.planning.work import most_threads
from psa_dist.series.sweeps.recursion import Recursion

# Empirical: benchmarks/footprint.py sets them beside measurements.
FREED_BYTES = 100_000_000  # at most this much of a step's arrays stays with the allocator
IMBALANCE = 1.15  # the fullest worker's share of the lattice, over an even share


class Demand(NamedTuple):
    """One run's bytes at one hyperplane."""

    vectors: int
    tables: int
    halo: int
    shard: int  # the most that one shard holds between steps
    step: int  # the most that a step adds to what is held
    streamed_step: int  # the most that a step needs, if nothing is held
    threads: int  # that it has work for
    usual_step: int  # what a step adds on average, without a copy of u

    @property
    def held(self) -> int:
        return self.vectors + self.tables + self.halo

    def steps(self, threads: int, copies: bool) -> list[int]:
        """What steps add that run at once. Few of them are the largest."""
        count = min(self.threads, threads)
        return [self.step] * min(count, 2) + [self.step if copies else self.usual_step] * (
            count - 2
        )

    def scaled(self, factor: int) -> "Demand":
        """For a lattice with that many times the shards."""
        more = {name: getattr(self, name) * factor for name in ("vectors", "tables", "halo")}
        return self._replace(**more, threads=self.threads * factor)


def demand(recursion: Recursion, m: int, order: int) -> Demand:
    """At hyperplane m, with the shards built for `order`."""
    number = 8 * recursion.settings.words
    needs = []
    for shard in recursion.live(m):
        u = number * recursion.length(shard, m)
        tables, building, scratch, halo = recursion.footprint(shard, order)
        step, held = max(u + scratch + halo, building), u + tables + halo
        streamed = max(held + u + scratch + halo, tables + building)
        usual = u * max(scratch + halo, building)
        needs.append(Demand(u, tables, halo, held, step, streamed, 1, usual))
    totals = Demand(*(sum(column) for column in zip(*needs, strict=True)))
    peaks = Demand(*(max(column) for column in zip(*needs, strict=True)))
    usual = totals.usual_step // max(totals.vectors, 1)
    return Demand(*totals[:3], *peaks[3:6], most_threads(recursion, m), usual)


class Budget:
    """The workers' memory, and whether runs fit in it."""

    def __init__(
        self, workers: Mapping[str, Worker], max_memory: int | None, is_distributed: bool
    ) -> None:
        self.workers, self.is_distributed = workers, is_distributed
        self.processes = len(workers)
        self.threads = sum(worker.threads for worker in workers.values())
        self._each_threads = max(worker.threads for worker in workers.values())
        self.each = min(worker.memory for worker in workers.values())
        self.idle = max(worker.idle for worker in workers.values())
        self.is_chosen = max_memory is not None and max_memory <= self.each * self.processes
        if max_memory is not None:
            self.each = min(self.each, int(max_memory) // self.processes)

    def in_memory(self, demands: Sequence[Demand]) -> int:
        """The bytes on the fullest worker."""
        held = sum(need.held for need in demands)
        share = held * self._each_threads * int(100 * IMBALANCE) // (100 * self.threads)
        steps = [
            step for need in demands for step in need.steps(self._each_threads, self.is_distributed)
        ]
        share += max((need.shard for need in demands), default=0)
        return self.idle + min(held, share) + self._running(steps)

    def streamed(self, demands: Sequence[Demand]) -> int:
        """The bytes on any worker, if it keeps no tables."""
        steps = [
            d.streamed_step for d in demands for _ in range(min(d.threads, self._each_threads))
        ]
        return self.idle + self._running(steps)

    def streams(self, demands: Sequence[Demand]) -> bool:
        return self.in_memory(demands) > max(self.each, self.streamed(demands))

    def spare(self, demands: Sequence[Demand]) -> int:
        """The bytes that a streaming worker has left for tables."""
        return max(0, self.each - self.streamed(demands))

    def _running(self, steps: list[int]) -> int:
        freed = min(FREED_BYTES, max(steps, default=0))
        return sum(sorted(steps, reverse=True)[: self._each_threads]) + freed
