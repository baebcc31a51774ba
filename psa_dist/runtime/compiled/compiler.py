"""Compiles a kernel through numba's documented interface alone, for this process only."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import is_jitted, overload

from psa_dist.errors import InputError

# No fastmath: it would reorder the error-free sums. Division by 0 goes unchecked.
OPTIONS: Any = {"error_model": "numpy", "forceinline": True}


def prepare(inlined: list[Callable[..., Any]]) -> None:
    """Let kernels call these functions, and take them off the list."""
    if not is_jitted(numba.njit(prepare)):
        raise InputError("NUMBA_DISABLE_JIT is set, but the kernels run only compiled; unset it")
    while inlined:
        inline(inlined.pop())


def inline(function: Callable[..., Any], check: Callable[..., None] | None = None) -> Any:
    """Let kernels call a Python function. `check` sees the types of its arguments."""

    def choose(*kinds: Any) -> Any:
        if check:
            check(*kinds)
        return function

    choose.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    overload(function, jit_options=OPTIONS, strict=False)(choose)
    return function


def compile_kernel(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return numba.njit([tuple(map(numba.typeof, arguments))], nogil=True, **OPTIONS)(function)
