"""What the general sweep needs to know of a lattice."""

import numpy as np
from numpy.typing import NDArray

from psa_dist.systems.chain import Lattice as Lattice
from psa_dist.systems.chain import Lengths as Lengths


def as_table(counts: object) -> NDArray[np.int64]:
    """Exact counts as int64. Those that overflow lie beyond any rank that a sweep can reach."""
    return np.minimum(np.array(counts, dtype=object), 1 << 61).astype(np.int64)


def table_reach(needed: int) -> int:
    """A power of two, so that growing lattices rebuild their tables seldom."""
    return 1 << max(needed, 7).bit_length()
