"""The tuned recursion on a capped lattice that does not grow with the order.

Under a spread cap T no queue is empty from level T + 1 on, the top level. Each further level has
the same moves and is entered in the same single way, so its probabilities are rho^s times those of
the level below. The sweep therefore ends at the top level. What falls back into that, and what the
higher levels add to the sums, follows from its own series by s delays, each like that from c to u.

The sums are those of the whole lattice up to rounding, where `sums.one_level_down` knows them.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from psa_dist.series.kernels.lumped.delay import delay
from psa_dist.series.kernels.multiword import frozen, zero_of
from psa_dist.series.kernels.mw import LANES
from psa_dist.series.lattice.closed_slabs import ClosedSlabs, closed_slabs_of
from psa_dist.series.sweeps.lumped.closed_shards import ImageShard, TopShard, padded
from psa_dist.series.sweeps.lumped.recursion import SECONDS_PER_STEP, LumpedRecursion
from psa_dist.series.sweeps.lumped.sums import one_level_down
from psa_dist.series.sweeps.recursion import Footprint, Shard, SweepSettings

_LEAST_LEVEL = 4000  # states. Smaller levels cost less than the steps of further shards
_SECONDS_PER_DELAY = {1: 0.5e-9, 2: 1e-9, 3: 3e-9, 4: 6e-9}  # measured on one core
_BUILD_SECONDS = 3e-3


def gains_by_closing(queues: int, settings: SweepSettings) -> bool:
    cap = settings.spread_cap or 0
    is_large = cap > 1 and comb(queues + cap - 1, cap) >= _LEAST_LEVEL
    return is_large and one_level_down(queues, cap, settings.sums) is not None


@dataclass(frozen=True)
class ClosedRecursion(LumpedRecursion):
    @property
    def slabs(self) -> ClosedSlabs:
        return closed_slabs_of(self.queues, self.settings.spread_cap, self.settings.shard_states)

    def states(self, m: int) -> int:
        """Each stage of a delay counts as one."""
        s, top = self.queues, self.slabs.top
        falling = comb(s + top - 3, top - 2) if m > (top - 1) * s else 0
        return super().states(min(m, top * s)) + (s - 1) * falling

    def _level(self, m: int) -> int:
        level, top = super()._level(m), self.slabs.top
        return level if level < top else top + 1

    def _is_top(self, shard: int) -> bool:
        return self.slabs[shard].levels.start == self.slabs.top

    def length(self, shard: int, m: int) -> int:
        if self.slabs.is_image(shard):
            return (self.queues - 1) * padded(self.slabs.size(shard))
        if self._is_top(shard):
            return self.slabs.size(shard) + self.queues * padded(len(self.settings.sums))
        return super().length(shard, m)

    def position(self, shard: int) -> float:
        is_image = self.slabs.is_image(shard)
        return super().position(self.slabs.original_of(shard) if is_image else shard)

    def footprint(self, shard: int, order: int) -> Footprint:
        slabs, number = self.slabs, 8 * self.settings.words
        if not slabs.is_image(shard):
            found = super().footprint(shard, order)
            image = slabs.image_of(shard) if self._is_top(shard) else None
            return found._replace(halo=found.halo + (number * slabs.size(image) if image else 0))
        totals, table = slabs[shard].totals or range(0), slabs.owner_table(slabs.top)
        readers = len(np.unique(table[1:, max(totals.start - 1, 0) : totals.stop + self.queues]))
        sent = readers * int(slabs.size(shard) + LANES * slabs.bricks(shard, True).sum())
        return Footprint(8 * sent, 24 * sent, 2 * number * sent, number * sent)

    def seconds(self, shard: int, m: int) -> float:
        if not self.slabs.is_image(shard):
            return super().seconds(shard, m)
        return SECONDS_PER_STEP + self.length(shard, m) * _SECONDS_PER_DELAY[self.settings.words]

    def build_seconds(self, shard: int, order: int) -> float:
        return _BUILD_SECONDS if self.slabs.is_image(shard) else super().build_seconds(shard, order)

    def build(self, shard: int, order: int) -> Shard:
        if self.slabs.is_image(shard):
            return ImageShard(self.slabs, shard, self.settings)
        if self._is_top(shard):
            return TopShard(self.slabs, shard, self.settings, self.weights)
        return super().build(shard, order)

    def compile(self) -> None:
        super().compile()
        u = np.zeros((self.settings.words, LANES))
        delay(frozen(u), u, 0, LANES, frozen(u), self.settings.gain, zero_of(len(u)))
