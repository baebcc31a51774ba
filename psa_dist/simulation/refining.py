"""Lets several solves of one model share their replications, as its tolerance is tightened."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Studies = dict[Hashable, Any]  # Those that met their tolerance, by load, measures and seed.

_studies: ContextVar[Studies | None] = ContextVar("studies", default=None)


@contextmanager
def refining() -> Iterator[None]:
    """A simulation goes on where the last one stopped. So all solves must be of one model."""
    token = _studies.set({})
    try:
        yield
    finally:
        _studies.reset(token)


def earlier_studies() -> Studies | None:
    """None outside `refining`."""
    return _studies.get()
