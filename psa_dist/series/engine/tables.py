"""Before a window: building the tables of its shards, and bringing them to the shards' homes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

from psa_dist.runtime.clusters.base import Cluster, Graph
from psa_dist.runtime.store.store import SCRATCH
from psa_dist.series.engine import tasks
from psa_dist.series.engine.run import Run, Tables
from psa_dist.series.engine.window import Window

FOLDER = f"{SCRATCH}/tables"


def build(
    windows: Sequence[Window], cluster: Cluster, spare: int, deadline: float, patience: float
) -> None:
    """Build what is missing, and learn its routes. A streaming worker keeps `spare` bytes of it."""
    graph, built = Graph(), []
    asked = defaultdict[str, dict[tuple[Run, int], Any]](dict)  # in one task for each worker
    load = {home: 0.0 for window in windows for home in window.homes.values()}
    end = inf if cluster.is_distributed else deadline  # nobody waits for a worker's task
    spilled = set(_beyond(spare, windows))
    for window in windows:
        run, recursion, packed = window.run, window.run.recursion, None
        for shard, home in reversed(window.homes.items()):
            key = recursion.build_key(shard, run.goal)
            if shard in run.tables and run.tables[shard].key == key:
                tables = run.tables[shard].handle
            else:
                run.tables.pop(shard, None)  # or the old and the new would both be in memory
                run.routes.pop(shard, None)
                # New shards tend to share a home.
                if not (window.is_serial or window.scratch or _are_small(run, shard)):
                    home = min([home, *load], key=load.__getitem__)
                load[home] += (seconds := recursion.build_seconds(shard, run.goal))
                nbytes, place = recursion.footprint(shard, run.goal).tables, None
                if window.scratch and (run, shard) in spilled:
                    place = window.scratch.files, FOLDER
                packed = packed or cluster.pack(recursion)
                arguments = packed, shard, run.goal, nbytes, place, end
                tables = graph.add(home, tasks.build, *arguments, seconds=seconds)
                built.append((run, shard, key, tables))
            if not window.is_serial and shard not in run.routes:
                asked[home][run, shard] = tables
    wanted = [each[-1] for each in built]
    wanted += [graph.add(home, tasks.routes, *each.values()) for home, each in asked.items()]
    if not wanted:
        return
    handles = cluster.submit(graph, wanted, deadline, urgent=True)
    for (run, shard, key, _), handle in zip(built, handles, strict=False):
        run.tables[shard] = Tables(key, handle, None)
    found = cluster.gather(handles[len(built) :], deadline, patience) if asked else []
    for shards, answer in zip(asked.values(), found, strict=True):
        for (run, shard), routes in zip(shards, answer, strict=True):
            run.routes[shard] = routes


def move(windows: Sequence[Window], cluster: Cluster, deadline: float) -> None:
    """Dask would otherwise keep copying tables, and dropping one of the two copies."""
    graph, moved = Graph(), []
    for window in (window for window in windows if not window.is_serial):
        for shard, home in window.homes.items():
            tables = window.run.tables[shard]
            if tables.home != home and not _are_small(window.run, shard):
                moved.append((window.run, shard, home, graph.add(home, tasks.move, tables.handle)))
    if moved:
        handles = cluster.submit(graph, [each[-1] for each in moved], deadline)
        for (run, shard, home, _), handle in zip(moved, handles, strict=True):
            run.tables[shard] = Tables(run.tables[shard].key, handle, home)


def _are_small(run: Run, shard: int) -> bool:
    """Whether a shard's tables travel more cheaply than the halo of one of its steps."""
    footprint = run.recursion.footprint(shard, run.goal)
    return footprint.tables < footprint.halo


def _beyond(spare: int, windows: Sequence[Window]) -> Iterator[tuple[Run, int]]:
    """The streamed shards whose tables do not fit in their worker's `spare` bytes."""
    kept = Counter[str]()
    for window in (window for window in windows if window.scratch):
        for shard in sorted(window.homes):  # the oldest first, which were kept before
            home, run = window.homes[shard], window.run
            kept[home] += run.recursion.footprint(shard, run.goal).tables
            if kept[home] > spare:
                yield run, shard
