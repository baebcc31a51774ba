"""The general recursion, as the engine sees it.

A shard is a range of ranks, swept whole as soon as a hyperplane reaches it. The first shards are
small and grow by half each time, so that a low order pays for few states that it does not need.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psa_dist.series.kernels.multiword import Array, add_vectors
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.series.sweeps.chain import Chain, Move, PerState
from psa_dist.series.sweeps.general.shard import BLOCK_STATES, GeneralShard
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, Footprint, SweepSettings

_FIRST_STATES = 1 << 12
_SAMPLE_STATES = 1 << 12
_FAR_ORDER = 1 << 12  # a finite lattice that ends later than this counts as endless
# Measured on one core: docs/performance.md.
_SECONDS_PER_BYTE = {1: 0.15e-9, 2: 0.18e-9, 3: 0.37e-9, 4: 0.6e-9}  # of the tables
_BUILD_SECONDS_PER_BYTE = 7e-9
_SECONDS_PER_STEP = 1e-4


@dataclass(frozen=True)
class GeneralRecursion:
    chain: Chain
    settings: SweepSettings

    def states(self, m: int) -> int:
        return self.chain.lattice.size(m) * self.chain.phases

    @cached_property
    def _largest(self) -> int:
        """Cells in a full shard. A general state costs about twice a tuned one."""
        return max(self.settings.shard_states // (2 * self.chain.phases), 1)

    @cached_property
    def _early(self) -> Array:
        """The first cell of each small shard, and of the first full one."""
        starts, size = [0], max(_FIRST_STATES // self.chain.phases, 1)
        while size < self._largest:
            starts.append(starts[-1] + size)
            size = max(size, starts[-1] // 2 + 1)
        return np.array(starts)

    def _first_cell(self, shard: Array | int) -> Array:
        early = np.minimum(shard, len(self._early) - 1)
        return self._early[early] + (shard - early) * self._largest

    def _shard_of(self, cell: Array | int) -> Array:
        early = np.searchsorted(self._early, cell, side="right") - 1
        return early + np.maximum(cell - self._early[-1], 0) // self._largest

    def _locate(self, slots: Array) -> tuple[Array, Array]:
        shards = self._shard_of(slots // self.chain.phases)
        return shards, slots - self._first_cell(shards) * self.chain.phases

    @cached_property
    def _end(self) -> int:
        size = self.chain.lattice.size
        return size(_FAR_ORDER) if size(_FAR_ORDER) == size(_FAR_ORDER - 1) else 1 << 62

    def cells(self, shard: int) -> range:
        return range(int(self._first_cell(shard)), min(int(self._first_cell(shard + 1)), self._end))

    def live(self, m: int) -> list[int]:
        return list(range(int(self._shard_of(self.chain.lattice.size(m) - 1)) + 1))

    def length(self, shard: int, m: int) -> int:
        return len(self.cells(shard)) * self.chain.phases

    def position(self, shard: int) -> float:
        return shard

    @cached_property
    def _samples(self) -> dict[int, tuple[float, float]]:
        return {}

    def _per_state(self, shard: int) -> tuple[float, float]:
        """Bytes of tables and of halo per state, from small pieces of a shard nearby."""
        nearby = 1 << int(self._first_cell(shard + 1)).bit_length() - 1
        if nearby not in self._samples:
            self._samples[nearby] = self._sample(shard)
        return self._samples[nearby]

    def _sample(self, shard: int) -> tuple[float, float]:
        cells, phases = self.cells(shard), self.chain.phases
        count = min(max(_SAMPLE_STATES // phases, 1), len(cells))
        first = cells.start + (len(cells) - count) // 2
        piece = GeneralShard(self.chain, self.settings, range(first, first + count), self._locate)
        return piece.bytes_per_state(shard)

    def footprint(self, shard: int, order: int) -> Footprint:
        states = self.length(shard, order)
        tables, halo = (int(states * each) for each in self._per_state(shard))
        return Footprint(
            tables=tables,
            building=tables + halo // 2 + 12 * tables * min(BLOCK_STATES, states) // states,
            scratch=8 * self.settings.words * states + 2 * halo,
            halo=halo,
        )

    def seconds(self, shard: int, m: int) -> float:
        tables = self.length(shard, m) * self._per_state(shard)[0]
        return _SECONDS_PER_STEP + tables * _SECONDS_PER_BYTE[self.settings.words]

    def build_seconds(self, shard: int, order: int) -> float:
        return self.length(shard, order) * self._per_state(shard)[0] * _BUILD_SECONDS_PER_BYTE

    def build_key(self, shard: int, order: int) -> int:
        return 0

    def build(self, shard: int, order: int) -> GeneralShard:
        return GeneralShard(self.chain, self.settings, self.cells(shard), self._locate)

    def compile(self) -> None:
        tiny = replace(self.settings, sums=(MASS, MAGNITUDE), shard_states=8)
        shard = GeneralRecursion(_OneQueue(), tiny).build(0, 0)
        step = shard.step(0, np.zeros((tiny.words, 0)), {}, {}, overwrite=True)
        shard.arrivals(step.u)
        add_vectors(step.sums, step.sums)
        self.chain.lattice.ranks(self.chain.lattice.rows(0, 1))


class _OneQueue:
    """A chain that takes every kernel through the compiler."""

    lattice, phases, rest_phase = ByTotal((None,)), 1, 0

    def moves(self, lengths: Lengths, phase: int) -> Iterable[Move]:
        return [Move(1.0, np.array([1]), scales=True), Move(lengths[:, 0] > 0, np.array([-1]))]

    def weights(self, lengths: Lengths, phase: int) -> Callable[[str], PerState]:
        return lambda name: 1.0
