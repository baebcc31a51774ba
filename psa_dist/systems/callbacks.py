"""A user's function of the counts as a C function, which compiled loops call by its address.

So the loops are compiled once for all functions. numba compiles the function if it can. Otherwise
the address is that of a callback into Python, which gives the same results more slowly.
"""

import ctypes
import logging
import threading
import warnings
from collections.abc import Callable
from functools import lru_cache
from math import nan
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from psa_dist.runtime.compiled.jit import kernel
from psa_dist.systems.count_calls import LARGEST, PADDING, ROUTING, WIDEST, CountCall, trimmed
from psa_dist.systems.sample_states import sample_states

log = logging.getLogger(__name__)

# Of the counts' address, their number, and two lengths. It returns NaN where the function fails.
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 4)
_REMEMBERED = 2**17  # calls of a function that stays in Python
_CHECKED_HOSTS = (3, 40)
_compiling = threading.Lock()


class Callback(NamedTuple):
    address: int
    owner: Any  # the address is valid while this lives
    why_not: str | None = None  # numba does not take the function
    interrupts: list[BaseException] | None = None  # that met a callback, which cannot raise them


@intrinsic
def _call_at(_: Any, address: Any, counts: Any, width: Any, i: Any, j: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.float64(*[numba.int64] * 5), code


@register_jitable
def ask(address: int, counts: int, levels: int, i: int, j: int) -> float:
    """For a compiled loop. `counts` is the address of `levels` counts, and then `WIDEST` zeros."""
    value: float = _call_at(address, counts, levels + PADDING, i, j)  # type: ignore[call-arg]
    if value != value:
        value = _call_at(address, counts, levels + WIDEST, i, j)  # type: ignore[call-arg]
    return value


@kernel
def _fill(
    address: int, counts: np.ndarray, cells: np.ndarray, state: np.ndarray, at: int, out: np.ndarray
) -> None:
    row, levels = -1, 0
    for k in range(len(cells)):
        if cells[k, 0] != row:
            row = cells[k, 0]
            for n in range(counts.shape[1]):
                state[n] = counts[row, n]
                levels = n + 1 if counts[row, n] else levels
        out[k] = ask(address, at, levels, cells[k, 1], cells[k, cells.shape[1] - 1])


def compiled_values(function: CountCall, counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
    found, state = callback(function), np.zeros(counts.shape[1] + WIDEST, np.int64)
    values = np.empty(len(cells))
    counts, cells = np.ascontiguousarray(counts, np.int64), np.ascontiguousarray(cells, np.int64)
    _fill(found.address, counts, cells, state, state.ctypes.data, values)
    return values


def callback(function: CountCall) -> Callback:
    """Keep the result for as long as its address is in use."""
    with _compiling:
        return _callback(function)


@lru_cache(maxsize=64)
def _callback(function: CountCall) -> Callback:
    function.value(np.ones(1, np.int64), (0,))  # a stored function has no code, and says so
    try:
        with warnings.catch_warnings(action="ignore"):
            compiled = _by_numba(function)
    except Exception as problem:  # numba raises many kinds
        lines = [line for line in str(problem).splitlines() if line and "pipeline" not in line]
        why_not = (lines or [type(problem).__name__])[0].strip()[:120]
    else:
        if not (why_not := _disagreement(function, _C_FUNCTION(compiled.address))):
            return Callback(compiled.address, compiled)
    log.warning(
        "numba cannot compile %s (%s), so it runs in Python, which is far slower.",
        function.field,
        why_not,
    )
    return _by_python(function)._replace(why_not=why_not)


def _by_numba(function: CountCall) -> Any:
    assert function.frozen is not None
    takes_two = function.field != ROUTING
    arguments = numba.types.Array(numba.int64, 1, "C", readonly=True), numba.int64, numba.int64
    options: Any = {"boundscheck": True, "error_model": "numpy"}
    jitted = numba.njit([arguments[: 2 + takes_two]], **options)(function.frozen.function)

    def entry(at: Any, width: int, i: int, j: int) -> float:
        counts = numba.carray(at, width)
        try:
            if takes_two:
                return 1.0 * jitted(counts, i, j)
            return 1.0 * jitted(counts, i)
        except Exception:
            return nan

    signature = numba.float64(numba.types.CPointer(numba.int64), *[numba.int64] * 3)
    return numba.cfunc(signature)(entry)


def _disagreement(function: CountCall, compiled: Callable[..., float]) -> str:
    """numba's integers overflow, and its `2 ** -n` is 0. Python's value is the one that counts."""
    for hosts in _CHECKED_HOSTS:
        counts = sample_states(hosts)
        cells = function.cells(counts)
        padded = np.pad(counts, ((0, 0), (0, WIDEST // 64)))
        with np.errstate(all="ignore"):
            for row, *lengths in cells.tolist():
                wanted = function.value(trimmed(counts[row]), tuple(lengths))
                found = compiled(padded[row].ctypes.data, padded.shape[1], lengths[0], lengths[-1])
                if 0 <= wanted < LARGEST and abs(found - wanted) > 1e-12 * wanted:
                    return f"it gives {found:g} where Python gives {wanted:g}"
    return ""


def _by_python(function: CountCall) -> Callback:
    interrupts: list[BaseException] = []
    lengths = 1 if function.field == ROUTING else 2

    @lru_cache(maxsize=_REMEMBERED)
    def value(state: bytes, i: int, j: int) -> float:
        with np.errstate(all="ignore"):
            return function.value(np.frombuffer(state, np.int64), (i, j)[:lengths])

    def entry(at: int, width: int, i: int, j: int) -> float:
        try:
            if width >= WIDEST or interrupts:  # Python has tried more zeros already
                return nan
            return value(ctypes.string_at(at, 8 * (width - PADDING)), i, j)
        except BaseException as interrupt:
            interrupts.append(interrupt)
            return nan

    pointer = _C_FUNCTION(entry)
    return Callback(ctypes.cast(pointer, ctypes.c_void_p).value or 0, pointer, None, interrupts)
