"""Whole-vector operations on multi-word numbers.

Kernels take `zero`, a tuple with a 0.0 for each word, so numba compiles one version per length.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from psa_dist.runtime.compiled.jit import inlined, kernel
from psa_dist.series.kernels import mw

Array = NDArray[Any]
Number = tuple[float, ...]
Pointers = Any
ArrayT = TypeVar("ArrayT", bound=Array)

ONE_WORD = (0.0,)  # as `zero`, for plain float64


def zero_of(words: int) -> Number:
    return (0.0,) * words


def frozen(array: ArrayT) -> ArrayT:
    """A contiguous read-only view. Writable and read-only arrays would each compile a kernel."""
    view: Any = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def add_vectors(a: Array, b: Array) -> Array:
    """The sum of two (words, n) arrays."""
    total = np.array(a, np.float64, order="C")
    add_to(total, frozen(b), zero_of(len(a)))
    return total


@kernel
def add_to(target: Array, values: Array, zero: Number) -> None:
    to, source = mw.vector(target, zero), mw.vector(values, zero)
    for k in range(values.shape[1]):
        mw.store(to, k, mw.tidy(mw.add(mw.load(to, k), mw.load(source, k))))


@inlined
def accumulate(sums: Pointers, index: int, weight: float, value: Number) -> None:
    mw.store(sums, index, mw.tidy(mw.add_scaled(mw.load(sums, index), weight, value)))


@inlined
def next_u(u: Any, c: Any, gain: float) -> Any:
    """(G u + c) / (1 + G)."""
    return mw.tidy(mw.add_scaled(mw.scale(1.0 - gain, u), gain, c))
