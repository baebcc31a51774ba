"""A user's function of the counts, where `counts[n]` is the number of hosts that hold n requests.

It is a weight `routing(counts, n)` or a rate `transfer_rate(counts, i, j)`. Every method gets its
values from here, checked, for many states at once.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from psa_dist.errors import InputError
from psa_dist.systems.count_calls import LARGEST, ROUTING, CountCall, trimmed
from psa_dist.systems.fingerprint import fingerprint
from psa_dist.systems.functions import FrozenFunction
from psa_dist.systems.sample_states import sample_states

_LEAST_COMPILED = 2**14  # calls in a table. Python is through fewer before numba has compiled
_MOST_SHOWN = _PRINTED_HOSTS = 12
_NAME = re.compile(r"function:([0-9a-f]{16})(?::([0-9.e-]{1,12}))?")


class FunctionName(str):
    """What stands for a function in a model's fields as JSON: `function:<fingerprint>[:<load>]`.

    Until it is written out it keeps the function, so a model can be made again from its fields.
    """

    function: "CountFunction"


@dataclass(frozen=True, repr=False)
class CountFunction(CountCall):
    fingerprint: str  # changes with the function's code, and with the values that it reads
    stored_load: float = 0.0  # in a model from a store, the safe load that was found with the code

    @classmethod
    def of(cls, field: str, given: Any) -> Self | None:
        """None if the value is neither a function nor the name of one."""
        given = given.function if isinstance(given, FunctionName) else given
        if isinstance(given, str) and (name := _NAME.fullmatch(given)):
            return cls(field, None, name[1], float(name[2] or 0))
        if isinstance(given, cls):
            return cls(field, given.frozen, given.fingerprint, given.stored_load)
        if not callable(given):
            return None
        frozen = FrozenFunction.of(given)
        # The values tell apart what the code's fingerprint cannot see, such as a C object's state.
        call, counts = CountCall(field, frozen), sample_states(_PRINTED_HOSTS)
        with np.errstate(all="ignore"):
            cells = call.cells(counts).tolist()
            values = [f"{call.value(trimmed(counts[k]), tuple(rest)):.6g}" for k, *rest in cells]
        return cls(field, frozen, fingerprint([frozen.fingerprint, values])[:16])

    def name(self, safe_load: float | None = None) -> FunctionName:
        name = FunctionName(f"{self!r}" + ("" if safe_load is None else f":{safe_load:g}"))
        name.function = self
        return name

    def __repr__(self) -> str:
        return f"function:{self.fingerprint}"

    @cached_property
    def is_compiled(self) -> bool:
        """Whether numba takes the function. Asking compiles it."""
        from psa_dist.systems.callbacks import callback

        return callback(self).why_not is None

    def values(self, counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Unchecked. The size decides on numba, so that every process gets the same bits."""
        if len(cells) >= _LEAST_COMPILED and self.is_compiled:
            from psa_dist.systems.callbacks import compiled_values

            return compiled_values(self, counts, cells)
        states = [trimmed(row) for row in counts]
        with np.errstate(all="ignore"):
            return np.array([self.value(states[row], tuple(rest)) for row, *rest in cells.tolist()])

    def checked(self, counts: np.ndarray, workers: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The `cells` of these states and their values, or an error that names a faulty state."""
        cells = self.cells(counts, workers)
        values = self.values(counts, cells)
        if len(wrong := np.flatnonzero(~((values >= 0) & (values < LARGEST)))):
            row, *lengths = cells[wrong[0]].tolist()
            raise self._complaint(trimmed(counts[row]), tuple(lengths), values[wrong[0]])
        if self.field == ROUTING and not (sums := np.bincount(cells[:, 0], values)).all():
            raise InputError(
                f"routing gives every host the weight 0 in the state {shown(counts[sums.argmin()])}"
                ": give some host a weight above 0"
            )
        return cells, values

    def table(self, counts: np.ndarray, workers: int = 1) -> np.ndarray:
        """Checked weights [row, n] or rates [row, i, j]. They are 0 where nothing is asked."""
        cells, values = self.checked(counts, workers)
        table = np.zeros((len(counts), *[counts.shape[1]] * (cells.shape[1] - 1)))
        table[tuple(cells.T)] = values
        return table

    def _complaint(self, counts: np.ndarray, lengths: tuple[int, ...], seen: float) -> InputError:
        try:
            with np.errstate(all="ignore"):
                value = self.call(counts, lengths)
            outcome = f"returns {value:g}"
            if 0 <= value < LARGEST:
                outcome += f" in Python, but {seen:g} with numba's integers of 64 bits,"
        except Exception as problem:
            outcome = " ".join(f"raises {type(problem).__name__} ({problem})".split())[:200]
        return InputError(
            f"{self.field}(counts, {', '.join(map(str, lengths))}) {outcome} in the state "
            f"{shown(counts)}: make it return a finite number of 0 or more"
        )


def shown(counts: np.ndarray) -> str:
    counts = trimmed(counts)
    if len(counts) <= _MOST_SHOWN:
        return f"counts = {counts.tolist()}"
    held = [f"counts[{n}] = {counts[n]}" for n in np.flatnonzero(counts)]
    return "with " + ", ".join(held[:_MOST_SHOWN]) + ", ..." * (len(held) > _MOST_SHOWN)
