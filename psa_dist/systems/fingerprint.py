"""A text that changes with a function's code and with the values that it reads.

Unlike a pickle, it leaves out file names and line numbers, so a rerun notebook gives the same.
Bytecode changes with the version of Python, so the source stands for it wherever it can be found.
"""

from collections.abc import Mapping
from functools import partial
from hashlib import sha256
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from psa_dist.systems.source_code import source_of

_MOST_DEPTH = 12


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _parts(value: Any, by_source: bool) -> Any:
    if isinstance(value, CodeType):
        if by_source and (source := source_of(value)):
            return source, value.co_freevars
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, FunctionType):
        read = sorted(_names(value.__code__) & value.__globals__.keys())
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = value.__defaults__, value.__kwdefaults__
        return value.__code__, *defaults, *cells, *(value.__globals__[name] for name in read)
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple):
        return value
    if hasattr(value, "py_func"):
        return [value.py_func]
    call = vars(type(value)).get("__call__")
    return (
        type(value).__name__,
        getattr(value, "__name__", None),
        call,
        getattr(value, "__dict__", None),
    )


def fingerprint(value: Any, by_source: bool = True) -> str:
    return _print(value, by_source, {}, 0)


def _print(value: Any, by_source: bool, seen: dict[int, tuple[Any, str]], depth: int) -> str:
    if value is None or isinstance(value, Number | str | bytes | range):
        return repr(value)
    if isinstance(value, ModuleType | type):
        return value.__name__
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return sha256(repr((value.dtype, value.shape)).encode() + value.tobytes()).hexdigest()
    if id(value) not in seen and depth < _MOST_DEPTH:
        seen[id(value)] = value, ""  # holding the value keeps its id from being used again
        is_set = isinstance(value, set | frozenset)
        parts = value if is_set else _parts(value, by_source)
        texts = [_print(part, by_source, seen, depth + 1) for part in parts]
        text = repr(sorted(texts) if is_set else texts)
        seen[id(value)] = value, sha256(text.encode()).hexdigest()
    return seen.get(id(value), (None, ""))[1]
