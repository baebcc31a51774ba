"""The tuned recursion, as the engine sees it."""

from collections import Counter
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from psa_dist.kernels.lumped import copy_ranges
from psa_dist.kernels.multiword import add_vectors, frozen
from psa_dist.lattice.lumped import LumpedLattice
from psa_dist.lattice.slabs import Slabs, census, slabs_of
from psa_dist.lattice.traffic import slab_traffic
from psa_dist.sweeps.lumped.shard import LumpedShard
from psa_dist.sweeps.lumped.sums import Weights, is_usual
from psa_dist.sweeps.recursion import MAGNITUDE, MASS, Footprint, Routes, SweepSettings

# Measured on one core: docs/performance.md.
_SECONDS_PER_STATE = {1: 3.5e-9, 2: 7e-9, 4: 23e-9}
_SECONDS_PER_TILE = 150e-9
_SECONDS_PER_STEP = 1e-4
_BUILD_SECONDS_PER_TILE = 3e-6


@dataclass(frozen=True)
class LumpedRecursion:
    """Needs two queues or more, and no cap below 2."""

    queues: int
    settings: SweepSettings
    weights: Weights  # for the sums that are not the usual ones

    @property
    def slabs(self) -> Slabs:
        lattice = LumpedLattice(self.queues, self.settings.spread_cap)
        return slabs_of(lattice, self.settings.shard_states)

    def states(self, m: int) -> int:
        return self.slabs.lattice.states(m)

    def _level(self, m: int) -> int:
        return max(self.slabs.lattice.frontier(m)[0], self.slabs.lattice.first_level)

    def live(self, m: int) -> list[int]:
        slabs, level = self.slabs, self._level(m)
        older = slabs.through(level - 1)
        newer = range(older, slabs.through(level))
        return [*range(older), *(shard for shard in newer if slabs.length(shard, m))]

    def length(self, shard: int, m: int) -> int:
        return self.slabs.length(shard, m)

    def position(self, shard: int) -> float:
        """About the number of customers, which a transition changes by one."""
        lattice, slab = self.slabs.lattice, self.slabs[shard]
        base = slab.levels.start - lattice.depth(slab.levels.start)
        if slab.totals is None:
            return self.queues * (base + (lattice.depth(slab.levels.start) - lattice.inner) / 4)
        return self.queues * base + (slab.totals.start + slab.totals.stop) / 2

    def likely_routes(self, shard: int) -> Routes:
        number = 8 * self.settings.words
        kinds = slab_traffic(self.slabs, shard)
        return Routes(*({other: number * n for other, n in kind.items()} for kind in kinds))

    def _tiles(self, shard: int, m: int) -> float:
        """About how many tiles the shard has."""
        lattice, slab = self.slabs.lattice, self.slabs[shard]
        if slab.totals is not None:
            counts = [self.slabs.bricks(shard, of_tiles) for of_tiles in (True, False)]
        else:
            depth = lattice.depth(self.build_key(shard, m))
            counts = [census(lattice, depth, of_tiles) for of_tiles in (True, False)]
        return float(self.length(shard, m) * counts[0].sum() / counts[1].sum())

    def _others(self, shard: int, order: int) -> float:
        """Probes per state, at most. A law has many sums, of which a state weighs in one.

        In that of the queue lengths it weighs once for each length it has, up to the cap plus 1.
        """
        families = Counter(n.partition("=")[0] for n in self.settings.sums if not is_usual(n))
        lengths, cap = families.pop("length_is:0", 0), self.settings.spread_cap
        if not lengths:
            return len(families)
        levels = range(self.slabs[shard].levels.start, self.build_key(shard, order) + 1)
        most = min(lengths, self.queues)
        each = [k + 1 if cap is None else min(k + 1, cap + 1, 2 * cap + 2 - k) for k in levels]
        depths = map(self.slabs.lattice.depth, levels)
        sizes = [float(comb(self.queues - 1 + depth, depth)) for depth in depths]
        return len(families) + float(np.average(np.clip(each, 0, most), weights=sizes))

    def footprint(self, shard: int, order: int) -> Footprint:
        lattice, slab = self.slabs.lattice, self.slabs[shard]
        last_level = self.build_key(shard, order)
        whole = last_level * self.queues
        tiles, states = self._tiles(shard, whole), self.length(shard, whole)
        columns = lattice.depth(last_level + 1) - lattice.inner
        links = tiles * (min(columns, self.queues) + 1)
        probes = 16 * states * self._others(shard, order)
        number = 8 * self.settings.words
        sent = 0.0
        if shard:
            bricks = self.slabs.bricks(shard)
            sent = bricks[: max(2 - slab.tops.start, 0)].sum()  # to the level below
            if slab.totals is not None:
                sent += bricks[:, 0].sum() + bricks[0].sum() * (slab.tops.start > 1)
        return Footprint(
            tables=int(100 * tiles + 20 * links + probes + 160 * lattice.tile_sizes[0]),
            building=int(links * (100 + 22 * columns) + 3 * probes),
            scratch=number * (self.length(shard, order) + int(3 * tiles)),
            mail=int(number * (sent + tiles / 4)),
        )

    def seconds(self, shard: int, m: int) -> float:
        per_state = _SECONDS_PER_STATE[self.settings.words] * (1 + self._others(shard, m) / 2)
        states = self.length(shard, m)
        return _SECONDS_PER_STEP + states * per_state + self._tiles(shard, m) * _SECONDS_PER_TILE

    def build_seconds(self, shard: int, order: int) -> float:
        probing = self.length(shard, order) * self._others(shard, order) * 2e-7
        return 3e-3 + self._tiles(shard, order) * _BUILD_SECONDS_PER_TILE + probing

    def build_key(self, shard: int, order: int) -> int:
        levels = self.slabs[shard].levels
        return max(min(self._level(order), levels[-1]), levels.start)

    def build(self, shard: int, order: int) -> LumpedShard:
        last_level = self.build_key(shard, order)
        return LumpedShard(self.slabs, shard, last_level, self.settings, self.weights)

    def compile(self) -> None:
        tiny = replace(self.settings, sums=(MASS, MAGNITUDE), spread_cap=2, shard_states=64)
        shard = LumpedRecursion(2, tiny, self.weights).build(0, 0)
        step = shard.step(0, np.zeros((tiny.words, 0)), {}, {})
        add_vectors(step.sums, step.sums)
        copy_ranges(step.sums, frozen(np.zeros((0, 2), np.int64)), step.sums)
