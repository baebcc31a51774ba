"""Memory for the sweeps. Fresh pages cost as much as the arithmetic, so it is reused."""

import mmap
import threading
import weakref
from collections import deque
from contextlib import suppress

import numpy as np

from psa_dist.series.kernels.multiword import Array
from psa_dist.series.sweeps.recursion import Vector

_LINE = 8  # float64 values in a cache line
_held = threading.local()
_LEAST_RECYCLED, _MOST_SLACK = 1 << 15, 1.1  # numbers in a vector, and its room over its length
_MOST_FREED = 12_000_000  # numbers that wait to be used again
_freed: deque[Vector] = deque(maxlen=32)


def with_room(u: Vector, capacity: int) -> Vector:
    """The array that starts with u and goes on with zeros: a new one, if u came from elsewhere."""
    buffer, shape = u.base, (len(u), capacity + 1)
    if isinstance(buffer, np.ndarray) and buffer.shape == shape:
        return buffer
    buffer = np.zeros(shape)
    buffer[:, : u.shape[1]] = u
    return buffer


def scratch(purpose: str, words: int, length: int) -> Vector:
    """An uninitialised vector, which is this thread's until it asks for the same purpose again."""
    needed = words * length
    if len(getattr(_held, purpose, ())) <= needed:
        setattr(_held, purpose, ())  # or the old and the new would both be in memory
        setattr(_held, purpose, aligned(2 * needed + _LINE))
    vector: Vector = getattr(_held, purpose)[:needed].reshape(words, length)
    return vector


def recycled(words: int, length: int) -> Vector:
    """An uninitialised vector, if possible in the memory of one that has lost its last view."""
    needed = words * length
    if needed < _LEAST_RECYCLED:
        return aligned(needed).reshape(words, length)
    memory = None
    for _ in range(len(_freed)):
        with suppress(IndexError):  # another thread has emptied it
            if needed <= len(memory := _freed.popleft()) <= _MOST_SLACK * needed:
                break
            _freed.append(memory)
        memory = None
    if memory is None:
        memory = _mapped(needed + needed // 32)  # a little room lets it serve more shards
    vector = np.frombuffer(memory[:needed].data)  # its views refer to it, and not to the memory
    weakref.finalize(vector, _keep_freed, memory).atexit = False
    return vector.reshape(words, length)


def _mapped(length: int) -> Vector:
    """Memory that goes back to the system when it is freed, as a thread's heap often does not."""
    if not hasattr(mmap, "MADV_HUGEPAGE"):
        return aligned(length)
    pages = mmap.mmap(-1, 8 * length, mmap.MAP_PRIVATE)
    with suppress(OSError):  # the kernel has no huge pages
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages)


def _keep_freed(memory: Vector) -> None:
    _freed.append(memory)
    with suppress(IndexError):
        while sum(map(len, _freed.copy())) > _MOST_FREED:
            _freed.popleft()


def forget_freed() -> None:
    """For when memory matters more than time."""
    _freed.clear()


def starts_of(sizes: Array) -> Array:
    """Where parts of these sizes begin in a vector, and then where the last one ends."""
    return np.append(0, np.cumsum(sizes))


def aligned(length: int) -> Vector:
    """A flat, uninitialised array that starts on a cache line."""
    flat = np.empty(length + _LINE)
    start = -flat.ctypes.data // 8 % _LINE
    return flat[start : start + length]
