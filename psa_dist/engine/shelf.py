"""What a worker process keeps between task graphs: built shards, and u between segments.

Dask remembers the ancestors of every result that it holds. With u on the shelf it forgets each
segment, so the scheduler's graph stays bounded. What is missing here raises `Lost`.
"""

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

from psa_dist.engine.faults import Lost
from psa_dist.sweeps.recursion import Recursion, Shard, Vector


class Label(NamedTuple):
    """Whose shelf it is. A run takes a new number whenever it drops its lattice."""

    client: str
    number: str


@dataclass
class Shelf:
    """One run's things in one process."""

    tables: dict[int, tuple[int, Shard]] = field(default_factory=dict)  # with their build keys
    vectors: dict[tuple[int, int], Vector] = field(default_factory=dict)  # by shard, hyperplane

    def shard(self, recursion: Recursion, shard: int, order: int, keep: bool) -> Shard:
        """The built shard, from the shelf if it is there."""
        key = recursion.build_key(shard, order)
        found = self.tables.get(shard)
        if found is None or found[0] != key:
            found = None
            self.tables.pop(shard, None)  # before building, or both would be in memory
            found = key, recursion.build(shard, order)
        if keep:
            self.tables[shard] = found
        else:
            self.tables.pop(shard, None)
        return found[1]

    def vector(self, shard: int, hyperplane: int, remove: bool) -> Vector:
        find = self.vectors.pop if remove else self.vectors.get
        u = find((shard, hyperplane), None)
        if u is None:
            raise Lost(f"shard {shard} of hyperplane {hyperplane} is no longer on its worker")
        return u


_shelves: dict[Label, Shelf] = {}
_cleared: set[Label] = set()
_lock = threading.Lock()
_compiling = threading.Lock()


def shelf(label: Label) -> Shelf:
    with _lock:
        if label in _cleared:  # a straggler of a cancelled graph must leave nothing behind
            raise Lost("the run has dropped its lattice")
        return _shelves.setdefault(label, Shelf())


def clear(label: Label) -> None:
    with _lock:
        _cleared.add(label)
        _shelves.pop(label, None)


def clear_orphans(clients: set[str]) -> None:
    """Drop what belongs to Dask clients that are gone."""
    for label in list(_shelves):
        if label.client and label.client not in clients:
            clear(label)


def compile_kernels(recursion: Recursion) -> None:
    with _compiling:
        recursion.compile()
