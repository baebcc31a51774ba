"""One run on the client: its series, and where its lattice is."""

import logging
import uuid
from collections.abc import Callable

import numpy as np

from psa_dist.engine.shelf import Label, Sums
from psa_dist.store.stored_run import StoredRun
from psa_dist.sweeps.recursion import Recursion, Routes

log = logging.getLogger("psa_dist")


class Run:
    """A recursion and the sums of its hyperplanes so far."""

    def __init__(self, recursion: Recursion, owner: str, release: Callable[["Run"], None]) -> None:
        self.recursion = recursion
        self.settings = recursion.settings
        self.sums = np.empty((0, len(self.settings.sums), self.settings.words))
        self.resumed_from: int | None = None
        self.stored: StoredRun | None = None
        self.checkpoints: list[int] = []
        self.label = Label(owner, uuid.uuid4().hex)
        self.swept = -1  # the hyperplane that the next segment starts from
        self.held: dict[int, str] = {}  # each shard's worker, if that hyperplane is in memory
        self.built_for = 0
        self.builders: dict[int, str] = {}  # the worker that has each shard's tables
        self.routes: dict[int, Routes] = {}
        self.route_keys: dict[int, int] = {}  # the build keys that those routes are for
        self.compiled: set[str] = set()
        self._release = release

    @property
    def order(self) -> int:
        """The last hyperplane done, or -1."""
        return len(self.sums) - 1

    @property
    def is_saved(self) -> bool:
        return not self.held or self.swept in self.checkpoints

    def release(self) -> None:
        """Drop the lattice. The series stays, and advancing again sweeps from the start."""
        self._release(self)

    def attach(self, stored: StoredRun) -> None:
        """Use a store from now on, and pick up what it holds."""
        self.stored = stored
        if len(series := stored.read_series()):
            self.sums, self.resumed_from = series, len(series) - 1
        self.checkpoints = [m for m in stored.checkpoints() if m <= self.order]
        stored.prune(self.checkpoints)
        if not self.held:
            self.rewind()

    def rewind(self) -> None:
        """Forget what is in memory, and go back to the last checkpoint."""
        self.label = Label(self.label.client, uuid.uuid4().hex)
        self.held, self.builders = {}, {}
        self.swept = max(self.checkpoints, default=-1)

    def extend(self, stop: int, parts: Sums) -> None:
        """Take in a segment that ended at `stop`, adding the shards' sums in ascending order."""
        from psa_dist.kernels.multiword import add_vectors

        words = self.settings.words
        total = np.zeros((words, (stop - self.swept) * len(self.settings.sums)))
        for shard in sorted(parts):
            part = np.concatenate(parts[shard], axis=1)  # of the last hyperplanes, if it is new
            total[:, -part.shape[1] :] = add_vectors(total[:, -part.shape[1] :], part)
        rows = total.T.reshape(stop - self.swept, -1, words)
        known = self.sums[self.swept + 1 : stop + 1]
        agree = np.array_equal(known, rows[: len(known)], equal_nan=True)
        if not agree and self.stored is not None:
            log.warning("The stored series was rounded differently; it is computed again.")
            self.stored.order = min(self.stored.order, self.swept)
        if not agree or stop > self.order:
            self.sums = np.concatenate([self.sums[: self.swept + 1], rows])
        self.swept = stop
