"""The task graph of a segment: a pure function of the shards, their routes and their lanes.

Shard j of hyperplane m waits for departures from the shards above it in hyperplane m, and for
its own u and the arrivals from hyperplane m - 1. So hyperplanes overlap, with no barrier:

    step(m - 1, j) -> step(m, j) -> step(m + 1, j)
                          |              ^
                          v              |
                     step(m, j - 1) -----+

A lane is one thread's share of the shards. A task is a stretch of a lane's steps, in the order
of a serial sweep. Only its first step waits for another lane and only its last is waited for,
so that joining steps holds up no other lane.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from psa_dist.sweeps.recursion import Routes

MOST_LEAD = 2  # hyperplanes that a shard may be ahead of a reader, which bounds the unread mail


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

    lane: Lane
    steps: list[tuple[int, int]] = field(default_factory=list)  # hyperplane and shard
    seconds: float = 0.0
    needs: set[int] = field(default_factory=set)  # places in the list of stretches
    sends: dict[str, int] = field(default_factory=dict)  # most bytes, for each other worker


def wavefront(shards: Mapping[int, Placed], start: int, stop: int, grain: float) -> list[Stretch]:
    """The tasks from hyperplane `start`, which is done, to `stop`, each after those it needs.

    A step in `start` only sends its arrivals. A task takes no more steps after `grain` seconds.
    """
    links = _Links(shards, start, stop)
    alone = len({shard.lane for shard in shards.values()}) == 1
    graph: list[Stretch] = []
    place: dict[tuple[int, int], int] = {}
    growing: dict[Lane, int] = {}
    for m, number in links.steps():
        lane = shards[number].lane
        needs = {place[source] for source in links.sources(m, number)}
        if lane in growing:
            task = graph[growing[lane]]
            waits = any(graph[need].lane != lane for need in needs - task.needs)
            if waits or task.seconds >= grain or not (alone or task.steps[0][0] == m):
                del growing[lane]
        if lane not in growing:
            growing[lane] = len(graph)
            graph.append(Stretch(lane, needs={len(graph) - 1} if alone and graph else set()))
        index = place[m, number] = growing[lane]
        task = graph[index]
        task.steps.append((m, number))
        task.seconds += shards[number].seconds * (m > start)
        task.needs |= (needs | {place[step] for step in links.laggards(m, number)}) - {index}
        for reader, size in links.readers(m, number):
            if reader != lane:
                growing.pop(lane, None)
            if reader.worker != lane.worker:
                task.sends[reader.worker] = task.sends.get(reader.worker, 0) + size
    return graph


class _Links:
    """The routes, as links between the steps that exist."""

    def __init__(self, shards: Mapping[int, Placed], start: int, stop: int) -> None:
        self._shards, self._start, self._stop = shards, start, stop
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

    def readers(self, m: int, number: int) -> Iterator[tuple[Lane, int]]:
        """The lane of each step that reads this one's mail, and the bytes."""
        for delay, readers in enumerate(self._shards[number].routes):
            for reader, size in readers.items():
                if self._sweeps(m + delay, reader):
                    yield self._shards[reader].lane, size

    def laggards(self, m: int, number: int) -> list[tuple[int, int]]:
        """The steps on the same worker that must have read this shard's old departures."""
        shard, earlier = self._shards[number], m - MOST_LEAD
        readers = (reader for reader in shard.routes.departures if self._sweeps(earlier, reader))
        return [(earlier, r) for r in readers if self._shards[r].lane.worker == shard.lane.worker]

    def _sweeps(self, m: int, number: int) -> bool:
        is_live = number in self._shards and self._shards[number].born <= m
        return is_live and self._start < m <= self._stop
