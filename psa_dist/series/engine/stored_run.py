"""One run's part of a store: its series and its checkpoints."""

import hashlib
import json
import logging
import os
from contextlib import suppress
from math import isclose
from typing import Any

import numpy as np

from psa_dist.runtime.store import arrays
from psa_dist.runtime.store.files import Damaged, Files
from psa_dist.runtime.store.store import (
    FORMAT,
    FORMAT_KEY,
    RUNS,
    Json,
    Store,
    read_solves,
)
from psa_dist.series.sweeps.recursion import SweepSettings, Vector

_SAME_UNIT_LOAD = 1e-11
_CLOSED_FORMAT = 3  # the first with closed runs

Series = dict[SweepSettings, Vector]

log = logging.getLogger("psa_dist")


class StoredRun:
    """A checkpoint counts once its group's metadata is there, which is written last."""

    def __init__(
        self,
        files: Files,
        model: dict[str, Any],
        settings: SweepSettings,
        store_format: int = FORMAT,
    ) -> None:
        self._files = files
        self._settings = settings
        fields = settings.to_dict() | {
            "g": float(settings.g),
            "unit_load": float(settings.unit_load),
        }
        self._identity: dict[str, Any] = {"model": model, "settings": fields}
        if store_format > 1:  # so that no format takes another's checkpoints for its own
            self._identity[FORMAT_KEY] = store_format
        digest = hashlib.sha256(json.dumps(self._identity, sort_keys=True).encode()).hexdigest()
        cap = "none" if settings.spread_cap is None else settings.spread_cap
        self.path = f"{RUNS}/cap-{cap}-words-{settings.words}-{digest[:16]}"
        self.lattice = f"{self.path}/lattice"
        self.order = -1  # of the series, as far as it is stored and sound
        self._described = False
        self._known: set[int] = set()  # the checkpoints that the caller has been told of

    def exists(self) -> bool:
        return self._exists(self.path)

    def read_series(self) -> Vector:
        """The series, or its copy in a checkpoint if that is longer. Empty if there is none."""
        series = np.empty((0, len(self._settings.sums), self._settings.words))
        checkpoints = self.checkpoints()
        if checkpoints or self._exists(f"{self.path}/sums"):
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
        found = [m for m in self._hyperplanes() if self._exists(f"{self.lattice}/{m}")]
        self._known.update(found)
        return found

    def commit(self, m: int, sums: Vector, shards: list[int]) -> None:
        """Make hyperplane m count. Its shards must be durable."""
        self.write_series(sums)
        arrays.write_series(self._files, f"{self.lattice}/{m}/sums", sums[: m + 1])
        arrays.write_group(self._files, f"{self.lattice}/{m}", {"shards": shards})
        self._known.add(m)

    def prune(self, keep: list[int]) -> None:
        """Delete the other checkpoints, and partly written hyperplanes.

        A checkpoint that an outage hid from the caller stays, since the caller did not give it up.
        """
        for m in sorted(set(self._hyperplanes()) - set(keep)):
            if m in self._known or self._is_partial(f"{self.lattice}/{m}"):
                self._files.remove(f"{self.lattice}/{m}/{arrays.METADATA}")
                self._known.discard(m)
                self._files.remove(f"{self.lattice}/{m}")

    def _is_partial(self, path: str) -> bool:
        """An empty listing proves nothing."""
        names = self._files.names(path)
        return bool(names) and arrays.METADATA not in names and not self._exists(path)

    def _exists(self, path: str) -> bool:
        return self._files.read(f"{path}/{arrays.METADATA}", sure=True) is not None

    def _hyperplanes(self) -> list[int]:
        names = self._files.names(self.lattice, sure=True)
        return sorted(int(name) for name in names if name.isdecimal())


def has_uncapped_runs(store: Store) -> bool:
    return any(name.startswith("cap-none-") for name in store.files.names(RUNS))


def unit_load_in(store: Store, own: float) -> float:
    """That of the stored runs, if it is this one but for rounding.

    Some models find theirs by a linear solve, whose last bits depend on the processor. A run's
    name follows from all of them, so on another machine the run would start again.
    """
    stored = set()
    for name in set(store.files.names(RUNS)) - {arrays.METADATA}:
        with suppress(Damaged, NotADirectoryError, KeyError):
            group = arrays.read_group(store.files, f"{RUNS}/{name}") or {}
            stored.add(group["settings"]["unit_load"])
    near = (each for each in sorted(stored) if isclose(each, own, rel_tol=_SAME_UNIT_LOAD))
    return own if own in stored else float(next(near, own))


def record_solution(store: Store, solution: Json, orders: dict[SweepSettings, int]) -> None:
    """Store a finished solve, and how far it took each of its runs."""
    runs = [{"settings": each.to_dict(), "order": order} for each, order in orders.items()]
    has_closed = any(each.is_closed for each in orders)
    store.record(solution, runs, _CLOSED_FORMAT if has_closed else FORMAT)


def read_solution(store: str | os.PathLike[str]) -> tuple[Json, Json, Series]:
    """The model, the record and the series of the last finished solve. Nothing is written."""
    model, solves = read_solves(store, _with_series, only_last=True)
    return model, *solves[-1]


def read_solutions(store: str | os.PathLike[str]) -> tuple[Json, list[tuple[Json, Series]]]:
    """The same for each solve that is kept, the oldest first."""
    return read_solves(store, _with_series, only_last=False)


def _with_series(files: Files, model: Json, solve: Json) -> tuple[Json, Series]:
    series = {}
    for run in solve["runs"]:
        settings = SweepSettings.from_dict(run["settings"])
        stored = StoredRun(files, model, settings, solve.get(FORMAT_KEY, 1))
        series[settings] = stored.read_series()
        if len(series[settings]) <= run["order"]:
            raise Damaged(stored.path)
    return solve["record"], series
