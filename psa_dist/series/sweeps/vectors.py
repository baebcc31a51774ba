"""Memory for the sweeps. Fresh pages cost as much as the arithmetic, so it is reused."""

import threading

import numpy as np

from psa_dist.series.kernels.multiword import Array
from psa_dist.series.sweeps.recursion import Vector

_LINE = 8  # float64 values in a cache line
_held = threading.local()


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


def starts_of(sizes: Array) -> Array:
    """Where parts of these sizes begin in a vector, and then where the last one ends."""
    return np.append(0, np.cumsum(sizes))


def aligned(length: int) -> Vector:
    """A flat, uninitialised array that starts on a cache line."""
    flat = np.empty(length + _LINE)
    start = -flat.ctypes.data // 8 % _LINE
    return flat[start : start + length]
