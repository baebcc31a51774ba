"""The deadline of the solve that this thread is running."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

_deadline = ContextVar("deadline", default=inf)


class OutOfTime(Exception):
    """Abandons the truncation in hand."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """Every long loop calls this."""
    if time.monotonic() > _deadline.get():
        raise OutOfTime
