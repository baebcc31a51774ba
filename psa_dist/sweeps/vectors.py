"""Memory for the sweeps. Fresh pages cost as much as the arithmetic, so it is reused."""

import sys
import threading
import weakref

import numpy as np

from psa_dist.sweeps.recursion import Vector

_LINE = 8  # float64 values in a cache line
_held = threading.local()
_envelopes: dict[int, dict[int, Vector]] = {}  # by the id of a shard's buffer, and by reader


def buffer_of(u: Vector, words: int, capacity: int) -> Vector:
    """The array that starts with u and goes on with zeros: a new one, if u came from elsewhere."""
    buffer = u.base
    if isinstance(buffer, np.ndarray) and buffer.shape == (words, capacity + 1):
        return buffer
    buffer = np.zeros((words, capacity + 1))
    buffer[:, : u.shape[-1]] = u
    return buffer


def scratch(purpose: str, words: int, length: int) -> Vector:
    """An uninitialised vector, which is this thread's until it asks for the same purpose again."""
    needed = words * length + _LINE
    if len(getattr(_held, purpose, ())) < needed:
        setattr(_held, purpose, ())  # or the old and the new would both be in memory
        setattr(_held, purpose, np.empty(2 * needed))
    flat = getattr(_held, purpose)
    start = -flat.ctypes.data // 8 % _LINE
    vector: Vector = flat[start : start + words * length].reshape(words, length)
    return vector


def envelope(buffer: Vector, reader: int, length: int, most: int) -> Vector:
    """An uninitialised vector for a message: the last one to this reader, if nobody holds it.

    It goes with the shard's buffer, so a streamed shard keeps none.
    """
    if id(buffer) not in _envelopes:
        _envelopes[id(buffer)] = {}
        weakref.finalize(buffer, _envelopes.pop, id(buffer))
    kept, words = _envelopes[id(buffer)], len(buffer)
    fresh = {reader: np.empty(0)}  # shows what the count of references is with no holder
    if reader not in kept or sys.getrefcount(kept[reader]) > sys.getrefcount(fresh[reader]):
        kept[reader] = np.empty(words * most)
    return kept[reader][: words * length].reshape(words, length)
