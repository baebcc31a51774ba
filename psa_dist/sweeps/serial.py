"""A recursion run shard by shard in this thread: for pilots, and as the engine's yardstick."""

from collections import defaultdict

import numpy as np

from psa_dist.kernels.multiword import add_vectors
from psa_dist.sweeps.recursion import Message, Recursion, Vector


def sweep_serially(recursion: Recursion, order: int) -> Vector:
    """The sums of hyperplanes 0 to `order`, with shape (order + 1, sums, words)."""
    words, count = recursion.settings.words, len(recursion.settings.sums)
    shards = {shard: recursion.build(shard, order) for shard in recursion.live(order)}
    u: dict[int, Vector] = {}
    parts = {shard: np.zeros((words, order + 1, count)) for shard in shards}
    for m in range(order + 1):
        arrivals: dict[int, dict[int, Message]] = defaultdict(dict)
        departures: dict[int, dict[int, Message]] = defaultdict(dict)
        for sender, held in u.items():
            for reader, message in shards[sender].arrivals(held).items():
                arrivals[reader][sender] = message
        for shard in reversed(recursion.live(m)):
            held = u.pop(shard, np.zeros((words, 0)))
            mail = departures.pop(shard, {}), arrivals.pop(shard, {})
            step = shards[shard].step(m, held, *mail, overwrite=True)
            u[shard], parts[shard][:, m] = step.u, step.sums
            for reader, message in step.departures.items():
                departures[reader][shard] = message
    total = np.zeros((words, (order + 1) * count))
    for part in parts.values():
        total = add_vectors(total, part.reshape(words, -1))
    return total.T.reshape(order + 1, count, words)
