"""One run's part of a store: its series and its checkpoints."""

import hashlib
import json
import logging
from contextlib import suppress
from typing import Any

import numpy as np

from psa_dist.store import arrays
from psa_dist.store.files import Damaged, Files
from psa_dist.sweeps.recursion import SweepSettings, Vector

RUNS = "runs"
FORMAT_KEY = "psa_dist_format"

log = logging.getLogger("psa_dist")


class StoredRun:
    """A checkpoint counts once its group's metadata is there, which is written last."""

    def __init__(
        self, files: Files, model: dict[str, Any], settings: SweepSettings, store_format: int
    ) -> None:
        self._files = files
        self._settings = settings
        fields = {**vars(settings), "g": float(settings.g), "unit_load": float(settings.unit_load)}
        self._identity: dict[str, Any] = {"model": model, "settings": fields}
        if store_format > 1:  # so that no format takes another's checkpoints for its own
            self._identity[FORMAT_KEY] = store_format
        digest = hashlib.sha256(json.dumps(self._identity, sort_keys=True).encode()).hexdigest()
        cap = "none" if settings.spread_cap is None else settings.spread_cap
        self.path = f"{RUNS}/cap-{cap}-words-{settings.words}-{digest[:16]}"
        self.lattice = f"{self.path}/lattice"
        self.order = -1  # of the series, as far as it is stored and sound
        self._described = False

    def read_series(self) -> Vector:
        """The series, or its copy in a checkpoint if that is longer. Empty if there is none."""
        series = np.empty((0, len(self._settings.sums), self._settings.words))
        checkpoints = self.checkpoints()
        if checkpoints or self._files.read(f"{self.path}/sums/{arrays.METADATA}") is not None:
            try:
                series = arrays.read_series(self._files, f"{self.path}/sums")
            except Damaged as error:
                log.warning("The stored series %s is damaged, and is not used.", error)
        self.order = len(series) - 1
        for m in reversed(checkpoints):
            if m >= len(series):
                with suppress(Damaged):
                    series = arrays.read_series(self._files, f"{self.lattice}/{m}/sums")
        return series

    def write_series(self, sums: Vector) -> None:
        if not self._described:
            arrays.write_group(self._files, RUNS, {})
            arrays.write_group(self._files, self.path, self._identity)
            arrays.write_labels(self._files, f"{self.path}/sum", "sum", self._settings.sums)
            arrays.write_group(self._files, self.lattice, {})
            self._described = True
        if self.order < len(sums) - 1:
            arrays.write_series(self._files, f"{self.path}/sums", sums)
            self.order = len(sums) - 1

    def checkpoints(self) -> list[int]:
        """The hyperplanes that were written in full, ascending. Reading them checks them."""
        marker = f"{self.lattice}/{{}}/{arrays.METADATA}"
        return [m for m in self._hyperplanes() if self._files.read(marker.format(m)) is not None]

    def commit(self, m: int, sums: Vector, shards: list[int]) -> None:
        """Make hyperplane m count. Its shards must be durable."""
        self.write_series(sums)
        arrays.write_series(self._files, f"{self.lattice}/{m}/sums", sums[: m + 1])
        arrays.write_group(self._files, f"{self.lattice}/{m}", {"shards": shards})

    def prune(self, keep: list[int]) -> None:
        """Delete all other hyperplanes, whole or partly written."""
        for m in set(self._hyperplanes()) - set(keep):
            self._files.remove(f"{self.lattice}/{m}/{arrays.METADATA}")
            self._files.remove(f"{self.lattice}/{m}")

    def _hyperplanes(self) -> list[int]:
        return sorted(int(name) for name in self._files.names(self.lattice) if name.isdecimal())
