"""Shards of a capped lattice that ends at its top level, the first on which no queue is empty.

After the top level's slabs come their images on the next level, of only the states with one
longest queue. Few levels leave little to run side by side, so they are cut finer than usual.
"""

from functools import lru_cache

from psa_dist.series.lattice.lumped import LumpedLattice
from psa_dist.series.lattice.slabs import Slab, Slabs

_PIECES, _LEAST_PIECE = 2, 100_000  # of the top level, and its states


class ClosedSlabs(Slabs):
    def __init__(self, lattice: LumpedLattice, shard_states: int) -> None:
        assert lattice.cap is not None
        self.top = lattice.cap + 1
        level = lattice.states(self.top * lattice.s) - lattice.states(lattice.cap * lattice.s)
        # An image holds a multiple of its slab's states, up to about the cap.
        most = min(max(-(-level // _PIECES), _LEAST_PIECE), max(shard_states // lattice.cap, 1))
        super().__init__(lattice, most)

    def is_image(self, shard: int) -> bool:
        return self[shard].levels.start > self.top

    def image_of(self, shard: int) -> int | None:
        mirrored = self._mirrored()
        return self.through(self.top) + mirrored.index(shard) if shard in mirrored else None

    def original_of(self, image: int) -> int:
        return self._mirrored()[image - self.through(self.top)]

    def size(self, shard: int) -> int:
        """The states of a slab of the top level, or of an image."""
        return int(self.bricks(shard).sum())

    def _mirrored(self) -> list[int]:
        on_top = range(self.through(self.top - 1), self.through(self.top))
        return [shard for shard in on_top if 1 in self[shard].tops]

    def _from(self, level: int, before: int) -> list[Slab]:
        lattice = self.lattice
        if level > self.top:
            return [
                Slab(range(level, level + 1), range(1, 2), slab.totals)
                for slab in self._slabs
                if slab.levels.start == self.top and 1 in slab.tops
            ]
        below = range(level, self.top)
        fit = sum(lattice.states(n * lattice.s) - before <= self._most for n in below)
        return self._merge(below[:fit]) if fit else self._cut_level(level, self._most)

    def _birth(self, slab: Slab) -> int:
        """An image starts with its original, to take in all of that one's series."""
        return super()._birth(slab) - self.lattice.s * (slab.levels.start > self.top)


@lru_cache(maxsize=64)
def closed_slabs_of(queues: int, cap: int, shard_states: int) -> ClosedSlabs:
    return ClosedSlabs(LumpedLattice(queues, cap), shard_states)
