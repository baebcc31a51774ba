"""Ranking and unranking for the two general lattices, which make the tables that these read."""

import numpy as np

from psa_dist.kernels.jit import kernel
from psa_dist.kernels.multiword import Array


@kernel
def rank_by_total(lengths: Array, bounds: Array, up_to: Array) -> Array:
    """up_to[j, t + 1] counts the ways for queues j.. to hold at most t customers."""
    ranks = np.empty(len(lengths), np.int64)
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
    return ranks


@kernel
def unrank_by_total(start: int, stop: int, up_to: Array) -> Array:
    queues = len(up_to) - 1
    lengths = np.empty((stop - start, queues), np.int32)
    total = 0
    for r in range(stop - start):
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
    return lengths


@kernel
def rank_by_longest(
    lengths: Array, edges: Array, cap: int, starts: Array, ways: Array, multisets: Array
) -> Array:
    """Class c is the columns edges[c] to edges[c + 1], longest first.

    starts[longest, k] is the first rank with k longest queues. ways[w, c, k] counts the rows of
    classes c.. with k longest queues and w lengths to choose from for the others.
    multisets[w, n] counts the ways for n queues of one class to choose from w lengths.
    """
    ranks = np.empty(len(lengths), np.int64)
    for r in range(len(lengths)):
        longest, shortest, left = lengths[r, 0], lengths[r, 0], 0
        for j in range(lengths.shape[1]):
            longest, shortest = max(longest, lengths[r, j]), min(shortest, lengths[r, j])
        for j in range(lengths.shape[1]):
            left += lengths[r, j] == longest
        w = min(longest, cap)
        if shortest < longest - w or longest >= len(starts):
            ranks[r] = -1
            continue
        rank = starts[longest, left]
        for c in range(len(edges) - 1):
            j, stop = edges[c], edges[c + 1]
            while j < stop and lengths[r, j] == longest:
                rank += multisets[w, stop - j] * ways[w, c + 1, left]
                j, left = j + 1, left - 1
            for i in range(j, stop):
                rank += multisets[lengths[r, i] - longest + w, stop - i] * ways[w, c + 1, left]
        ranks[r] = rank
    return ranks


@kernel
def unrank_by_longest(
    start: int, stop: int, edges: Array, cap: int, starts: Array, ways: Array, multisets: Array
) -> Array:
    queues = edges[-1]
    lengths = np.zeros((stop - start, queues), np.int32)
    longest, count = 1, 1
    for r in range(start == 0, stop - start):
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
    return lengths
