"""The task graph of a window of hyperplanes: a pure function of the shards and their routes.

Shard j of hyperplane m waits for departures from the shards above it in hyperplane m, and for
its own u and the arrivals from hyperplane m - 1. So hyperplanes overlap, with no barrier:

    step(m - 1, j) -> step(m, j) -> step(m + 1, j)
                          |              ^
                          v              |
                     step(m, j - 1) -----+

A task takes a block of steps. A step in the window's `start`, which is done, only takes up its u
and sends the arrivals.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from psa_dist.series.planning.work import SERIAL_SECONDS
from psa_dist.series.sweeps.recursion import Routes

Step = tuple[int, int]  # a hyperplane and a shard


class Placed(NamedTuple):
    """What the graph needs to know of a shard."""

    born: int  # its first hyperplane, or the window's start if it has a u by then
    worker: str
    seconds: float  # for a step
    routes: Routes


@dataclass
class ShardBlock:
    worker: str
    steps: list[Step] = field(default_factory=list)
    seconds: float = 0.0
    needs: set[int] = field(default_factory=set)  # places in the list of blocks


def serial(shards: Mapping[int, Placed], start: int, stop: int) -> list[ShardBlock]:
    """A chain of blocks of whole hyperplanes, which needs no routes."""
    blocks: list[ShardBlock] = []
    for m in range(start, stop + 1):
        for number in sorted((n for n in shards if shards[n].born <= m), reverse=True):
            is_full = blocks and blocks[-1].seconds >= SERIAL_SECONDS
            if not blocks or (is_full and blocks[-1].steps[-1][0] < m):
                blocks.append(ShardBlock(shards[number].worker, needs={len(blocks) - 1} - {-1}))
            blocks[-1].steps.append((m, number))
            blocks[-1].seconds += shards[number].seconds * (m > start)
    return blocks


def wavefront(
    shards: Mapping[int, Placed], start: int, stop: int, block_seconds: float, lead: int
) -> list[ShardBlock]:
    """Blocks within one hyperplane each, in the order of a serial sweep.

    A shard gets at most `lead` hyperplanes ahead of its readers on the same worker, which bounds
    the results that wait to be read.
    """
    sources: dict[int, list[tuple[int, int]]] = {number: [(1, number)] for number in shards}
    for number, shard in shards.items():
        for delay, readers in enumerate(shard.routes):  # arrivals are read a hyperplane later
            for reader in readers.keys() & shards.keys():
                sources[reader].append((delay, number))
                if not delay and shards[reader].worker == shard.worker:
                    sources[number].append((lead, reader))
    blocks: list[ShardBlock] = []
    place: dict[Step, int] = {}
    groups = list(_groups(shards, block_seconds))
    for m in range(start, stop + 1):
        for group in groups:
            if live := [number for number in group if shards[number].born <= m]:
                block = ShardBlock(shards[live[0]].worker, [(m, number) for number in live])
                if m > start:
                    before = ((m - delay, other) for n in live for delay, other in sources[n])
                    block.needs = {place[step] for step in before if step in place}
                    block.seconds = sum(shards[number].seconds for number in live)
                place |= dict.fromkeys(block.steps, len(blocks))
                blocks.append(block)
    return blocks


def _groups(shards: Mapping[int, Placed], most_seconds: float) -> Iterator[list[int]]:
    """Shards of one worker that are swept together. No group waits for a later one."""
    stage = defaultdict[int, int](int)  # how often its departures have changed workers
    for number in sorted(shards, reverse=True):
        for reader in shards[number].routes.departures.keys() & shards.keys():
            crosses = shards[reader].worker != shards[number].worker
            stage[reader] = max(stage[reader], stage[number] + crosses)
    group: list[int] = []
    for number in sorted(shards, key=lambda n: (stage[n], shards[n].worker, -n)):
        if group and (
            (stage[number], shards[number].worker) != (stage[group[0]], shards[group[0]].worker)
            or sum(shards[n].seconds for n in [*group, number]) > most_seconds
        ):
            yield group
            group = []
        group.append(number)
    yield group
