"""The task graph of a segment: a pure function of the shards, their routes and their lanes.

Shard j of hyperplane m waits for departures from the shards above it in hyperplane m, and for
its own u and the arrivals from hyperplane m - 1. So hyperplanes overlap, with no barrier:

    step(m - 1, j) -> step(m, j) -> step(m + 1, j)
                          |              ^
                          v              |
                     step(m, j - 1) -----+

A lane is one thread's share of the shards. While only one lane has work, a task is a stretch of
its steps. After that each step is a task, so that none waits longer than it must.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from psa_dist.sweeps.recursion import Routes

ALONE_SECONDS = 0.25  # of work in one task, where no other lane waits for it
# A shard may be this many hyperplanes ahead of a reader, which bounds the unread mail. Many lanes
# need more, and get it as far as these bytes allow.
MOST_LEAD, LEAD_BYTES = 2, 16_000_000


class Lane(NamedTuple):
    worker: str
    thread: int


class Placed(NamedTuple):
    """What the graph needs to know of a shard."""

    born: int  # its first hyperplane, or the segment's start if it has a u by then
    lane: Lane
    seconds: float  # for a step
    routes: Routes  # may be empty if all shards have one lane


@dataclass
class Stretch:
    """A task."""

    worker: str
    steps: list[tuple[int, int]] = field(default_factory=list)  # hyperplane and shard
    seconds: float = 0.0
    needs: set[int] = field(default_factory=set)  # places in the list of stretches
    sends: dict[str, int] = field(default_factory=dict)  # most bytes, for each other worker


def wavefront(shards: Mapping[int, Placed], start: int, stop: int) -> list[Stretch]:
    """The tasks from hyperplane `start`, which is done, to `stop`, in the order of a serial sweep.

    A step in `start` only sends its arrivals.
    """
    links = _Links(shards, start, stop)
    births = sorted((shard.born, shard.lane) for shard in shards.values())
    shared_from = next((born for born, lane in births if lane != births[0][1]), stop + 1)
    graph: list[Stretch] = []
    place: dict[tuple[int, int], int] = {}
    for m, number in links.steps():
        shard, follows = shards[number], m < shared_from and bool(graph)
        if not follows or graph[-1].seconds >= ALONE_SECONDS:
            graph.append(Stretch(shard.lane.worker, needs={len(graph) - 1} if follows else set()))
        task, place[m, number] = graph[-1], len(graph) - 1
        task.steps.append((m, number))
        task.seconds += shard.seconds * (m > start)
        before = links.sources(m, number) + links.laggards(m, number)
        task.needs |= {place[step] for step in before} - {len(graph) - 1}
        for reader, size in links.readers(m, number):
            if reader != task.worker:
                task.sends[reader] = task.sends.get(reader, 0) + size
    return graph


class _Links:
    """The routes, as links between the steps that exist."""

    def __init__(self, shards: Mapping[int, Placed], start: int, stop: int) -> None:
        self._shards, self._start, self._stop = shards, start, stop
        self._lanes = len({shard.lane for shard in shards.values()})
        self._writers: dict[int, list[tuple[int, int]]] = {number: [] for number in shards}
        for number, shard in shards.items():
            for delay, readers in enumerate(shard.routes):  # arrivals are read a hyperplane later
                for reader in readers.keys() & shards.keys():
                    self._writers[reader].append((delay, number))

    def steps(self) -> Iterator[tuple[int, int]]:
        numbers = sorted(self._shards, reverse=True)
        for m in range(self._start, self._stop + 1):
            yield from ((m, number) for number in numbers if self._shards[number].born <= m)

    def sources(self, m: int, number: int) -> list[tuple[int, int]]:
        """The steps whose u or mail this one reads."""
        links = [(1, number), *self._writers[number]] if m > self._start else []
        return [(m - delay, w) for delay, w in links if self._shards[w].born <= m - delay]

    def readers(self, m: int, number: int) -> Iterator[tuple[str, int]]:
        """The worker of each step that reads this one's mail, and the bytes."""
        for delay, readers in enumerate(self._shards[number].routes):
            for reader, size in readers.items():
                if self._sweeps(m + delay, reader):
                    yield self._shards[reader].lane.worker, size

    def laggards(self, m: int, number: int) -> list[tuple[int, int]]:
        """The steps on the same worker that must have read this shard's old departures."""
        shard, steps = self._shards[number], []
        for reader, size in shard.routes.departures.items():
            earlier = m - max(MOST_LEAD, min(self._lanes // 2, LEAD_BYTES // max(size, 1)))
            if (
                self._sweeps(earlier, reader)
                and self._shards[reader].lane.worker == shard.lane.worker
            ):
                steps.append((earlier, reader))
        return steps

    def _sweeps(self, m: int, number: int) -> bool:
        is_live = number in self._shards and self._shards[number].born <= m
        return is_live and self._start < m <= self._stop
