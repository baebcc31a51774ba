"""Compiles a kernel through numba's documented interface alone, for this process only."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import is_jitted

from psa_dist.errors import InputError
from psa_dist.series.kernels import intrinsics, long_float, quads, rows  # noqa: F401 (numba must know them)
from psa_dist.series.kernels.operation import OPTIONS, inline


def prepare(inlined: list[Callable[..., Any]]) -> None:
    """Let kernels call these functions, and take them off the list."""
    if not is_jitted(numba.njit(prepare)):
        raise InputError("NUMBA_DISABLE_JIT is set, but the kernels run only compiled; unset it")
    while inlined:
        inline(inlined.pop())


def compile_kernel(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return numba.njit([tuple(map(numba.typeof, arguments))], nogil=True, **OPTIONS)(function)
