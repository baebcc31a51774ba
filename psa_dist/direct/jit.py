"""numba's settings for the direct solver, apart from the sweep's so that no fault is shared."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache the result if there is a folder to write it to.

    Sums may be regrouped, so that they fill SIMD lanes.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    options["fastmath"] = {"reassoc", "contract"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a step of a compiled loop, which a call with its arrays would slow down."""
    return numba.njit(inline="always", error_model="numpy")(function)
