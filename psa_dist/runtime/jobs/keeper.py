"""The client's side of the stored results. Without a store it keeps nothing."""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any

from psa_dist.runtime.signals import keeping_interrupts
from psa_dist.runtime.store.shelf import JOBS, Results, Shelf
from psa_dist.runtime.store.store import Store

log = logging.getLogger("psa_dist")


class Keeper:
    """Workers store their own results, so that these outlive the client and the scheduler. For
    workers that cannot reach the store, the client does it.
    """

    def __init__(self, store: Store | None) -> None:
        self._store, self.is_writable = store, store is not None
        self._results: dict[str, Results] = {}
        self._token: str | None = None
        self._workers_can_write: bool | None = None

    def results(self, kind: str) -> Results:
        if kind not in self._results:
            store = self._store
            self._results[kind] = Shelf(store.files, kind).read_all(tidies=True) if store else {}
        return self._results[kind]

    def has(self, kind: str, key: str) -> bool:
        results = self.results(kind)
        if key not in results and key in self._singles:
            assert self._store is not None
            if (found := Shelf(self._store.files, kind).read_single(key)) is not None:
                results[key] = found
        return key in results

    def shelf_for_workers(self, kind: str) -> Shelf | None:
        return None if self._workers_can_write is False else self._shelf(kind)

    def keep(self, kind: str, name: Callable[[], str], results: Results, is_stored: bool) -> None:
        """Take in a batch's results, which its worker may have stored."""
        if self._store is not None and results:
            self.results(kind).update(results)
            self._workers_can_write = self._workers_can_write or is_stored
            if not is_stored:
                self._write(kind, name(), results)

    def save(self, kind: str, key: str, value: Any) -> None:
        """Store one value in a file of its own, in place of the last with this key."""
        self._write(kind, key, {key: value})

    def load(self, kind: str, key: str) -> Any:
        """What was saved, or None."""
        store = self._store
        return store and Shelf(store.files, kind).read_sound(key, tidies=True).get(key)

    @cached_property
    def _singles(self) -> set[str]:
        return set(self._store.files.names(JOBS)) if self._store else set()

    def _shelf(self, kind: str) -> Shelf | None:
        if self._store is None or not self.is_writable:
            return None
        try:
            with keeping_interrupts():
                self._token = self._token or self._store.open_jobs()
        except OSError as error:
            self._give_up(error)
            return None
        return Shelf(self._store.files, kind, self._token)

    def _write(self, kind: str, name: str, results: Results) -> None:
        if self._store is not None and (shelf := self._shelf(kind)) is not None:
            try:
                with keeping_interrupts():
                    self._store.lease.check()
                    shelf.write(name, results)
            except OSError as error:
                self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        """A full disk must not cost the results that are in hand."""
        log.warning("Could not store a job (%s); going on without the store.", error)
        self.is_writable = False
