"""The two kinds of shard that stand for a capped lattice's repeating levels. See closed.py."""

import numpy as np

from psa_dist.series.kernels.lumped.delay import delay
from psa_dist.series.kernels.multiword import add_vectors, frozen, zero_of
from psa_dist.series.kernels.mw import LANES
from psa_dist.series.lattice.closed_slabs import ClosedSlabs
from psa_dist.series.sweeps.lumped.probes import Weights
from psa_dist.series.sweeps.lumped.shard import LumpedShard
from psa_dist.series.sweeps.lumped.sums import one_level_down
from psa_dist.series.sweeps.lumped.wiring import Wiring
from psa_dist.series.sweeps.recursion import Halo, Routes, Step, SweepSettings, Vector


def padded(count: int) -> int:
    return count + -count % LANES


class TopShard(LumpedShard):
    """A slab of the top level. Its sums y cover the levels above too: y = own + rho^s y',
    where y' is the sum that weighs one level down as y does.

    Its u has all its states from the start, and then rho y to rho^s y.
    """

    def __init__(
        self, slabs: ClosedSlabs, shard: int, settings: SweepSettings, weights: Weights
    ) -> None:
        super().__init__(slabs, shard, slabs.top, settings, weights)
        self._sent_tips = {k: v for k, v in self._sent_tips.items() if not slabs.is_image(k)}
        self._lower = np.array(one_level_down(slabs.lattice.s, slabs.top - 1, settings.sums))
        self._images = {k for k in self._senders if slabs.is_image(k)}
        self._mirrored = {k: slabs.size(k) for k in [slabs.image_of(shard)] if k is not None}

    @property
    def routes(self) -> Routes:
        departures, arrivals = super().routes
        size = 8 * self._settings.words
        return Routes(departures, arrivals | {k: size * n for k, n in self._mirrored.items()})

    def arrivals(self, u: Vector) -> Halo:
        """The states with one longest queue come first in u."""
        mirrored = {image: (u[:, :count].copy(),) for image, count in self._mirrored.items()}
        return {**super().arrivals(u), **mirrored}

    def step(self, m: int, u: Vector, departures: Halo, arrivals: Halo, overwrite: bool) -> Step:
        settings, start, age = self._settings, int(self._lengths[-1]), self._age(m)
        width = padded(len(settings.sums))
        u = u if u.size else np.zeros((settings.words, start + self._lattice.s * width))
        new = u if overwrite else np.empty_like(u)
        new[:, self._lengths[age] : start] = 0
        from_above = {k: halo for k, halo in arrivals.items() if k in self._images}
        own, halo = self._sweep(m, u, new, {**departures, **from_above}, arrivals)
        sums = add_vectors(own, np.where(self._lower < 0, 0.0, u[:, -width:][:, self._lower]))
        delay(frozen(u), new, start, width, frozen(sums), settings.gain, zero_of(len(u)))
        return Step(new, sums, halo)


class ImageShard:
    """Those states of the level above the top that fall back to it: rho^s times a top slab's.

    That slab halos rho p, and u holds rho^2 p to rho^s p. So what falls is known a hyperplane
    ahead, and travels with the arrivals.
    """

    def __init__(self, slabs: ClosedSlabs, shard: int, settings: SweepSettings) -> None:
        self._settings, self._stages = settings, slabs.lattice.s - 1
        self._width = padded(slabs.size(shard))
        wiring = Wiring(slabs, shard, slabs.top + 1)
        self._sent = {}  # by reader: the slots of each row of its message
        for reader, numbers, rows in wiring.sent_tiles():
            if not slabs.is_image(reader):
                shifts = np.repeat(wiring.starts[numbers] - LANES * rows[:-1], np.diff(rows))
                slots = shifts[:, None] + np.arange(LANES * rows[-1]).reshape(-1, LANES)
                self._sent[reader] = np.minimum(slots, self._width - 1)  # padding is not read

    @property
    def routes(self) -> Routes:
        size = 8 * self._settings.words
        return Routes({}, {reader: size * slots.size for reader, slots in self._sent.items()})

    def arrivals(self, u: Vector) -> Halo:
        last = u[:, -self._width :]
        return {
            reader: (np.stack([word.take(slots) for word in last], axis=1).ravel(),)
            for reader, slots in self._sent.items()
        }

    def step(self, m: int, u: Vector, departures: Halo, arrivals: Halo, overwrite: bool) -> Step:
        settings, words = self._settings, self._settings.words
        u = u if u.size else np.zeros((words, self._stages * self._width))
        new = u if overwrite else np.empty_like(u)
        (sent,) = next(iter(arrivals.values()), (np.zeros((words, 0)),))
        delay(frozen(u), new, 0, self._width, frozen(sent), settings.gain, zero_of(words))
        return Step(new, np.zeros((words, len(settings.sums))), {})
