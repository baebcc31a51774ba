"""A custom model's function, called for many states at once."""

import warnings
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from math import nan
from typing import Any

import numba
import numpy as np

from psa_dist.models.weights import Column
from psa_dist.series.kernels.intrinsics import integers_at
from psa_dist.series.lattice.base import Lengths
from psa_dist.systems.functions import FrozenFunction, loaded

LEAST_COMPILED = 1 << 14  # states in a block; Python is through fewer before numba has compiled
_CHECKED_ROWS = 48


class UserFunction(FrozenFunction):
    def values(
        self, lengths: Lengths, asked: Column | None, phase: tuple[int, ...], compiled: bool
    ) -> Column:
        """[row, j] = function(lengths, j, *phase) where asked, else 0. It is NaN where that fails.

        Without `asked`, there is one column and no j.
        """
        found = self._by_numba(lengths, asked, phase) if compiled else None
        return self._by_python(lengths, asked, phase) if found is None else found

    def _by_python(self, lengths: Lengths, asked: Column | None, phase: tuple[int, ...]) -> Column:
        function, states = self.function, list(map(tuple, lengths.tolist()))

        def value(*arguments: Any) -> float:
            try:
                return float(0 + function(*arguments, *phase))  # the sum refuses text
            except Exception:  # it matters only if the state can occur
                return nan

        with np.errstate(all="ignore"):
            if asked is None:
                return np.array([value(state) for state in states]).reshape(-1, 1)
            found, (rows, columns) = np.zeros(asked.shape), np.nonzero(asked)
            calls = [states[row] for row in rows.tolist()], columns.tolist()
            with suppress(Exception):  # all at once is twice as quick, if every call gives a number
                plain = np.array(list(map(function, *calls, *map(repeat, phase))))
                if plain.dtype.kind in "bif" and plain.shape == rows.shape:
                    found[rows, columns] = 0.0 + plain.astype(float)
                    return found
            found[rows, columns] = list(map(value, *calls))
        return found

    def _by_numba(
        self, lengths: Lengths, asked: Column | None, phase: tuple[int, ...]
    ) -> Column | None:
        """None unless it compiles and agrees with Python, whose integers never overflow."""
        fill = _compiled(self.pickled, lengths.shape[1], asked is not None, len(phase))
        if fill is None:
            return None
        wanted = np.ones((len(lengths), 1), np.bool_) if asked is None else asked
        found = np.zeros(wanted.shape)
        try:
            fill(np.array(lengths, np.int64, order="C"), wanted.copy(), phase, found)
        except Exception:
            return None
        spread = np.linspace(0, len(lengths) - 1, _CHECKED_ROWS).astype(np.int64)
        rows = np.concatenate([spread, lengths.argmax(axis=0), lengths.argmin(axis=0)])
        expected = self._by_python(lengths[rows], None if asked is None else asked[rows], phase)
        return found if np.allclose(found[rows], expected, 1e-14, 0, equal_nan=True) else None


@lru_cache(maxsize=256)
def _compiled(pickled: bytes, queues: int, takes_index: bool, phases: int) -> Any:
    like = (0,) * queues
    jitted: Any

    def fill(lengths: Column, asked: Column, phase: tuple[int, ...], found: Column) -> None:
        for row in range(len(lengths)):
            state = integers_at(lengths.ctypes.data + row * lengths.strides[0], like)
            for j in range(asked.shape[1]):
                if not asked[row, j]:
                    continue
                if takes_index:
                    found[row, j] = jitted(state, j, *phase)
                else:
                    found[row, j] = jitted(state, *phase)

    arrays = (numba.int64[:, ::1], numba.bool_[:, ::1], numba.typeof((0,) * phases))
    try:
        with warnings.catch_warnings(action="ignore"):
            jitted = numba.njit(boundscheck=True)(loaded(pickled))
            return numba.njit([(*arrays, numba.float64[:, ::1])], nogil=True)(fill)
    except Exception:  # numba raises many kinds, and Python can still call the function
        return None
