"""Memory for the sweeps. Fresh pages cost as much as the arithmetic, so it is reused."""

import threading

import numpy as np

from psa_dist.sweeps.recursion import Vector

_LINE = 8  # float64 values in a cache line
_held = threading.local()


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
