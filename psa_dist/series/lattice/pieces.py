"""Cuts a lattice of `HostCounts` into shards.

A large total is cut by its leading coordinates into pieces, each of which is a shard. They do not
wait for each other, unless requests are transferred. Small totals share a shard. Shards are
numbered by ascending total and then by descending key, so that flow within a hyperplane runs to
lower numbers.
"""

import threading
from bisect import bisect_right
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psa_dist.series.kernels.formats import LANES
from psa_dist.series.kernels.multiword import Array
from psa_dist.series.lattice.host_counts import HostCounts, StateRange

ABOVE, BESIDE, BELOW = 1, 0, -1  # the total of a move's source, less that of its target
# The work of a sweep is about six times its critical path for each piece that a total has.
_PIECES = 24
_LEAST_SHARE = 16  # a piece has at least this share of a full shard's states, to be worth a task
_FIRST_STATES, _GROWTH = 1 << 13, 3  # of the early shards, so that a low order builds little


class Piece(NamedTuple):
    stretch: StateRange
    ranks: range  # within its total
    shard: int
    start: int  # in the shard's vectors

    @property
    def stop(self) -> int:
        return self.start + whole_rows(len(self.ranks))


def whole_rows(states: int) -> int:
    return -(-states // LANES) * LANES


class Pieces:
    """It cuts each total when it is first asked about it, and never changes a cut."""

    def __init__(self, lattice: HostCounts, shard_states: int) -> None:
        self.lattice, self._most = lattice, shard_states
        self._by_total: list[list[Piece]] = []
        self._by_shard: list[list[Piece]] = []
        self._firsts: list[int] = []  # each shard's first total
        self._lock = threading.Lock()
        self._reads = lru_cache(maxsize=16)(self._find_reads)

    def of_total(self, total: int) -> list[Piece]:
        """In the order of their states."""
        if not 0 <= total <= self.lattice.last_total:
            return []
        with self._lock:
            while len(self._by_total) <= total:
                self._cut_further()
        return self._by_total[total]

    def of_shard(self, shard: int) -> list[Piece]:
        """By ascending total."""
        with self._lock:
            while len(self._by_shard) <= shard:
                self._cut_further()
        return self._by_shard[shard]

    def shards_through(self, total: int) -> int:
        self.of_total(min(total, self.lattice.last_total))
        return bisect_right(self._firsts, total)

    def _states(self, total: int) -> int:
        return self.lattice.size(total) - (self.lattice.size(total - 1) if total else 0)

    def _cut_further(self) -> None:
        lattice, total, least = self.lattice, len(self._by_total), self._most // _LEAST_SHARE
        states, first = self._states(total), len(self._by_shard)
        count = max(min(states // least, _PIECES), -(-states // self._most))
        if count > 1:
            cuts = lattice.cuts(total, count)
            ranks = pairwise(lattice.before(total, np.array(cuts)).tolist())
            pieces = [
                Piece(StateRange(total, *keys), range(*span), first + len(cuts) - 2 - j, 0)
                for j, (keys, span) in enumerate(zip(pairwise(cuts), ranks, strict=True))
            ]
            self._by_total.append(pieces)
            shards = [[piece] for piece in reversed(pieces)]
        else:
            shards = [self._gathered(total, first, least)]
            self._by_total += [[piece] for piece in shards[0]]
        self._by_shard += shards
        self._firsts += [total] * len(shards)

    def _gathered(self, first: int, shard: int, least: int) -> list[Piece]:
        """The whole totals that share a shard."""
        wanted = min(least, max(_FIRST_STATES, _GROWTH * self.lattice.size(first)))
        pieces, start = list[Piece](), 0
        for total in range(first, self.lattice.last_total + 1):
            if pieces and (start >= wanted or self._states(total) >= least):
                break
            pieces.append(
                Piece(self.lattice.whole(total), range(self._states(total)), shard, start)
            )
            start = pieces[-1].stop
        return pieces

    def source_keys(self, stretch: StateRange, side: int) -> Array:
        """[level]: the range of keys from which moves lead into a stretch.

        The last row serves all trailing levels. Transfers have a single row.
        """
        weights = self.lattice.keys.weights
        if side == BESIDE:
            return np.array([[stretch.low - weights[0], stretch.low]])
        return np.add.outer(side * np.append(weights, 0), stretch[1:])

    def source_ranks(self, piece: Piece, side: int) -> Array:
        """The same, as ranks in the sources' total."""
        total = piece.stretch.total + side
        return self.lattice.before(total, self.source_keys(piece.stretch, side))

    def sources(self, piece: Piece, side: int) -> dict[int, range]:
        """The places in other shards that a piece reads, by shard, in the order of the states."""
        reads = self._reads(piece.stretch.total, side)
        return {source: span for (reader, source), span in reads.items() if reader == piece.shard}

    def readers(self, piece: Piece, side: int) -> dict[int, range]:
        """The places of a piece that other shards read as their sources on this side."""
        reads = self._reads(piece.stretch.total - side, side)
        return {reader: span for (reader, source), span in reads.items() if source == piece.shard}

    def _find_reads(self, total: int, side: int) -> dict[tuple[int, int], range]:
        reads, sources = {}, self.of_total(total + side)
        for reader in self.of_total(total) if sources else ():
            wanted = self.source_ranks(reader, side).tolist()
            least, most = min(low for low, _ in wanted), max(high for _, high in wanted)
            for source in sources:
                first, stop = source.ranks.start, source.ranks.stop
                if source.shard == reader.shard or stop <= least or first >= most:
                    continue
                parts = [(max(low, first), min(high, stop)) for low, high in wanted]
                if ends := [end - first for part in parts if part[0] < part[1] for end in part]:
                    low, high = min(ends) // LANES * LANES, whole_rows(max(ends))
                    reads[reader.shard, source.shard] = range(
                        source.start + low, source.start + high
                    )
        return reads


@lru_cache(maxsize=32)
def pieces_of(lattice: HostCounts, shard_states: int) -> Pieces:
    return Pieces(lattice, shard_states)
