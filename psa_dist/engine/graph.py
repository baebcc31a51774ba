"""The task graph of a segment: a pure function of the shards, their routes and their workers.

Shard j of hyperplane m waits for departures from the shards above it in hyperplane m, and for
its own u and the arrivals from hyperplane m - 1. So hyperplanes overlap, with no barrier:

    take(j) -> step(j, m) -> step(j, m + 1) -> ... -> put(j)
                    |              ^
                    v              |
               step(j - 1, m) -----+

Consecutive small shards form one block, which counts as a shard here.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from psa_dist.sweeps.recursion import Routes


class Block(NamedTuple):
    """Consecutive shards that are swept in one task."""

    shards: tuple[int, ...]
    born: int  # its first hyperplane, or any before the segment if it has a u already
    worker: str
    routes: Routes  # by the places of the other blocks in the list of blocks


class Key(NamedTuple):
    """A task. `take` fetches u, `mail` picks out messages, and `put` lays u aside."""

    kind: Literal["take", "step", "mail", "put"]
    block: int
    hyperplane: int  # the last one done
    reader: str = ""  # the worker that a `mail` task serves


class Node(NamedTuple):
    """Where a task runs and what it reads."""

    worker: str
    needs: tuple[Key, ...]
    first: int = 0  # a step sweeps from this hyperplane to that of its key
    nbytes: int = 0  # the most that a `mail` task returns


def merge_routes(groups: Sequence[Sequence[int]], routes: Mapping[int, Routes]) -> list[Routes]:
    """Routes between groups of shards, without those inside a group or to shards in none."""
    place = {shard: index for index, group in enumerate(groups) for shard in group}
    merged = [Routes({}, {}) for _ in groups]
    for shard, own in routes.items():
        for sizes, totals in zip(own, merged[place[shard]], strict=True):
            for reader, size in sizes.items():
                if place.get(reader, place[shard]) != place[shard]:
                    totals[place[reader]] = totals.get(place[reader], 0) + size
    return merged


def wavefront(blocks: Sequence[Block], cuts: Sequence[int]) -> dict[Key, Node]:
    """The tasks that sweep from hyperplane cuts[0], which is done, to cuts[-1], in running order.

    A step runs from one cut to the next. Only a lone block can take several hyperplanes at once.
    """
    graph: dict[Key, Node] = {}
    writers = _writers(blocks)
    latest = {}
    for index, block in enumerate(blocks):
        if block.born <= cuts[0]:
            latest[index] = Key("take", index, cuts[0])
            graph[latest[index]] = Node(block.worker, ())
    for done, last in pairwise(cuts):
        before, now = latest, dict[int, Key]()
        for index in reversed(range(len(blocks))):
            if blocks[index].born > last:
                continue
            needs = [before[index]] if index in before else []
            for kind, sources in enumerate((now, before)):
                for writer in writers[kind][index]:
                    if writer in sources:
                        size = blocks[writer].routes[kind][index]
                        needs.append(_source(graph, blocks, sources[writer], index, size))
            now[index] = Key("step", index, last)
            graph[now[index]] = Node(blocks[index].worker, tuple(needs), first=done + 1)
        latest = now
    for index, key in latest.items():
        graph[Key("put", index, cuts[-1])] = Node(blocks[index].worker, (key,))
    return graph


def _writers(blocks: Sequence[Block]) -> list[list[list[int]]]:
    """For departures and for arrivals, the blocks that write to each block."""
    writers: list[list[list[int]]] = [[[] for _ in blocks] for _ in Routes._fields]
    for kind, writer, reader in _links(blocks):
        writers[kind][reader].append(writer)
    return writers


def _links(blocks: Sequence[Block]) -> Iterator[tuple[int, int, int]]:
    for writer, block in enumerate(blocks):
        for kind, readers in enumerate(block.routes):
            yield from ((kind, writer, reader) for reader in readers)


def _source(
    graph: dict[Key, Node], blocks: Sequence[Block], step: Key, reader: int, size: int
) -> Key:
    """The task that hands a step's message to a block, added to the graph if it is new."""
    worker = blocks[reader].worker
    if blocks[step.block].worker == worker and _alternate(blocks, step.block, reader):
        return step
    mail = Key("mail", step.block, step.hyperplane, worker)
    sent = graph[mail].nbytes if mail in graph else 0
    graph[mail] = Node(blocks[step.block].worker, (step,), nbytes=sent + size)
    return mail


def _alternate(blocks: Sequence[Block], one: int, other: int) -> bool:
    """Whether two blocks take turns, so that reading the other's result keeps no old u alive."""
    low, high = sorted((one, other))
    down, up = blocks[high].routes, blocks[low].routes
    return low in down.departures and high in up.arrivals and low not in down.arrivals
