"""The task graph of a segment: a pure function of the shards, their routes and their lanes.

Shard j of hyperplane m waits for departures from the shards above it in hyperplane m, and for
its own u and the arrivals from hyperplane m - 1. So hyperplanes overlap, with no barrier:

    step(m - 1, j) -> step(m, j) -> step(m + 1, j)
                          |              ^
                          v              |
                     step(m, j - 1) -----+

A lane is one thread's share of the shards. A task is a stretch of a lane's steps, in the order
of a serial sweep. Only its first step brings a wait for another lane, and only steps near its end
are waited for, so that joining steps hardly holds up other lanes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from psa_dist.sweeps.recursion import Routes

# Joining steps delays some of them, and delays add up along the lanes. So all lanes together get
# these grains and steps for one task each.
JOINED_GRAINS, JOINED_STEPS = 16, 64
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

    lane: Lane
    steps: list[tuple[int, int]] = field(default_factory=list)  # hyperplane and shard
    seconds: float = 0.0
    needs: set[int] = field(default_factory=set)  # places in the list of stretches
    sends: dict[str, int] = field(default_factory=dict)  # most bytes, for each other worker


def wavefront(shards: Mapping[int, Placed], start: int, stop: int, grain: float) -> list[Stretch]:
    """The tasks from hyperplane `start`, which is done, to `stop`, each after those it needs.

    A step in `start` only sends its arrivals. `grain` is the seconds of work that make a task
    worth its cost.
    """
    links = _Links(shards, start, stop)
    births = sorted((shard.born, shard.lane) for shard in shards.values())
    shared_from = next((born for born, lane in births if lane != births[0][1]), stop + 1)
    lanes = links.lanes
    longest, most_steps = grain * max(JOINED_GRAINS / lanes, 1), JOINED_STEPS / lanes
    slack = min(2 * grain, sum(shard.seconds for shard in shards.values()) / 4) / lanes
    graph: list[Stretch] = []
    place: dict[tuple[int, int], int] = {}
    growing: dict[Lane, int] = {}
    awaited: dict[int, float] = {}  # a task's seconds up to its first mail for another lane
    for m, number in links.steps():
        lane, alone = shards[number].lane, m < shared_from
        seconds = shards[number].seconds * (m > start)
        needs = {place[source] for source in links.sources(m, number)}
        if lane in growing:
            task = graph[growing[lane]]
            waits = any(graph[need].lane != lane for need in needs - task.needs)
            is_late = task.seconds + seconds - awaited.get(growing[lane], inf) > slack
            is_full = task.seconds >= longest or len(task.steps) >= most_steps
            if alone:
                is_full = task.seconds >= max(grain, ALONE_SECONDS)
            follows = m == start or growing[lane] in needs
            is_apart = not alone and (task.steps[0][0] < m or not follows)
            if waits or is_late or is_full or is_apart:
                del growing[lane]
        if lane not in growing:
            growing[lane] = len(graph)
            graph.append(Stretch(lane, needs={len(graph) - 1} if alone and graph else set()))
        index = place[m, number] = growing[lane]
        task = graph[index]
        task.steps.append((m, number))
        task.seconds += seconds
        task.needs |= (needs | {place[step] for step in links.laggards(m, number)}) - {index}
        for reader, size in links.readers(m, number):
            if reader != lane:
                awaited.setdefault(index, task.seconds)
            if reader.worker != lane.worker:
                task.sends[reader.worker] = task.sends.get(reader.worker, 0) + size
    return graph


class _Links:
    """The routes, as links between the steps that exist."""

    def __init__(self, shards: Mapping[int, Placed], start: int, stop: int) -> None:
        self._shards, self._start, self._stop = shards, start, stop
        self.lanes = len({shard.lane for shard in shards.values()})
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
        shard, steps = self._shards[number], []
        for reader, size in shard.routes.departures.items():
            earlier = m - max(MOST_LEAD, min(self.lanes // 2, LEAD_BYTES // max(size, 1)))
            if (
                self._sweeps(earlier, reader)
                and self._shards[reader].lane.worker == shard.lane.worker
            ):
                steps.append((earlier, reader))
        return steps

    def _sweeps(self, m: int, number: int) -> bool:
        is_live = number in self._shards and self._shards[number].born <= m
        return is_live and self._start < m <= self._stop
