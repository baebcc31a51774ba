"""Memory for the sweeps. Fresh pages cost as much as the arithmetic, so it is reused."""

import sys
import threading
import weakref

import numpy as np

from psa_dist.sweeps.recursion import Vector

_LINE = 8  # float64 values in a cache line
_ROOMIEST = 4  # times the size of its message that an envelope may be
_held = threading.local()
_lock = threading.Lock()


class _Envelopes(list[Vector]):
    """Memory for messages. It goes with the last buffer that used it."""


_users: dict[int, _Envelopes] = {}  # by the id of a shard's buffer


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
    needed = words * length
    if len(getattr(_held, purpose, ())) <= needed:
        setattr(_held, purpose, ())  # or the old and the new would both be in memory
        setattr(_held, purpose, _aligned(np.empty(2 * (needed + _LINE)), 2 * needed + _LINE))
    vector: Vector = getattr(_held, purpose)[:needed].reshape(words, length)
    return vector


def envelope(buffer: Vector, length: int, most: int) -> Vector:
    """A flat, uninitialised message from this shard, in memory that nobody holds any more."""
    with _lock:
        if id(buffer) not in _users:
            _users[id(buffer)] = next(iter(_users.copy().values()), _Envelopes())
            weakref.finalize(buffer, _users.pop, id(buffer))
        kept, size = _users[id(buffer)], most + _LINE
        kept.append(np.empty(0))  # shows what the count of references is with no holder
        *holders, nobody = (sys.getrefcount(kept[k]) for k in range(len(kept)))
        kept.pop()
        free = sorted((len(kept[k]), k) for k, count in enumerate(holders) if count == nobody)
        fitting = [k for room, k in free if length + _LINE <= room <= _ROOMIEST * size]
        if not fitting:
            outgrown = {k for room, k in free if size // _ROOMIEST <= room < length + _LINE}
            kept[:] = [old for k, old in enumerate(kept) if k not in outgrown]
            kept.append(np.empty(size + size // 2))  # pages that stay untouched cost nothing
        return _aligned(kept[fitting[0] if fitting else -1], length)


def _aligned(flat: Vector, length: int) -> Vector:
    start = -flat.ctypes.data // 8 % _LINE
    return flat[start : start + length]
