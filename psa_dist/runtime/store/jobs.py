"""The results of finished jobs, each under a name that follows from all that it depends on."""

import logging
from functools import cached_property
from typing import Any

from psa_dist.runtime.store import arrays
from psa_dist.runtime.store.files import Damaged
from psa_dist.runtime.store.store import Store

JOBS = "jobs"

log = logging.getLogger("psa_dist")


class StoredJobs:
    """A result is one checked file, which is written whole or not at all."""

    def __init__(self, store: Store) -> None:
        self._store, self._is_writable = store, True

    @cached_property
    def _names(self) -> set[str]:
        return set(self._store.files.names(JOBS))

    def read(self, name: str) -> dict[str, Any] | None:
        if name not in self._names:
            return None
        try:
            return arrays.read_group(self._store.files, f"{JOBS}/{name}")
        except Damaged as error:
            log.warning("The store is damaged at %s, so that job is solved again.", error)
            return None

    def write(self, name: str, result: dict[str, Any]) -> None:
        """A full disk must not cost the results that are in hand."""
        if not self._is_writable:
            return
        try:
            self._store.lease.check()
            if arrays.METADATA not in self._names:
                arrays.write_group(self._store.files, JOBS, {})
            arrays.write_group(self._store.files, f"{JOBS}/{name}", result)
            self._names.update((arrays.METADATA, name))
        except OSError as error:
            log.warning("Could not store a job (%s); going on without the store.", error)
            self._is_writable = False
