"""What the general sweep needs to know of a lattice."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Lengths = NDArray[np.int32]  # (rows, queues)


class Lattice(Protocol):
    """Rows of queue lengths, ranked so that each hyperplane is a prefix of the next.

    Rank 0 is the empty system, and removing customers lowers the rank.
    """

    @property
    def queues(self) -> int: ...

    def size(self, m: int) -> int:
        """Rows in hyperplane m, as an exact Python integer."""

    def rows(self, start: int, stop: int) -> Lengths:
        """The rows of these ranks. Fewer come back where a finite lattice ends."""

    def ranks(self, lengths: Lengths) -> NDArray[np.int64]:
        """The rank of each row, or -1 for a row outside the lattice."""


def as_table(counts: object) -> NDArray[np.int64]:
    """Exact counts as int64. Those that overflow lie beyond any rank that a sweep can reach."""
    return np.minimum(np.array(counts, dtype=object), 1 << 61).astype(np.int64)


def table_reach(needed: int) -> int:
    """A power of two, so that growing lattices rebuild their tables seldom."""
    return 1 << max(needed, 7).bit_length()
