"""Deadlines that mean the same moment on every machine, whatever its clock says.

Each message from the client carries the time at which it was sent. A message cannot arrive before
that, so the quickest one so far tells a worker best how far its own clock is ahead.
"""

import time
import uuid
from math import inf
from typing import NamedTuple

_MOST_CLOCKS = 1000
_ahead: dict[str, float] = {}  # of each client's clock: the seconds, at most


class Deadline(NamedTuple):
    clock: str
    sent: float
    end: float

    def here(self) -> float:
        """As a `time.monotonic()` of this process. It is late by the quickest message's delay."""
        if len(_ahead) > _MOST_CLOCKS:
            _ahead.clear()
        ahead = min(_ahead.get(self.clock, inf), time.monotonic() - self.sent)
        _ahead[self.clock] = ahead
        return self.end + ahead


class ClientClock:
    """One for each solve, since a laptop's monotonic clock stands still while it sleeps."""

    def __init__(self) -> None:
        self._name = uuid.uuid4().hex

    def stamped(self, deadline: float) -> Deadline:
        return Deadline(self._name, time.monotonic(), deadline)
