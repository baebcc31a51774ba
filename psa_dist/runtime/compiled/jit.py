"""Kernels, which numba compiles once. Later processes run the machine code without numba.

A kernel takes C-contiguous arrays, ints, floats, bools and tuples of these, and is compiled anew
for each combination of their types. It returns an int, a float, a bool or nothing. It cannot
allocate, so its caller passes the arrays for results and scratch.

Making that machine code takes numba's internals. Where they fail, plain numba runs the same kernel.
"""

import ctypes
import logging
import struct
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

from psa_dist.runtime.compiled import machine_code, sources
from psa_dist.runtime.compiled.signature import Kind, check, flatten, plain, spelled

F = TypeVar("F", bound=Callable[..., Any])
Arguments = tuple[Any, ...]
_Version = Callable[[Arguments, bytes], Any]  # takes the arguments as given, and packed

log = logging.getLogger("psa_dist")

_Result = ctypes.c_char * 8
_loading = threading.Lock()
_is_probing = ContextVar("is_probing", default=False)
_inlined: list[Callable[..., Any]] = []  # those that numba has yet to be told of
_preparations: list[Callable[[], object]] = []
has_fallen_back = False


class _NotCachedError(Exception):
    pass


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        if function.__closure__:
            raise TypeError(f"kernel {function.__name__} is a closure, which the cache cannot name")
        update_wrapper(self, function)
        self._function, self._file = function, Path(function.__code__.co_filename)
        self._sources = sources.digest(self._file)
        self._failure = f"kernel {function.__name__} raised an exception"
        self._versions: dict[Kind, tuple[Callable[..., bytes], _Version]] = {}

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        values: list[Any] = []
        kind = flatten(arguments, values)
        pack, run = self._versions.get(kind) or self._load(kind, arguments, values)
        return run(arguments, pack(*values))

    def _load(self, kind: Kind, arguments: Arguments, values: list[Any]) -> tuple[Any, _Version]:
        check(self._function.__name__, kind)
        pack = struct.Struct("".join("d" if isinstance(v, float) else "q" for v in values)).pack
        pack(*values)  # numba would give an integer that does not fit another type
        with _loading:
            if kind not in self._versions:
                self._versions[kind] = pack, self._version(kind, plain(arguments))
        return self._versions[kind]

    def _version(self, kind: Kind, arguments: Arguments) -> _Version:
        if has_fallen_back:
            _prepare_compiler(self._file)
            return self._on_plain_numba(arguments)
        path = machine_code.path_of(self._function, self._sources, spelled(kind))
        if (code := machine_code.read(path)) is None:
            _prepare_compiler(self._file)
        try:
            if code is None:
                from psa_dist.runtime.compiled.internals import compile_alone

                code = compile_alone(self._function, arguments)
                machine_code.write(path, code)
            return self._linked(code)
        except Exception as error:  # internals that have changed can raise anything
            problem = error
        _prepare_compiler(self._file)
        version = self._on_plain_numba(arguments)  # this raises if the kernel itself is at fault
        _fall_back(problem)
        return version

    def _linked(self, code: machine_code.Code) -> _Version:
        entry, returns = machine_code.link(code), code.returns

        def run(_: Arguments, packed: bytes) -> Any:
            result = _Result()
            if entry(packed, result):
                raise RuntimeError(self._failure)
            return struct.unpack_from(returns, result)[0] if returns else None

        return run

    def _on_plain_numba(self, example: Arguments) -> _Version:
        from psa_dist.runtime.compiled.compiler import compile_kernel

        compiled = compile_kernel(self._function, example)

        def run(arguments: Arguments, _: bytes) -> Any:
            try:
                return compiled(*plain(arguments))
            except Exception as error:
                raise RuntimeError(self._failure) from error

        return run


def _prepare_compiler(file: Path) -> None:
    if _is_probing.get():
        raise _NotCachedError
    from psa_dist.runtime.compiled.compiler import prepare

    sources.check_unchanged(file)
    for step in _preparations:
        step()
    prepare(_inlined)


def _fall_back(problem: Exception) -> None:
    global has_fallen_back
    if has_fallen_back:
        return
    has_fallen_back = True
    log.warning(
        "kernels cannot be kept as machine code here (%s: %s), so each process compiles its own; "
        "the results are the same",
        type(problem).__name__,
        str(problem).strip().partition("\n")[0],
    )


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
    _inlined.append(function)
    return function


def before_compiling(function: F) -> F:
    """Mark a function that loads operations which numba must know before it compiles a kernel."""
    _preparations.append(function)
    return function


def with_cache(dispatcher: F) -> F:
    """Let a function of plain numba keep its code in our cache.

    numba's own cache saves without a lock and never checks what it loads. One truncated file, or
    two kinds of processor that share a home folder, would then break every later run.
    """
    try:
        from psa_dist.runtime.compiled.internals import replace_cache

        replace_cache(dispatcher, _fall_back)
    except Exception as error:  # internals that have changed can raise anything
        _fall_back(error)
    return dispatcher
