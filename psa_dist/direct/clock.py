"""The deadline of the solve that this thread is running."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

from psa_dist.direct.blas import one_thread
from psa_dist.runtime.running_job import check_stop

_deadline = ContextVar("deadline", default=inf)


class TruncationTimeout(Exception):
    """Abandons the truncation in hand."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Around each solve."""
    token = _deadline.set(deadline)
    try:
        with one_thread():
            yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """Every long loop calls this."""
    check_stop()
    if time.monotonic() > _deadline.get():
        raise TruncationTimeout
