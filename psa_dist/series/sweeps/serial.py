"""A recursion run shard by shard in this thread: for pilots, and as the engine's yardstick."""

from collections import defaultdict

import numpy as np

from psa_dist.series.kernels.multiword import add_vectors
from psa_dist.series.sweeps.recursion import Message, Recursion, Shard, Vector


class SerialSweep:
    """It can go on to a higher order."""

    def __init__(self, recursion: Recursion) -> None:
        self._recursion, settings = recursion, recursion.settings
        self._sums = np.empty((0, len(settings.sums), settings.words))
        self._built: dict[int, tuple[int, Shard]] = {}
        self._u: dict[int, Vector] = {}

    def to(self, order: int) -> Vector:
        """The sums of hyperplanes 0 to `order`, with shape (order + 1, sums, words)."""
        if order >= len(self._sums):
            self._sums = np.concatenate(
                [self._sums, self._sweep(range(len(self._sums), order + 1))]
            )
        return self._sums[: order + 1]

    def _shard(self, shard: int, order: int) -> Shard:
        key = self._recursion.build_key(shard, order)
        if shard not in self._built or self._built[shard][0] != key:
            self._built[shard] = key, self._recursion.build(shard, order)
        return self._built[shard][1]

    def _sweep(self, hyperplanes: range) -> Vector:
        recursion, u, (_, count, words) = self._recursion, self._u, self._sums.shape
        shards = {k: self._shard(k, hyperplanes[-1]) for k in recursion.live(hyperplanes[-1])}
        parts = {shard: np.zeros((words, len(hyperplanes), count)) for shard in shards}
        for row, m in enumerate(hyperplanes):
            arrivals: dict[int, dict[int, Message]] = defaultdict(dict)
            departures: dict[int, dict[int, Message]] = defaultdict(dict)
            for sender, held in u.items():
                for reader, message in shards[sender].arrivals(held).items():
                    arrivals[reader][sender] = message
            for shard in reversed(recursion.live(m)):
                held = u.pop(shard, np.zeros((words, 0)))
                halo = departures.pop(shard, {}), arrivals.pop(shard, {})
                step = shards[shard].step(m, held, *halo, overwrite=True)
                u[shard], parts[shard][:, row] = step.u, step.sums
                for reader, message in step.departures.items():
                    departures[reader][shard] = message
        total = np.zeros((words, len(hyperplanes) * count))
        for part in parts.values():
            total = add_vectors(total, part.reshape(words, -1))
        return total.T.reshape(len(hyperplanes), count, words)


def sweep_serially(recursion: Recursion, order: int) -> Vector:
    return SerialSweep(recursion).to(order)
