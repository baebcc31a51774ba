"""Compressed rows of transitions, in the layout of series/kernels/general.py."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psa_dist.series.kernels import assembly, general, schedule
from psa_dist.series.kernels.formats import QUAD
from psa_dist.series.kernels.multiword import Array, frozen
from psa_dist.series.sweeps.vectors import starts_of

_LEAST_RUN = 16  # rows of one pattern, on average, for which a run of their own pays


class Rows(NamedTuple):
    runs: Array
    slots: Array
    patterns: Array  # where each row's numbers begin
    targets: Array
    numbers: Array  # for each pattern, the words of its mean stay, if any, and then its rates

    def frozen(self) -> tuple[Array, ...]:
        return tuple(map(frozen, self))


_NONE = np.zeros(0, np.uint32)
NO_ROWS = Rows(np.zeros((0, 6), np.int64), _NONE, _NONE, _NONE, np.zeros(0))


class Patterns(NamedTuple):
    """The distinct rows of rates."""

    of_row: Array
    firsts: Array  # a row of each pattern
    starts: Array
    rates: Array

    def totals(self, words: int, is_inverted: bool = False) -> Array:
        """The exact sum of each pattern's rates, or its inverse."""
        totals = np.empty((4, len(self.firsts)))
        assembly.totals(self.starts, self.rates, is_inverted, totals)
        return totals[:words]


def _ragged(starts: Array, counts: Array) -> Array:
    """The indices of all these ranges, one after another."""
    return np.arange(counts.sum()) + np.repeat(starts - starts_of(counts)[:-1], counts)


def patterns_of(starts: Array, rates: Array, labels: Array | None = None) -> Patterns:
    """Rows with different labels get different patterns."""
    labels = np.zeros(len(starts) - 1, np.int64) if labels is None else labels
    of_row, firsts = assembly.distinct_rows(starts, rates.view(np.uint64), labels, len(labels))
    counts = starts[firsts + 1] - starts[firsts]
    return Patterns(of_row, firsts, starts_of(counts), rates[_ragged(starts[firsts], counts)])


def compress(
    slots: Array,
    starts: Array,
    targets: Array,
    patterns: Patterns,
    fronts: Array,
    stays: Array | None = None,
) -> Rows:
    """The rows that have entries, front by front. `stays` has a column for each pattern."""
    counts = np.diff(patterns.starts)
    used = np.flatnonzero((counts > 0)[patterns.of_row])
    numbers, places = _numbers(patterns, np.empty((0, len(counts))) if stays is None else stays)
    is_mixed = _LEAST_RUN * len(counts) * (fronts.max(initial=0) + 1) > len(used)
    kinds = counts[patterns.of_row] if is_mixed else patterns.of_row
    keys = fronts * (kinds.max(initial=0) + 1) + kinds
    rows, targets = schedule.in_quads(used, keys, starts, targets)

    firsts = QUAD * np.flatnonzero(np.diff(kinds[rows[::QUAD]], prepend=-1) != 0)
    sizes, leading = np.diff(firsts, append=len(rows)), patterns.of_row[rows[firsts]]
    runs = np.zeros((len(firsts), 6), np.int64)
    runs[:, general.LENGTH], runs[:, general.ROWS] = counts[leading], sizes
    runs[:, general.FIRST_NUMBER] = 0 if is_mixed else places[leading]
    runs[:, general.FIRST_PATTERN] = 0 if is_mixed else -1
    of_row = places[patterns.of_row[rows]] if is_mixed else NO_ROWS.patterns
    return Rows(runs, slots[rows].astype(np.uint32), of_row, targets, numbers)


def _numbers(patterns: Patterns, stays: Array) -> tuple[Array, Array]:
    """The patterns one after another, and where each begins."""
    places = starts_of(np.diff(patterns.starts) + len(stays))
    numbers, is_rate = np.empty(places[-1]), np.ones(places[-1], np.bool_)
    words = places[:-1] + np.arange(len(stays))[:, None]
    numbers[words], is_rate[words] = stays, False
    numbers[is_rate] = patterns.rates
    return numbers, places.astype(np.uint32)


def join(blocks: Sequence[Rows], words: int) -> Rows:
    """The rows of a shard, whose targets count floats."""
    ahead = np.zeros(general.AHEAD, np.uint32)
    end = NO_ROWS._replace(slots=ahead, targets=ahead)
    runs, slots, patterns, targets, numbers = map(np.concatenate, zip(*blocks, end, strict=True))
    targets *= words
    sizes, is_mixed = runs[:, general.ROWS], runs[:, general.FIRST_PATTERN] >= 0
    runs[:, general.FIRST_ROW] = starts_of(sizes)[:-1]
    runs[:, general.FIRST_TARGET] = starts_of(sizes * runs[:, general.LENGTH])[:-1]
    runs[is_mixed, general.FIRST_PATTERN] = starts_of(sizes[is_mixed])[:-1]
    before = starts_of(np.array([len(block.numbers) for block in blocks]))[:-1]
    runs[:, general.FIRST_NUMBER] += np.repeat(before, [len(block.runs) for block in blocks])
    return Rows(runs, slots, patterns, targets, numbers)
