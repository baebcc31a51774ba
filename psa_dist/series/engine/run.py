"""One run on the client: its series, its checkpoints, and the handles of its lattice."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from psa_dist.runtime.clusters.base import Handle, Lost
from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.store.files import Damaged
from psa_dist.runtime.store.store import Store
from psa_dist.series.engine.stored_run import StoredRun
from psa_dist.series.engine.streaming import StoredVector
from psa_dist.series.engine.tasks import Result
from psa_dist.series.sweeps.recursion import Recursion, Routes, Vector

log = logging.getLogger("psa_dist")


class Tables(NamedTuple):
    key: int  # the recursion's build key
    handle: Handle
    home: str | None  # None if Dask may have built them anywhere


class Run:
    """A recursion and the sums of its hyperplanes so far."""

    def __init__(self, recursion: Recursion, release: Callable[["Run"], None]) -> None:
        self.recursion, self.settings = recursion, recursion.settings
        self.sums = np.empty((0, len(self.settings.sums), self.settings.words))
        self.goal = 0  # the order that it is advancing to, and that its tables are built for
        self.resumed_from: int | None = None
        self.checkpoints: list[int] = []
        self.swept = -1  # the last hyperplane whose sums have come in
        self.submitted = -1  # the hyperplane that the next window starts from
        self.held: dict[int, Handle] = {}  # the result with each shard of that, if in memory
        self.tables: dict[int, Tables] = {}
        self.routes: dict[int, Routes] = {}
        self.is_streaming = False  # whether those tables were built for that
        self._release = release
        self._place: tuple[Store, StoredRun] | None = None

    @property
    def order(self) -> int:
        """The last hyperplane done, or -1."""
        return len(self.sums) - 1

    @property
    def is_saved(self) -> bool:
        return not self.held or self.submitted in self.checkpoints

    def release(self) -> None:
        """Drop the lattice. The series stays, and advancing again sweeps from the start."""
        self._release(self)

    def rewind(self) -> None:
        """Let go of all that is in memory, and go back to the last checkpoint."""
        self.held, self.tables, self.routes = {}, {}, {}
        self.swept = self.submitted = max(self.checkpoints, default=-1)

    def holders(self, shards: Sequence[int]) -> list[Any]:
        """The results, or their handles, in which a window finds u for these shards."""
        if self.held or not shards:
            return list({id(self.held[shard]): self.held[shard] for shard in shards}.values())
        m = self.submitted
        return [Result({(m, shard): self.stored_vector(m, shard) for shard in shards})]

    def extend(self, stop: int, parts: Mapping[int, Vector]) -> None:
        """Take in a window that ended at `stop`, adding the shards' sums in ascending order."""
        from psa_dist.series.kernels.multiword import add_vectors

        words = self.settings.words
        total = np.zeros((words, (stop - self.swept) * len(self.settings.sums)))
        for _, part in sorted(parts.items()):  # of the last hyperplanes only, if the shard is new
            total[:, -part.shape[1] :] = add_vectors(total[:, -part.shape[1] :], np.array(part))
        rows = total.T.reshape(stop - self.swept, -1, words)
        known = self.sums[self.swept + 1 : stop + 1]
        agree = np.array_equal(known, rows[: len(known)], equal_nan=True)
        if not agree and self._place is not None:
            log.warning("The stored series was rounded differently; it is computed again.")
            self._stored.order = min(self._stored.order, self.swept)
        if not agree or stop > self.order:
            self.sums = np.concatenate([self.sums[: self.swept + 1], rows])
        self.swept = stop

    def attach(self, store: Store) -> None:
        """Use a store from now on, and pick up what it holds."""
        stored = StoredRun(store.files, store.model, self.settings)
        if len(series := stored.read_series()):
            self.sums, self.resumed_from = series, len(series) - 1
        self.checkpoints = [m for m in stored.checkpoints() if m <= self.order]
        self._place = store, stored
        self.prune()
        if not self.held:
            self.rewind()

    def folder(self, m: int) -> str:
        return f"{self._stored.lattice}/{m}"

    def stored_vector(self, m: int, shard: int) -> StoredVector:
        shape = self.settings.words, self.recursion.length(shard, m)
        return StoredVector(self._store.files, f"{self.folder(m)}/{shard}", shape)

    def save_series(self) -> None:
        if self._place is not None and self.order > self._stored.order:
            self._store.lease.check()
            self._stored.write_series(self.sums)

    def commit(self, keep_all: bool) -> None:
        """Make the hyperplane just written count, and only then delete the older ones."""
        shards = self.recursion.live(self.swept)
        self._store.lease.check()
        if {*map(str, shards)} - {*self._store.files.names(self.folder(self.swept), sure=True)}:
            raise Lost("a worker wrote its shards where the client does not see them")
        with uninterrupted():  # tidying up deletes a checkpoint that the run does not know of
            self._stored.commit(self.swept, self.sums, shards)
            self.checkpoints = sorted({*self.checkpoints, self.swept}) if keep_all else [self.swept]
        if not keep_all:
            self.prune()

    def prune(self) -> None:
        """Delete the hyperplanes that are not among the checkpoints, whole or partly written."""
        if self._place is not None:
            self._stored.prune(self.checkpoints)

    def discard(self, path: str) -> bool:
        """Give up the checkpoint of a file that a task found damaged, if it is so from here too."""
        if self._place is None or not path.startswith(f"{self._stored.lattice}/"):
            return False
        bad, shard = map(int, path.removeprefix(f"{self._stored.lattice}/").split("/"))
        try:
            self.stored_vector(bad, shard).read()
        except Damaged:
            self.checkpoints = [m for m in self.checkpoints if m != bad]
        else:
            return False
        earlier = max(self.checkpoints, default=None)
        if self.resumed_from is not None:
            self.resumed_from = earlier
        remedy = (
            f"falling back to hyperplane {earlier}" if self.checkpoints else "computing it again"
        )
        log.warning("The checkpoint of hyperplane %d is damaged (%s); %s.", bad, path, remedy)
        return True

    @property
    def _store(self) -> Store:
        assert self._place is not None
        return self._place[0]

    @property
    def _stored(self) -> StoredRun:
        assert self._place is not None
        return self._place[1]
