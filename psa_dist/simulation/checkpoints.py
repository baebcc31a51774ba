"""Keeps each load's replications in the store, as they stood after their last whole round.

Single replications would fill the store, at hundreds of megabytes for each core and hour. So each
round's state replaces the one before it. A simulation that resumes from it gives the same bits.
"""

import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from psa_dist.runtime.compiled import sources
from psa_dist.runtime.jobs import key_of
from psa_dist.runtime.jobs.keeper import Keeper
from psa_dist.runtime.store import plain

_KIND = "simulation"
_LEAST_SECONDS = 0.5  # between two writes, since the first rounds take only milliseconds
_WORK_PER_WRITE = 15


class Checkpoints:
    """`keys` has one for each loop, which follows from all that decides its course."""

    def __init__(self, keeper: Keeper | None = None, keys: Sequence[str] = ()) -> None:
        self._keeper = keeper if keeper is not None and keeper.is_writable else None
        self._keys = [key_of(key, _code()) for key in keys] if self._keeper else []
        self._unsaved: dict[int, Any] = {}
        self._due = time.monotonic() + _LEAST_SECONDS

    def restore(self, index: int, replications: Any) -> None:
        if self._keeper and (stored := self._keeper.load(_KIND, self._keys[index])):
            vars(replications).update(plain.decoded(stored))

    def begin_change(self, index: int) -> None:
        """If Ctrl-C comes before `end_change`, the state is not whole and must not be saved."""
        self._unsaved.pop(index, None)

    def end_change(self, index: int, replications: Any) -> None:
        self._unsaved[index] = replications
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        started = time.monotonic()
        while self._keeper and self._unsaved:
            index, replications = self._unsaved.popitem()
            state = {k: v for k, v in vars(replications).items() if k != "loop" and not callable(v)}
            self._keeper.save(_KIND, self._keys[index], plain.encoded(state))
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, _WORK_PER_WRITE * (now - started))


@cache
def _code() -> list[str | None]:
    """A state means nothing to other code, so after an upgrade the simulation starts anew."""
    folder = Path(__file__).parent
    return [sources.digest(folder / name) for name in ("replications.py", "loops/__init__.py")]
