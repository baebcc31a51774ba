"""Kernels, which numba compiles once. Later processes run the machine code without numba.

A kernel takes C-contiguous arrays, ints, floats, bools and tuples of these, and is compiled anew
for each combination of their types. It returns an int, a float, a bool or nothing. It cannot
allocate, so its caller passes the arrays for results and scratch.
"""

import ctypes
import struct
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

from psa_dist.kernels import machine_code
from psa_dist.kernels.signature import Kind, check, flatten, spelled

F = TypeVar("F", bound=Callable[..., Any])

_Result = ctypes.c_char * 8
_loading = threading.Lock()
_is_probing = ContextVar("is_probing", default=False)


class _NotCachedError(Exception):
    pass


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        if function.__closure__:
            raise TypeError(f"kernel {function.__name__} is a closure, which the cache cannot name")
        update_wrapper(self, function)
        self._function, self._sources = function, machine_code.sources_of(function)
        self._versions: dict[Kind, tuple[Callable[..., bytes], Callable[..., int], str]] = {}

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        values: list[Any] = []
        kind = flatten(arguments, values)
        pack, entry, returns = self._versions.get(kind) or self._load(kind, values)
        result = _Result()
        if entry(pack(*values), result):
            raise RuntimeError(f"kernel {self._function.__name__} raised an exception")
        return struct.unpack_from(returns, result)[0] if returns else None

    def _load(self, kind: Kind, values: list[Any]) -> tuple[Any, ...]:
        check(self._function.__name__, kind)
        with _loading:
            if kind not in self._versions:
                code = self._code(kind)
                slots = ("d" if isinstance(v, float) else "q" for v in values)
                pack = struct.Struct("".join(slots)).pack
                self._versions[kind] = pack, machine_code.link(code), code.returns
        return self._versions[kind]

    def _code(self, kind: Kind) -> machine_code.Code:
        path = machine_code.path_of(self._function, self._sources, spelled(kind))
        if (code := machine_code.read(path)) is None:
            if _is_probing.get():
                raise _NotCachedError
            from psa_dist.kernels.compiler import compile_kernel

            machine_code.check_unchanged()
            code = compile_kernel(self._function, kind)
            machine_code.write(path, code)
        return code


class _Inlined:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _jitted(self) -> Any:
        from psa_dist.kernels.compiler import jitted

        return jitted(self._function, forceinline=True)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the function in a kernel."""
        return self._jitted._numba_type_


def is_cached(call_kernels: Callable[[], None]) -> bool:
    """Whether this function runs without the compiler. It stops where it would need it."""
    token = _is_probing.set(True)
    try:
        call_kernels()
    except _NotCachedError:
        return False
    finally:
        _is_probing.reset(token)
    return True


def kernel(function: F) -> F:
    """Mark a function that Python calls. It runs without the GIL."""
    return cast(F, _Kernel(function))


def inlined(function: F) -> F:
    """Mark a function that only kernels call."""
    return cast(F, _Inlined(function))
