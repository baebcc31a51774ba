"""What a worker process keeps between tasks: its built shards, their u, and their mail.

Dask remembers the ancestors of each result that it holds, and frees a result only as a whole.
With the lattice on the shelf, the scheduler forgets each segment and memory is freed shard by
shard. The price is that a task cannot run twice: that, or anything missing, raises `Lost`.
"""

import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from psa_dist.engine.attic import Attic
from psa_dist.engine.faults import Lost
from psa_dist.sweeps.recursion import Recursion, Shard, Vector


class Label(NamedTuple):
    """Whose shelf it is. A run takes a new number whenever it drops its lattice."""

    client: str
    number: str


class Address(NamedTuple):
    hyperplane: int  # in which it is read
    reader: int
    kind: str  # "departures" or "arrivals"


Letters = dict[Address, dict[int, Any]]  # then by writer
Sums = dict[int, list[Vector]]  # by shard, for each of its hyperplanes in the segment


@dataclass
class Shelf:
    """One run's things in one process. In a streamed run, vectors and messages are tickets."""

    tables: dict[int, tuple[int, Shard]] = field(default_factory=dict)  # with their build keys
    attic: Attic = field(default_factory=Attic)
    vectors: dict[tuple[int, int], Any] = field(default_factory=dict)  # by shard and hyperplane
    letters: Letters = field(default_factory=dict)
    sums: Sums = field(default_factory=dict)
    reached: dict[int, tuple[int, int]] = field(default_factory=dict)
    desks: dict[str, Any] = field(default_factory=dict)  # relay.py's, by worker

    def shard(self, recursion: Recursion, shard: int, order: int, keep: bool) -> Shard:
        """The built shard, from the shelf if it is there."""
        key = recursion.build_key(shard, order)
        found = self.tables.pop(shard, None)
        if found is None or found[0] != key:
            found = None  # or the old and the new would both be in memory
            found = key, self.attic.get(shard, key) or recursion.build(shard, order)
        if keep:
            self.tables[shard] = found
        else:
            self.attic.put(shard, *found)
        return found[1]

    def vector(self, shard: int, hyperplane: int, remove: bool) -> Any:
        find = self.vectors.pop if remove else self.vectors.get
        u = find((shard, hyperplane), None)
        if u is None:
            raise Lost(f"shard {shard} of hyperplane {hyperplane} is no longer on its worker")
        return u

    def claim(self, shard: int, start: int, hyperplane: int) -> None:
        """Refuse to repeat a step, whose mail would now be missing and so count as zeros."""
        if self.reached.get(shard, (-2, -2)) >= (start, hyperplane):
            raise Lost(f"the result of shard {shard} in hyperplane {hyperplane} went missing")
        self.reached[shard] = start, hyperplane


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
        dropped = _shelves.pop(label, None)
    if dropped is not None:
        dropped.attic.close()


def clear_orphans(clients: set[str]) -> None:
    """Drop what belongs to Dask clients that are gone."""
    for label in list(_shelves):
        if label.client and label.client not in clients:
            clear(label)


def compile_kernels(recursion: Recursion) -> None:
    with _compiling:
        recursion.compile()
