"""The compiled loops of the direct solver and the simulation. They share only the cache with the
series' kernels, and unlike those they may allocate, and take records and random generators.
"""

from collections.abc import Callable
from typing import Any

import numba

from psa_dist.runtime.compiled.jit import with_cache


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use. No fastmath: it would make the bits depend on the processor."""
    return with_cache(numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a step of a compiled loop, which a call with its arrays would slow down."""
    return numba.njit(inline="always", error_model="numpy")(function)
