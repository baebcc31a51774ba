"""Recursions for the engine's tests: a real one, and a tangle with every kind of route."""

from dataclasses import dataclass

import numpy as np

import psa_dist as psa
from psa_dist.series.engine.engine import Engine
from psa_dist.series.sweeps.recursion import Footprint, Routes, Step, SweepSettings

MODEL = {"kind": "shortest-queue", "queues": 8}
SUMS = ("mass", "magnitude", "idle")


def shortest_queue(queues=8, shard_states=4000, spread_cap=None, words=2):
    settings = SweepSettings(SUMS, spread_cap, words, 1.0, shard_states=shard_states)
    return psa.ShortestQueue(queues=queues)._recursion(settings)


def unequal_queues():
    settings = SweepSettings(SUMS[:2], None, 2, 2.0, shard_states=1500)
    return psa.ShortestQueue(service_rates=[1, 2, 3])._recursion(settings)


def sweep(recursion, *orders, model=MODEL, **options):
    """The series after advancing to each order in turn, and the engine's statistics."""
    with Engine(model=model, **options) as engine:
        run = engine.run(recursion)
        for order in orders:
            engine.advance([run], order)
        engine.record({"order": orders[-1]})
    return run.sums, engine.statistics


def memory_for(recursion, order, **options):
    """A max_memory under which the hyperplanes after `order` are streamed."""
    return Engine(model=MODEL, **options).cost([recursion], order).memory


@dataclass(frozen=True)
class Tangle:
    """Shards that appear out of order and write to random others. Any lost message shows."""

    seed: int = 0
    count: int = 9
    shard_states: int = 12
    fails_at: int | None = None

    @property
    def settings(self):
        return SweepSettings(SUMS, self.seed, 2, 1.0, shard_states=self.shard_states)

    def born(self, shard):
        return shard and int(np.random.default_rng([self.seed, shard]).integers(12))

    def states(self, m):
        return sum(self.length(shard, m) for shard in self.live(m))

    def live(self, m):
        return [shard for shard in range(self.count) if self.born(shard) <= m]

    def length(self, shard, m):
        return min(1 + m - self.born(shard), 3 + shard)

    def position(self, shard):
        return shard * 5 % 7

    def footprint(self, shard, order):
        return Footprint(tables=10_000, building=0, scratch=0, halo=10_000)

    def seconds(self, shard, m):
        return 0.02

    def build_seconds(self, shard, order):
        return 0.0

    def build_key(self, shard, order):
        return order // 10

    def build(self, shard, order):
        return TangledShard(self, shard)

    def compile(self):
        pass


class TangledShard:
    def __init__(self, tangle, shard):
        self.tangle, self.shard = tangle, shard
        rng = np.random.default_rng([tangle.seed, shard, 1])
        others = [other for other in range(tangle.count + 2) if other != shard]
        self.routes = Routes(
            {other: 8 for other in others if other < shard and rng.random() < 0.5},
            {other: 8 for other in others if rng.random() < 0.4},
        )

    def _mail(self, readers, vector):
        """Some messages are large enough to be streamed as files."""
        return {
            reader: (np.full((2, 1 + 400 * (reader % 2)), vector.sum()), np.int32([reader]))
            for reader in readers
        }

    def arrivals(self, u):
        return self._mail(self.routes.arrivals, u)

    def step(self, m, u, departures, arrivals, overwrite):
        if m == self.tangle.fails_at:
            raise psa.InputError("rate=-1 is negative; give a positive one")
        inflow = m + self.shard + np.dot(u[0], np.arange(u.shape[1]))
        for weight, halo in ((1.0, departures), (0.3, arrivals)):
            for writer in sorted(halo):
                values, reader = halo[writer]
                assert reader.tolist() == [self.shard]
                inflow += weight * (writer + 1) * values[-1, -1]
        c = np.zeros((2, self.tangle.length(self.shard, m)))
        c[0] = np.sin(inflow + np.arange(c.shape[1]))
        sums = np.array([[c.sum(), abs(c).sum(), inflow], [0, 0, 0]])
        if overwrite:
            u[:] = np.nan
        return Step(c / 3, sums, self._mail(self.routes.departures, c))
