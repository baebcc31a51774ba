"""The tuned recursion, as the engine sees it."""

from collections import Counter
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from psa_dist.series.kernels.multiword import add_vectors
from psa_dist.series.kernels.mw import LANES
from psa_dist.series.lattice.slabs import Slabs, census, slabs_of
from psa_dist.series.sweeps.lumped.probes import Weights
from psa_dist.series.sweeps.lumped.shard import LumpedShard
from psa_dist.series.sweeps.lumped.sums import is_usual
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, Footprint, Shard, SweepSettings

# Measured on one core: docs/performance.md.
_SECONDS_PER_STATE = {1: 3e-9, 2: 6e-9, 3: 13e-9, 4: 22e-9}
_SECONDS_PER_TILE = 50e-9
SECONDS_PER_STEP = 2e-4
_BUILD_SECONDS_PER_TILE = 2e-6
_LEAST_LEVELS = 16


@dataclass(frozen=True)
class LumpedRecursion:
    """Needs two queues or more, and no cap below 2."""

    queues: int
    settings: SweepSettings
    weights: Weights  # for the sums that are not the usual ones

    @property
    def slabs(self) -> Slabs:
        return slabs_of(self.queues, self.settings.spread_cap, self.settings.shard_states)

    def states(self, m: int) -> int:
        return self.slabs.lattice.states(m)

    def _level(self, m: int) -> int:
        return max(self.slabs.lattice.frontier(m)[0], self.slabs.lattice.first_level)

    def _last_level(self, shard: int, m: int) -> int:
        levels = self.slabs[shard].levels
        return max(min(self._level(m), levels[-1]), levels.start)

    def live(self, m: int) -> list[int]:
        slabs = self.slabs
        return [shard for shard in range(slabs.through(self._level(m))) if slabs[shard].born <= m]

    def length(self, shard: int, m: int) -> int:
        return self.slabs.length(shard, m)

    def position(self, shard: int) -> float:
        """About the number of customers, which a transition changes by one."""
        lattice, slab = self.slabs.lattice, self.slabs[shard]
        base = slab.levels.start - lattice.depth(slab.levels.start)
        if slab.totals is None:
            return self.queues * (base + (lattice.depth(slab.levels.start) - lattice.inner) / 4)
        return self.queues * base + (slab.totals.start + slab.totals.stop) / 2

    def _tiles(self, shard: int, m: int) -> float:
        """About how many tiles the shard has."""
        lattice, slab = self.slabs.lattice, self.slabs[shard]
        if slab.totals is not None:
            counts = [self.slabs.bricks(shard, of_tiles) for of_tiles in (True, False)]
        else:
            depth = lattice.depth(self._last_level(shard, m))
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
        levels = range(self.slabs[shard].levels.start, self._last_level(shard, order) + 1)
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
        sent, ring = 0.0, float(self.length(shard, order))
        bricks = self.slabs.bricks(shard)
        if shard:
            sent = bricks[: max(2 - slab.tops.start, 0)].sum()  # to the level below
        if slab.totals is not None:
            sent += bricks[:, 0].sum() + bricks[0].sum() * (slab.tops.start > 1)
            ring = min(ring, 2 * bricks.sum(axis=0).max()) if len(slab.totals) > 1 else 0.0
        padded = 1 + LANES / 2 * tiles / states  # c lies in whole rows
        return Footprint(
            tables=int(100 * tiles + 20 * links + probes + 160 * lattice.tile_sizes[0]),
            building=int(200 * links + 30 * tiles * columns + 3 * probes),
            scratch=int(number * (padded * ring + 3 * tiles + 20 * lattice.tile_sizes[0])),
            halo=int(number * (padded * sent + tiles / 4)),
        )

    def seconds(self, shard: int, m: int) -> float:
        per_state = _SECONDS_PER_STATE[self.settings.words] * (1 + self._others(shard, m) / 2)
        states = self.length(shard, m)
        return SECONDS_PER_STEP + states * per_state + self._tiles(shard, m) * _SECONDS_PER_TILE

    def build_seconds(self, shard: int, order: int) -> float:
        probing = self.length(shard, order) * self._others(shard, order) * 2e-7
        return 3e-3 + self._tiles(shard, order) * _BUILD_SECONDS_PER_TILE + probing

    def build_key(self, shard: int, order: int) -> int:
        """Capped levels are all of one size, so building some ahead saves building again."""
        if self.settings.spread_cap is not None:
            order = self.queues << (max(self._level(order), _LEAST_LEVELS) - 1).bit_length()
        return self._last_level(shard, order)

    def build(self, shard: int, order: int) -> Shard:
        last_level = self.build_key(shard, order)
        return LumpedShard(self.slabs, shard, last_level, self.settings, self.weights)

    def compile(self) -> None:
        tiny = replace(self.settings, sums=(MASS, MAGNITUDE), spread_cap=2, shard_states=64)
        shard = LumpedRecursion(2, tiny, self.weights).build(0, 0)
        step = shard.step(0, np.zeros((tiny.words, 0)), {}, {}, overwrite=True)
        add_vectors(step.sums, step.sums)
