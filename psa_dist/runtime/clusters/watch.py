"""Two ways in which Dask leaves tasks waiting for ever, while workers stand idle."""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import Any

ANSWER_SECONDS = 5.0  # that work waits for a worker that is paused or does not answer
STRANDED_SECONDS = 1.5

log = logging.getLogger("psa_dist")
Status = Mapping[str, Mapping[str, Any]]  # the scheduler's word on each worker


class Watch:
    def __init__(self) -> None:
        self._hinted: set[str] = set()  # at any time
        self._paused_since: dict[str, float] = {}
        self._idle_since: float | None = None
        self._running: set[str] = set()
        self._is_waiting = False

    def expect(self, workers: Iterable[str]) -> None:
        self._hinted |= set(workers)
        self._is_waiting, self._idle_since = False, None

    def update(self, status: Status) -> None:
        self._running = {name for name in status if status[name].get("status") == "running"}
        paused = {name for name in status if status[name].get("status") == "paused"}
        for name in (paused & self._hinted) - self._paused_since.keys():
            log.warning("Worker %s has paused for lack of memory.", name)
        self._paused_since = {w: self._paused_since.get(w, time.monotonic()) for w in paused}
        if not self._running:
            self.tell_waiting()

    def tell_waiting(self) -> None:
        if not self._is_waiting:
            log.warning("Waiting for a Dask worker.")
        self._is_waiting = True

    def paused_for(self, seconds: float) -> list[str]:
        """A paused worker keeps the tasks that it has. These could go to others."""
        since = time.monotonic() - max(seconds, ANSWER_SECONDS)
        return [w for w, start in self._paused_since.items() if start < since and self._running]

    @property
    def may_be_stranded(self) -> bool:
        """A task that once found no worker at all waits for its own, even if that is gone."""
        return bool(self._running and self._hinted - self._running)

    def is_stranded(self, is_idle: bool) -> bool:
        """Given whether no worker has any of our tasks just now."""
        now = time.monotonic()
        self._idle_since = (self._idle_since or now) if is_idle else None
        return self._idle_since is not None and now - self._idle_since > STRANDED_SECONDS
