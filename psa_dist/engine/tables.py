"""Before a window: building the tables of its shards, and bringing them to the shards' homes."""

from collections.abc import Sequence
from typing import Any

from psa_dist.clusters.base import Cluster, Graph
from psa_dist.engine import tasks
from psa_dist.engine.run import Run, Tables
from psa_dist.engine.streaming import Scratch
from psa_dist.engine.window import Window
from psa_dist.store.store import SCRATCH

FOLDER = f"{SCRATCH}/tables"


def build(windows: Sequence[Window], cluster: Cluster, spare: int, deadline: float) -> None:
    """Build what is missing, and learn its routes. A streaming worker keeps `spare` bytes of it."""
    graph, kept = Graph(), dict[str, int]()
    built: list[tuple[Run, int, int, Any]] = []
    asked: list[tuple[Run, int, Any]] = []
    for window in windows:
        run, recursion, packed = window.run, window.run.recursion, None
        for shard, home in window.homes.items():
            key, scratch = recursion.build_key(shard, run.goal), None
            is_missing = shard not in run.tables or run.tables[shard].key != key
            if is_missing or window.scratch:
                nbytes = recursion.footprint(shard, run.goal).tables
            if window.scratch and kept.get(home, 0) + nbytes > spare:
                scratch = Scratch(window.scratch.files, FOLDER, "", -1)
            elif window.scratch:
                kept[home] = kept.get(home, 0) + nbytes
            if is_missing:
                run.tables.pop(shard, None)  # or the old and the new would both be in memory
                run.routes.pop(shard, None)
                packed = packed or cluster.pack(recursion)
                arguments = packed, shard, run.goal, nbytes, scratch
                seconds = recursion.build_seconds(shard, run.goal)
                tables = graph.add(home, tasks.build, *arguments, seconds=seconds)
                built.append((run, shard, key, tables))
            else:
                tables = run.tables[shard].handle
            if not window.is_serial and shard not in run.routes:
                asked.append((run, shard, graph.add(home, tasks.routes, tables)))
    if not graph.tasks:
        return
    handles = cluster.submit(graph, [each[-1] for each in [*built, *asked]], deadline, urgent=True)
    for (run, shard, key, _), handle in zip(built, handles, strict=False):
        run.tables[shard] = Tables(key, handle, None)
    found = cluster.gather(handles[len(built) :], deadline) if asked else []
    for (run, shard, _), routes in zip(asked, found, strict=True):
        run.routes[shard] = routes


def move(windows: Sequence[Window], cluster: Cluster, deadline: float) -> None:
    """Dask would otherwise keep copying tables, and dropping one of the two copies."""
    graph, moved = Graph(), []
    for window in (window for window in windows if not window.is_serial):
        for shard, home in window.homes.items():
            if (tables := window.run.tables[shard]).home != home:
                moved.append((window.run, shard, home, graph.add(home, tasks.move, tables.handle)))
    if moved:
        handles = cluster.submit(graph, [each[-1] for each in moved], deadline)
        for (run, shard, home, _), handle in zip(moved, handles, strict=True):
            run.tables[shard] = Tables(run.tables[shard].key, handle, home)
