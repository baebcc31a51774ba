"""The memory that runs need on each worker, held in memory or streamed through the store."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from psa_dist.engine.placement import group_shards
from psa_dist.engine.pool import Worker
from psa_dist.sweeps.recursion import Recursion

# Empirical: benchmarks/footprint.py sets them beside measurements.
PROCESS_BYTES = 300_000_000  # Python, numba, Dask and zarr, with the kernels compiled
IMBALANCE = 1.15  # the fullest worker's share of the lattice, over an even share


class Demand(NamedTuple):
    """One run's bytes at one hyperplane."""

    vectors: int
    tables: int
    mail: int
    block: int  # the most that one block holds between steps
    step: int  # the most that a step adds to what is held
    streamed_step: int  # the most that a step needs, if nothing is held
    blocks: int

    @property
    def held(self) -> int:
        return self.vectors + self.tables + self.mail

    def scaled(self, factor: int) -> "Demand":
        """For a lattice with that many times the shards."""
        more = {name: getattr(self, name) * factor for name in ("vectors", "tables", "mail")}
        return self._replace(**more, blocks=self.blocks * factor)


def demand(recursion: Recursion, m: int, order: int) -> Demand:
    """At hyperplane m, with the shards built for `order`."""
    number = 8 * recursion.settings.words
    lengths = {shard: recursion.length(shard, m) for shard in recursion.live(m)}
    needs = []
    for group in group_shards(lengths, recursion.settings.shard_states):
        prints = [recursion.footprint(shard, order) for shard in group]
        u = number * sum(lengths[shard] for shard in group)
        tables, mail = sum(p.tables for p in prints), sum(p.mail for p in prints)
        building, scratch = max(p.building for p in prints), max(p.scratch for p in prints)
        step = max(u + scratch + mail, building)
        held = u + tables + mail
        needs.append(Demand(u, tables, mail, held, step, held + step, 1))
    totals = Demand(*(sum(column) for column in zip(*needs, strict=True)))
    peaks = Demand(*(max(column) for column in zip(*needs, strict=True)))
    return totals._replace(block=peaks.block, step=peaks.step, streamed_step=peaks.streamed_step)


class Budget:
    """The workers' memory, and whether runs fit in it."""

    def __init__(self, workers: Mapping[str, Worker], max_memory: int | None) -> None:
        self.processes = len(workers)
        self.threads = sum(worker.threads for worker in workers.values())
        self._each_threads = max(worker.threads for worker in workers.values())
        self.each = min(worker.memory for worker in workers.values())
        self.is_chosen = max_memory is not None and max_memory <= self.each * self.processes
        if max_memory is not None:
            self.each = min(self.each, int(max_memory) // self.processes)

    def in_memory(self, demands: Sequence[Demand]) -> int:
        """The bytes on the fullest worker."""
        held = sum(need.held for need in demands)
        share = held * self._each_threads * int(100 * IMBALANCE) // (100 * self.threads)
        share += max((need.block for need in demands), default=0)
        return PROCESS_BYTES + min(held, share) + self._running(demands, "step")

    def streamed(self, demands: Sequence[Demand]) -> int:
        """The bytes on any worker, if it keeps no tables."""
        return PROCESS_BYTES + self._running(demands, "streamed_step")

    def streams(self, demands: Sequence[Demand]) -> bool:
        return self.in_memory(demands) > max(self.each, self.streamed(demands))

    def spare(self, demands: Sequence[Demand]) -> int:
        """The bytes that a streaming worker has left for tables."""
        return max(0, self.each - self.streamed(demands))

    def _running(self, demands: Sequence[Demand], field: str) -> int:
        steps = [
            getattr(need, field)
            for need in demands
            for _ in range(min(need.blocks, self._each_threads))
        ]
        return sum(sorted(steps, reverse=True)[: self._each_threads])
