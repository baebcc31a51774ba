"""A growing set of states, which numbers them in the order in which they are added.

It is a hash table over the rows themselves. A lattice's ranks would serve for small regions, but
they overflow 64 bits at 30 queues of 35 customers, which an overloaded hour reaches.
"""

from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from psa_dist.runtime.compiled.jit import kernel
from psa_dist.systems.chain import Lengths

Numbers = NDArray[np.int32]

_FREE = -1
_MIXER = 0x2545F4914F6CDD1D
_LOW = (1 << 32) - 1  # an entry of the table has a state's number here, and its hash above


class States:
    """State i has the queue lengths `lengths[i]` and the phase `phases[i]`."""

    def __init__(self, queues: int) -> None:
        self._rows = np.empty((0, queues + 1), np.int32)  # the last column is the phase
        self._table = np.full(2, _FREE, np.int64)
        self._count = np.zeros(1, np.int64)

    @classmethod
    def of(cls, lengths: Any, phases: Any = 0) -> Self:
        """These states, in this order. A repeated one counts once."""
        lengths = np.asarray(lengths)
        states = cls(lengths.shape[1])
        states.add(lengths, phases)
        return states

    @classmethod
    def in_all_phases(cls, lengths: Lengths, phases: int) -> Self:
        """Row r in phase k is state `r * phases + k`."""
        return cls.of(lengths.repeat(phases, axis=0), np.tile(np.arange(phases), len(lengths)))

    def __len__(self) -> int:
        return int(self._count[0])

    @property
    def lengths(self) -> Lengths:
        return self._rows[: len(self), :-1]

    @property
    def phases(self) -> Numbers:
        return self._rows[: len(self), -1]

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self._table.nbytes

    def take(self, numbers: Any) -> Self:
        """Some of the states, numbered anew."""
        rows = self._rows[: len(self)][numbers]
        return self.of(rows[:, :-1], rows[:, -1])

    def add(self, lengths: Any, phases: Any) -> Numbers:
        """The numbers of these states. Those that are new get the next ones."""
        rows = np.empty((len(lengths), self._rows.shape[1]), np.int32)
        rows[:, :-1], rows[:, -1] = lengths, phases
        self._reserve(len(self) + len(rows))
        numbers = np.empty(len(rows), np.int32)
        _number(numbers, rows, _hashes(rows), self._rows, self._table, self._count)
        return numbers

    def _reserve(self, needed: int) -> None:
        if needed <= len(self._rows):
            return
        rows = np.empty((max(needed, 2 * len(self._rows)), self._rows.shape[1]), np.int32)
        rows[: len(self)] = self._rows[: len(self)]
        table = np.full(2 << len(rows).bit_length(), _FREE, np.int64)
        _spread(self._table, table)
        self._rows, self._table = rows, table


@cache
def _multipliers(width: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).integers(1 << 62, size=width)


def _hashes(rows: Numbers) -> NDArray[np.int64]:
    """Of 31 bits each. A pass of its own lets the processor overlap the table's cache misses."""
    hashes = np.empty(len(rows), np.int64)
    _hash(hashes, rows, _multipliers(rows.shape[1]))
    return hashes


@kernel
def _hash(hashes: Any, rows: Any, multipliers: Any) -> None:
    for k in range(len(rows)):
        key = 0
        for j in range(len(multipliers)):
            key += rows[k, j] * multipliers[j]
        hashes[k] = (((key ^ (key >> 29)) * _MIXER) >> 32) & (_LOW >> 1)


@kernel
def _number(numbers: Any, wanted: Any, hashes: Any, rows: Any, table: Any, count: Any) -> None:
    """Linear probing in a table whose size is a power of two, and which is under half full."""
    width, mask = wanted.shape[1], len(table) - 1
    for k in range(len(wanted)):
        place = hashes[k] & mask
        while table[place] != _FREE:
            if table[place] >> 32 == hashes[k]:
                differs, other = 0, np.uint64(table[place] & _LOW)
                for j in range(width):
                    differs |= rows[other, j] ^ wanted[k, j]
                if not differs:
                    break
            place = (place + 1) & mask
        if table[place] == _FREE:
            new = np.uint64(count[0])
            table[place] = (hashes[k] << 32) | count[0]
            for j in range(width):
                rows[new, j] = wanted[k, j]
            count[0] += 1
        numbers[k] = table[place] & _LOW


@kernel
def _spread(old: Any, table: Any) -> None:
    mask = len(table) - 1
    for entry in old:
        if entry != _FREE:
            place = (entry >> 32) & mask
            while table[place] != _FREE:
                place = (place + 1) & mask
            table[place] = entry
