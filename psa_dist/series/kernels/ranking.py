"""Ranking and unranking for the general lattices, which make the tables that these read."""

from collections.abc import Callable

import numpy as np

from psa_dist.runtime.compiled.jit import kernel
from psa_dist.series.kernels.multiword import Array


def ranks_of(rank: Callable[..., None], lengths: Array, *tables: Array | int) -> Array:
    ranks = np.empty(len(lengths), np.int64)
    rank(ranks, np.require(lengths, requirements=("C", "A")), *tables)
    return ranks


def rows_of(unrank: Callable[..., None], ranks: range, queues: int, *tables: Array | int) -> Array:
    lengths = np.zeros((len(ranks), queues), np.int32)
    unrank(lengths, ranks.start, *tables)
    return lengths


@kernel
def rank_by_total(ranks: Array, lengths: Array, bounds: Array, up_to: Array) -> None:
    """up_to[j, t + 1] counts the ways for queues j.. to hold at most t customers."""
    for r in range(len(lengths)):
        left = 0
        for j in range(lengths.shape[1]):
            left += lengths[r, j] if 0 <= lengths[r, j] <= bounds[j] else up_to.shape[1]
        rank = -1
        if left + 1 < up_to.shape[1]:
            rank = up_to[0, left]
            for j in range(lengths.shape[1] - 1):
                rank += up_to[j + 1, left + 1] - up_to[j + 1, left - lengths[r, j] + 1]
                left -= lengths[r, j]
        ranks[r] = rank


@kernel
def unrank_by_total(lengths: Array, start: int, up_to: Array) -> None:
    queues, total = len(up_to) - 1, 0
    for r in range(len(lengths)):
        while up_to[0, total + 1] <= start + r:
            total += 1
        rank, left = start + r - up_to[0, total], total
        for j in range(queues - 1):
            n = lengths[r - 1, j] if r else 0  # the last row is a close guess
            n = min(n, left)
            while up_to[j + 1, left + 1] - up_to[j + 1, left - n + 1] > rank:
                n -= 1
            while up_to[j + 1, left + 1] - up_to[j + 1, left - n] <= rank:
                n += 1
            lengths[r, j] = n
            rank -= up_to[j + 1, left + 1] - up_to[j + 1, left - n + 1]
            left -= n
        lengths[r, queues - 1] = left


@kernel
def rank_by_longest(
    ranks: Array,
    lengths: Array,
    edges: Array,
    cap: int,
    starts: Array,
    ways: Array,
    multisets: Array,
) -> None:
    """Class c is the columns edges[c] to edges[c + 1], longest first.

    starts[longest, k] is the first rank with k longest queues. ways[w, c, k] counts the rows of
    classes c.. with k longest queues and w lengths to choose from for the others.
    multisets[w, n] counts the ways for n queues of one class to choose from w lengths.
    """
    queues = np.uint64(lengths.shape[1])
    for r in range(len(lengths)):
        row = lengths[r]
        longest, shortest, left = row[0], row[0], np.uint64(0)
        for j in range(queues):
            longest, shortest = max(longest, row[j]), min(shortest, row[j])
        for j in range(queues):
            left += np.uint64(row[j] == longest)
        w = min(longest, cap)
        if shortest < max(longest - w, 0) or longest >= len(starts):
            ranks[r] = -1
            continue
        rank, later, c = starts[np.uint64(longest), left], ways[np.uint64(w)], np.uint64(0)
        for j in range(queues):  # unsigned indices and no branches make this several times faster
            c += np.uint64(np.uint64(edges[c]) == j)
            own = multisets[np.uint64(row[j] - longest + w), np.uint64(edges[c]) - j]
            rank += own * later[c, left]
            left -= np.uint64(row[j] == longest)
        ranks[r] = rank


@kernel
def unrank_by_longest(
    lengths: Array, start: int, edges: Array, cap: int, starts: Array, ways: Array, multisets: Array
) -> None:
    """`lengths` starts as zeros."""
    queues = edges[-1]
    longest, count = 1, 1
    for r in range(start == 0, len(lengths)):
        while starts[longest, count + 1] <= start + r:
            longest, count = (longest, count + 1) if count < queues else (longest + 1, 1)
        rank, left, w = start + r - starts[longest, count], count, min(longest, cap)
        for c in range(len(edges) - 1):
            j, end = edges[c], edges[c + 1]
            while rank >= multisets[w, end - j] * ways[w, c + 1, left]:
                rank -= multisets[w, end - j] * ways[w, c + 1, left]
                lengths[r, j] = longest
                j, left = j + 1, left - 1
            value = w - 1
            for i in range(j, end):
                while multisets[value, end - i] * ways[w, c + 1, left] > rank:
                    value -= 1
                rank -= multisets[value, end - i] * ways[w, c + 1, left]
                lengths[r, i] = longest - w + value


@kernel
def rank_partitions(ranks: Array, lengths: Array, bounds: Array, up_to: Array, ways: Array) -> None:
    """ways[j, n, t] counts the ways for queues j.. to hold t customers, with fewer than n in j."""
    for r in range(len(lengths)):
        row, left, outside = lengths[r], 0, 0
        for k in range(np.uint64(len(row))):
            left, outside = left + row[k], outside | row[k] | bounds[k] - row[k]
        rank, j = -1, np.uint64(0)
        if outside >= 0 and left + 1 < len(up_to):
            rank = up_to[left]
            while left:
                rank += ways[j, np.uint64(row[j]), np.uint64(left)]
                left, j = left - row[j], j + np.uint64(1)
        ranks[r] = rank


@kernel
def unrank_partitions(lengths: Array, start: int, bounds: Array, up_to: Array, ways: Array) -> None:
    """`lengths` starts as zeros."""
    total = 0
    for r in range(len(lengths)):
        while up_to[total + 1] <= start + r:
            total += 1
        rank, left, j = start + r - up_to[total], total, 0
        while left:
            n = min(lengths[r - 1, j], left) if r else 0  # the last row is a close guess
            while ways[j, n, left] > rank:
                n -= 1
            while ways[j, n + 1, left] <= rank:
                n += 1
            lengths[r, j] = n
            rank, left, j = rank - ways[j, n, left], left - n, j + 1
