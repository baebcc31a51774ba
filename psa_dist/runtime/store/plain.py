"""Nested tuples, lists, dicts and arrays as JSON and back, bit for bit and without pickle."""

import sys
import zlib
from base64 import b64decode, b64encode
from typing import Any

import numpy as np


def encoded(value: Any) -> Any:
    """Whatever is no plain number or text becomes a list that starts with its kind."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject or value.dtype.names:
            raise TypeError(f"a store cannot hold an array of {value.dtype}")
        kind, data = "array" if isinstance(value, np.ndarray) else "number", value.tobytes()
        return [kind, value.dtype.str, value.shape, b64encode(zlib.compress(data, 1)).decode()]
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, dict):
        return ["dict", *map(encoded, value.items())]
    if type(value) in (list, tuple):
        return [type(value).__name__, *map(encoded, value)]
    if isinstance(value, tuple):
        return [f"{type(value).__module__}:{type(value).__name__}", *map(encoded, value)]
    raise TypeError(f"a store cannot hold a {type(value).__name__}")


def decoded(stored: Any) -> Any:
    if not isinstance(stored, list):
        return stored
    kind, *members = stored
    if kind in ("array", "number"):
        dtype, shape, text = members
        array = np.frombuffer(zlib.decompress(b64decode(text)), dtype).reshape(shape).copy()
        return array if kind == "array" else array[()]
    members = [decoded(member) for member in members]
    if kind in ("dict", "list", "tuple"):
        return {"dict": dict, "list": list, "tuple": tuple}[kind](members)
    module, _, name = kind.partition(":")
    # This makes only named tuples, and runs none of their code.
    return tuple.__new__(getattr(sys.modules[module], name), members)
