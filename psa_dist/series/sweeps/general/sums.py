"""The sums of a general shard.

States with equal weights in a group of sums share a bin, so a group costs one addition per state.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from psa_dist.series.kernels import assembly
from psa_dist.series.kernels.formats import QUAD
from psa_dist.series.kernels.multiword import Array
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.sweeps.chain import Chain

_MOST_BINS = 2048  # beyond these, weighing the bins costs more than another group


# For each sum: its weight in each bin there was, and the bins that these were split from, if any.
Weights = list[tuple[Array, Array | None]]


def _by_last_bins(table: Weights) -> Array:
    bins, columns = np.arange(len(table[-1][0])), []
    for weights, parents in reversed(table):
        columns.append(weights[bins])
        bins = bins if parents is None else parents[bins]
    return np.column_stack(columns[::-1])


def _columns(chain: Chain, names: Sequence[str], lengths: Lengths) -> Iterator[Array]:
    weights = [chain.weights(lengths, phase) for phase in range(chain.phases)]
    for name in names:
        column = np.empty((len(lengths), chain.phases))
        for phase, weight_of in enumerate(weights):
            column[:, phase] = weight_of(name)
        yield column.ravel()


class Tally:
    """Builds the tables of the sums, from blocks of at most 65,536 states."""

    def __init__(self, chain: Chain, names: Sequence[str]) -> None:
        self._names, self._chain = names, chain
        self._groups: list[tuple[int, ...]] = []
        self._parts: list[tuple[Array, Array, Array]] = []  # members, sizes of bins and weights
        self._counts = np.zeros(3, np.int64)

    def add_block(self, lengths: Lengths) -> int:
        """Returns the number of groups so far."""
        count = len(lengths) * self._chain.phases
        starts, alike = np.arange(count + 1), np.zeros(count, np.int64)
        codes, firsts, first_sum = alike, alike[:1], 0
        # The mass, and the magnitude, which is no weighted sum.
        table: Weights = [(np.ones(1), None), (np.zeros(1), None)]
        for k, column in enumerate(_columns(self._chain, self._names[2:], lengths), 2):
            parents = None
            if not np.array_equal(column[firsts][codes], column):  # the bins must split
                bits = column.view(np.uint64)
                finer, firsts = assembly.distinct_rows(starts, bits, codes, _MOST_BINS)
                if len(firsts) > _MOST_BINS:
                    self._close(first_sum, codes, table)
                    codes, table, first_sum = alike, [], k
                    finer, firsts = assembly.distinct_rows(starts, bits, codes, count)
                codes, parents = finer, codes[firsts]
            table.append((column[firsts], parents))
        self._close(first_sum, codes, table)
        return len(self._groups)

    def _close(self, first_sum: int, codes: Array, table: Weights) -> None:
        index = np.uint16 if len(codes) <= 1 << 16 else np.uint32
        members = np.argsort(codes.astype(index), kind="stable").astype(index)
        sizes, weights = np.bincount(codes).astype(np.int32), _by_last_bins(table).ravel()
        first_member, first_bin, first_weight = self._counts.tolist()
        self._groups.append(
            (first_member, first_bin, len(sizes), first_weight, first_sum, len(table))
        )
        self._parts.append((members, sizes, weights))
        self._counts += len(members), len(sizes), len(weights)

    def tables(self) -> tuple[Array, ...]:
        """A bin's last quad reaches past its end, where a mask of ones and zeros hides it."""
        members, sizes, weights = zip(*self._parts, strict=True)
        return (
            np.array(self._groups, np.int64),
            np.concatenate([*members, np.zeros(QUAD, np.uint16)]),
            np.concatenate(sizes),
            np.concatenate(weights),
            np.repeat([1.0, 0.0], QUAD),
        )
