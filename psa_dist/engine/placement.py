"""Which shards share a lane."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from psa_dist.sweeps.recursion import Recursion

Home = TypeVar("Home")


def most_lanes(recursion: Recursion, m: int) -> int:
    """A lane is worth its tasks from a quarter of a full shard's states on."""
    quarters = -(-4 * recursion.states(m) // recursion.settings.shard_states)
    return min(len(recursion.live(m)), quarters)


def place(
    positions: Mapping[int, float], work: Mapping[int, float], homes: Sequence[Home]
) -> dict[int, Home]:
    """A home for each shard: contiguous ranges of position, with about equal work."""
    share = sum(work.values()) / len(homes) or 1.0
    placed, done = {}, 0.0
    for shard in sorted(positions, key=positions.__getitem__):
        placed[shard] = homes[min(int((done + work[shard] / 2) / share), len(homes) - 1)]
        done += work[shard]
    return placed
