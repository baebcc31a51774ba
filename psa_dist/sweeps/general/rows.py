"""Compressed rows of transitions, in the layout of kernels/general.py."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psa_dist.kernels import assembly
from psa_dist.kernels.multiword import Array, frozen
from psa_dist.sweeps.vectors import starts_of


class Rows(NamedTuple):
    slots: Array
    patterns: Array
    targets: Array
    starts: Array  # of each pattern's rates
    rates: Array

    def frozen(self) -> tuple[Array, ...]:
        return tuple(map(frozen, self))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


def ragged(starts: Array, counts: Array) -> Array:
    """The indices of all these ranges, one after another."""
    return np.arange(counts.sum()) + np.repeat(starts - starts_of(counts)[:-1], counts)


def compress(
    slots: Array, counts: Array, targets: Array, rates: Array, labels: Array | None = None
) -> tuple[Rows, Array]:
    """The rows that have entries, and the label of each pattern."""
    used = np.flatnonzero(counts)
    labels = np.zeros(len(used), np.int64) if labels is None else labels[used]
    counts = counts[used]
    starts = starts_of(counts)
    patterns, firsts = assembly.distinct_rows(starts, rates.view(np.uint64), labels, len(used))
    shared = rates[ragged(starts[firsts], counts[firsts])]
    slots, patterns, targets = (a.astype(np.uint32) for a in (slots[used], patterns, targets))
    return Rows(slots, patterns, targets, starts_of(counts[firsts]), shared), labels[firsts]


def join(blocks: Sequence[Rows]) -> Rows:
    patterns = starts_of(np.array([len(block.starts) - 1 for block in blocks])).tolist()
    counts = np.concatenate([np.diff(block.starts) for block in blocks])
    joined = (
        np.concatenate([block.slots for block in blocks]),
        np.concatenate([block.patterns + at for block, at in zip(blocks, patterns, strict=False)]),
        np.concatenate([block.targets for block in blocks]),
        starts_of(counts).astype(np.uint32),
        np.concatenate([block.rates for block in blocks]),
    )
    return Rows(*map(frozen, joined))


def totals_and_inverses(starts: Array, rates: Array) -> tuple[Array, Array]:
    totals, inverses = np.empty((2, 4, len(starts) - 1))
    assembly.totals_and_inverses(starts, rates, totals, inverses)
    return totals, inverses
