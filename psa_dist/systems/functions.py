"""A user's function, frozen as it was given so that it can be carried to workers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from types import FunctionType
from typing import Any, Self

import cloudpickle

from psa_dist.systems.fingerprint import fingerprint


@dataclass(frozen=True, repr=False)
class FrozenFunction:
    """Later changes to the variables that the function reads do not reach this copy."""

    pickled: bytes
    # Of the original, since a pickle does not say where its source is.
    fingerprint: str = field(default="", compare=False)

    @classmethod
    def of(cls, function: Any) -> Self:
        if isinstance(function, cls):
            return function
        function = getattr(function, "py_func", function)  # if numba has wrapped it
        try:
            return cls(cloudpickle.dumps(_detached(function)), fingerprint(function))
        except Exception as problem:
            raise ValueError(f"give a function that can be sent to workers ({problem})") from None

    @property
    def function(self) -> Callable[..., Any]:
        return loaded(self.pickled)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def _detached(function: Any) -> Any:
    """A copy of a function and its module's helpers, which cloudpickle sends whole, not by name."""
    if not isinstance(function, FunctionType):
        return function
    names = dict(function.__globals__)

    def copy(f: FunctionType) -> FunctionType:
        copy = FunctionType(f.__code__, names, f.__name__, f.__defaults__, f.__closure__)
        copy.__kwdefaults__, copy.__dict__ = f.__kwdefaults__, dict(f.__dict__)
        return copy

    for name, value in names.items():
        if isinstance(value, FunctionType) and value.__globals__ is function.__globals__:
            names[name] = copy(value)
    return copy(function)


loaded = lru_cache(maxsize=256)(cloudpickle.loads)
