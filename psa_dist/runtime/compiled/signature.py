"""The types of a kernel's arguments, which select its machine code."""

from typing import Any

import numpy as np

# int, float or bool; (dtype, dimensions, flags) for an array; (class, *members) for a tuple.
Kind = Any

_CONTIGUOUS, _ALIGNED, _WRITABLE = 0x1, 0x100, 0x400  # numpy's flags
_FLAGS = _CONTIGUOUS | _ALIGNED | _WRITABLE
_NUMBERS = (int, float, np.bool_, np.integer, np.float32)


def flatten(arguments: tuple[Any, ...], values: list[Any]) -> Kind:
    """The kind of a tuple. `values` gets its numbers, and the address of each array object."""
    kinds: list[Kind] = [type(arguments)]
    for value in arguments:
        own = type(value)
        if own is float or own is int:  # first, as every call pays for each test
            kinds.append(own)
            values.append(value)
        elif isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.num & _FLAGS))
            values.append(id(value))
        elif isinstance(value, tuple):
            kinds.append(flatten(value, values))
        elif isinstance(value, _NUMBERS):
            values.append(plain(value))
            kinds.append(type(values[-1]))
        else:
            raise TypeError(f"a kernel cannot take a {type(value).__name__}")
    return tuple(kinds)


def plain(value: Any) -> Any:
    """An argument with each of its numbers as a bool, an int or a float."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(plain, value))
    number = value.item() if isinstance(value, np.generic) else value
    return next(kind for kind in (bool, int, float) if isinstance(number, kind))(number)


def _is_array(kind: Kind) -> bool:
    return isinstance(kind, tuple) and isinstance(kind[0], np.dtype)


def check(name: str, kind: Kind) -> None:
    """Refuse the arrays that machine code would misread."""
    if _is_array(kind):
        dtype, _, flags = kind
        if dtype.kind not in "biuf" or not dtype.isnative:
            raise TypeError(f"kernel {name} cannot take an array of {dtype}")
        if flags | _WRITABLE != _FLAGS:
            raise TypeError(f"kernel {name} needs aligned, C-contiguous arrays")
    elif isinstance(kind, tuple):
        for member in kind[1:]:
            check(name, member)


def spelled(kind: Kind) -> str:
    """A text that is the same in every process."""
    if _is_array(kind):
        return f"{kind[0].str}:{kind[1]}:{kind[2]}"
    if isinstance(kind, tuple):
        return f"{getattr(kind[0], '_fields', '')}({','.join(map(spelled, kind[1:]))})"
    return str(kind.__name__)
