"""A user's function of the counts, where `counts[n]` is the number of hosts that hold n requests.

It is a weight `routing(counts, n)` or a rate `transfer_rate(counts, i, j)`. It gets the counts up
to the longest host and `PADDING` zeros, and more zeros if it reads past those.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from math import nan
from typing import Any, Self

import numpy as np

from psa_dist.errors import InputError
from psa_dist.systems.fingerprint import fingerprint
from psa_dist.systems.functions import FrozenFunction

ROUTING, TRANSFER = "routing", "transfer_rate"
PADDING, WIDEST = 64, 2**17
LARGEST = 1e150  # of a weight or a rate, so that their sums stay finite
_LEAST_COMPILED = 2**14  # calls in a table. Python is through fewer before numba has compiled
_MOST_SHOWN = 12
_NAME = re.compile(r"function:([0-9a-f]{16})(?::([0-9.e-]{1,12}))?")


class FunctionName(str):
    """What stands for a function in a model's fields as JSON: `function:<fingerprint>[:<load>]`.

    Until it is written out it keeps the function, so a model can be made again from its fields.
    """

    function: "CountFunction"


@dataclass(frozen=True, repr=False)
class CountFunction:
    field: str  # ROUTING or TRANSFER
    fingerprint: str  # changes with the function's code, and with the values that it reads
    frozen: FrozenFunction | None  # None in a model from a store, which holds no code
    stored_load: float = 0.0  # there, the safe load that was found with the code

    @classmethod
    def of(cls, field: str, given: Any) -> Self | None:
        """None if the value is neither a function nor the name of one."""
        given = given.function if isinstance(given, FunctionName) else given
        if isinstance(given, str) and (name := _NAME.fullmatch(given)):
            return cls(field, name[1], None, float(name[2] or 0))
        if isinstance(given, cls):
            return cls(field, given.fingerprint, given.frozen, given.stored_load)
        if not callable(given):
            return None
        frozen = FrozenFunction.of(given)
        return cls(field, fingerprint(frozen.function)[:16], frozen)

    def name(self, safe_load: float | None = None) -> FunctionName:
        name = FunctionName(f"{self!r}" + ("" if safe_load is None else f":{safe_load:g}"))
        name.function = self
        return name

    def __repr__(self) -> str:
        return f"function:{self.fingerprint}"

    def __call__(self, counts: Any, *lengths: int) -> Any:
        if self.frozen is None:
            raise InputError(
                f"a store does not hold the function {self.field}: make the model anew"
            )
        return self.frozen.function(counts, *lengths)

    @cached_property
    def is_compiled(self) -> bool:
        """Whether numba takes the function. Asking compiles it."""
        from psa_dist.systems.callbacks import callback

        return callback(self).why_not is None

    def call(self, counts: np.ndarray, lengths: tuple[int, ...], padding: int = PADDING) -> float:
        """In Python, for counts that end at the longest host. It raises what the function does."""
        while True:
            padded = np.zeros(len(counts) + padding, np.int64)
            padded[: len(counts)], padded.flags.writeable = counts, False
            try:
                return float(0 + self(padded, *lengths))  # the sum refuses text
            except IndexError:
                if padding >= WIDEST:
                    raise
                padding = min(8 * padding, WIDEST)

    def value(self, counts: np.ndarray, lengths: tuple[int, ...], padding: int = PADDING) -> float:
        """The same, with NaN where the function fails."""
        try:
            return self.call(counts, lengths, padding)
        except Exception:
            if self.frozen is None:
                raise
            return nan

    def cells(self, counts: np.ndarray, workers: int = 1) -> np.ndarray:
        """The arguments to ask for in these states: rows of (row, n), or of (row, i, j)."""
        if self.field == ROUTING:
            return np.argwhere(counts)
        lengths, held = np.flatnonzero(counts.any(axis=0)), counts[:, counts.any(axis=0)] > 0
        may_move = (lengths[:, None] >= lengths + 2) & (lengths[:, None] > workers)
        cells = np.argwhere(held[:, :, None] & held[:, None, :] & may_move)
        cells[:, 1:] = lengths[cells[:, 1:]]
        return cells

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


def trimmed(counts: np.ndarray) -> np.ndarray:
    """Up to the longest host."""
    return counts[: counts.nonzero()[0][-1] + 1]


def counts_of(lengths: np.ndarray) -> np.ndarray:
    """[row, n]: how many of a row's lengths are n."""
    rows, levels = len(lengths), int(lengths.max(initial=0)) + 1
    cells = lengths + levels * np.arange(rows)[:, None]
    return np.bincount(cells.ravel(), minlength=rows * levels).reshape(rows, levels)


def shown(counts: np.ndarray) -> str:
    counts = trimmed(counts)
    if len(counts) <= _MOST_SHOWN:
        return f"counts = {counts.tolist()}"
    held = [f"counts[{n}] = {counts[n]}" for n in np.flatnonzero(counts)]
    return "with " + ", ".join(held[:_MOST_SHOWN]) + ", ..." * (len(held) > _MOST_SHOWN)
