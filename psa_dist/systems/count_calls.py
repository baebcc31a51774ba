"""How a user's function of the counts is called in Python.

`counts[n]` is the number of hosts that hold n requests. The function gets the counts up to the
longest host and `PADDING` zeros, and more zeros if it reads past those.
"""

from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from psa_dist.errors import InputError
from psa_dist.systems.functions import FrozenFunction

ROUTING, TRANSFER = "routing", "transfer_rate"
PADDING, WIDEST = 64, 2**17
LARGEST = 1e150  # of a weight or a rate, so that their sums stay finite


@dataclass(frozen=True, repr=False)
class CountCall:
    field: str  # ROUTING or TRANSFER
    frozen: FrozenFunction | None  # None in a model from a store, which holds no code

    def __call__(self, counts: Any, *lengths: int) -> Any:
        if self.frozen is None:
            raise InputError(
                f"a store does not hold the function {self.field}: make the model anew"
            )
        return self.frozen.function(counts, *lengths)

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


def trimmed(counts: np.ndarray) -> np.ndarray:
    """Up to the longest host."""
    return counts[: counts.nonzero()[0][-1] + 1]


def counts_of(lengths: np.ndarray) -> np.ndarray:
    """[row, n]: how many of a row's lengths are n."""
    rows, levels = len(lengths), int(lengths.max(initial=0)) + 1
    cells = lengths + levels * np.arange(rows)[:, None]
    return np.bincount(cells.ravel(), minlength=rows * levels).reshape(rows, levels)
