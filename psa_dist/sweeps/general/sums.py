"""The sums of a general shard.

States with equal weights in a group of sums share a bin, so a group costs one addition per state.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from psa_dist.kernels import assembly, general
from psa_dist.kernels.multiword import Array, frozen, zero_of
from psa_dist.lattice.base import Lengths
from psa_dist.sweeps.chain import Chain
from psa_dist.sweeps.recursion import Vector


def _columns(chain: Chain, names: Sequence[str], lengths: Lengths) -> Iterator[Array]:
    yield np.ones(len(lengths) * chain.phases)  # the mass
    yield np.zeros(len(lengths) * chain.phases)  # the magnitude, which is no weighted sum
    weights = [chain.weights(lengths, phase) for phase in range(chain.phases)]
    for name in names[2:]:
        column = np.empty((len(lengths), chain.phases))
        for phase, weight_of in enumerate(weights):
            column[:, phase] = weight_of(name)
        yield column.ravel()


class Tally:
    """Builds the tables of the sums, from blocks of at most 65,536 states."""

    def __init__(self, chain: Chain, names: Sequence[str]) -> None:
        self._names, self._chain = names, chain
        self._groups: list[tuple[int, ...]] = []
        self._codes: list[Array] = [np.zeros(0, np.uint16)]
        self._weights: list[Array] = [np.zeros(0)]
        self._code_count = self._weight_count = 0

    def add_block(self, first_slot: int, lengths: Lengths) -> None:
        count = len(lengths) * self._chain.phases
        starts, alike = np.arange(count + 1), np.zeros(count, np.int64)
        codes, first_sum = alike, 0
        table: list[Array] = []
        for k, column in enumerate(_columns(self._chain, self._names, lengths)):
            bits = column.view(np.uint64)
            finer, firsts = assembly.distinct_rows(starts, bits, codes, general.MOST_BINS)
            if len(firsts) > general.MOST_BINS:
                self._close(first_slot, first_sum, codes, table)
                codes, table, first_sum = alike, [], k
                finer, firsts = assembly.distinct_rows(starts, bits, codes, count)
            if not np.array_equal(finer, codes):  # rare among the hundreds of sums of a law
                table = [row[codes[firsts]] for row in table]
            codes = finer
            table.append(column[firsts])
        self._close(first_slot, first_sum, codes, table)

    def _close(self, first_slot: int, first_sum: int, codes: Array, rows: list[Array]) -> None:
        table = np.array(rows)
        sums, bins = table.shape
        group = (
            first_slot,
            len(codes),
            self._code_count,
            bins,
            self._weight_count,
            first_sum,
            sums,
        )
        self._groups.append(group)
        self._codes.append(codes.astype(np.uint16))
        self._weights.append(table.ravel())
        self._code_count += len(codes)
        self._weight_count += table.size

    def tables(self) -> tuple[Array, Array, Array]:
        groups = np.array(self._groups, np.int64).reshape(-1, 7)
        return frozen(groups), frozen(np.concatenate(self._codes)), frozen(np.hstack(self._weights))


def add_up(c: Vector, tables: tuple[Array, Array, Array], count: int) -> Vector:
    groups, codes, weights = map(frozen, tables)
    bins = np.empty((len(c), groups[:, general.BINS].max(initial=1)))
    sums = np.zeros((len(c), count))
    general.tally(c, groups, codes, weights, bins, sums, zero_of(len(c)))
    return sums
