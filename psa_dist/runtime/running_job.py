"""What the independent job on this thread may use, and how it learns that it is to stop.

Neither Dask nor Python can stop a running task, so every long loop calls `check_stop`.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import NamedTuple


class Stopped(BaseException):
    """Nobody waits for this job any more. Like Ctrl-C, it passes every `except Exception`."""


class Allowance(NamedTuple):
    deadline: float = inf  # by this process's `time.monotonic()`
    memory: int | None = None  # bytes, beside Python and the libraries
    is_cancelled: Callable[[], bool] = bool
    worker: str = ""  # whose memory the job shares. Several workers may live in one process

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)


_NO_JOB = Allowance()
_current = ContextVar("allowance", default=_NO_JOB)


def current() -> Allowance:
    """Outside a job there are no limits."""
    return _current.get()


def is_inside() -> bool:
    return _current.get() is not _NO_JOB


def check_stop() -> None:
    if _current.get().is_cancelled():
        raise Stopped


@contextmanager
def allowed(allowance: Allowance) -> Iterator[None]:
    """Around each job."""
    token = _current.set(allowance)
    try:
        yield
    finally:
        _current.reset(token)
