"""A truncation that all small fleets share: a set of shapes that does not tell servers apart.

Whether a state is kept then does not depend on the rates, so each measure of the truncated chain
is a smooth and symmetric function of them, as the true one is.
"""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.shortest.shapes import codes_of

_SAMPLE = 256
_NO_GUESS = -2000  # As a power of 2.


class SharedTruncation(NamedTuple):
    """Compact enough for a message and for JSON.

    It brings its own start for the iteration, so that a job's bits do not depend on what its
    worker has solved before.
    """

    size: int
    threshold: float  # The least inflow for which a shape was taken in.
    shapes: str
    guess: str

    @classmethod
    def of(cls, shapes: np.ndarray, guess: np.ndarray, threshold: float) -> "SharedTruncation":
        powers = np.where(guess > 0, np.frexp(guess)[1], _NO_GUESS)
        return cls(len(shapes), threshold, _packed(shapes), _packed(powers))

    def rows(self) -> np.ndarray:
        return _unpacked(self.shapes, self.size)

    def start(self) -> np.ndarray:
        return np.ldexp(0.7, _unpacked(self.guess, self.size))

    def labelled_sizes(self, fleets: Sequence[Sequence[int]]) -> np.ndarray:
        """About how many shapes it has for classes of these sizes, and rather more."""
        counts = _counts(self.rows()[:: 1 + self.size // _SAMPLE])
        rows, others = (counts > 0).sum(axis=1), np.sort(counts, axis=1)[:, :-1]
        ways = {
            size: np.minimum(
                np.array([float(comb(size + k, k)) for k in range(rows.max())])[rows - 1],
                (np.minimum(others, size) + 1.0).prod(axis=1),
            )
            for size in {size for sizes in fleets for size in sizes}
        }
        dealt = ([ways[size] for size in sorted(sizes)[:-1]] for sizes in fleets)
        return self.size * np.array([np.prod(each, axis=0).mean() for each in dealt])


def _packed(table: np.ndarray) -> str:
    return b64encode(zlib.compress(table.T.astype("<i2").tobytes(), 1)).decode()


def _unpacked(text: str, rows: int) -> np.ndarray:
    return np.frombuffer(zlib.decompress(b64decode(text)), "<i2").reshape(-1, rows).T.copy()


def _counts(shapes: np.ndarray) -> np.ndarray:
    """How many queues of each shape have each deficit."""
    deficits = range(int(shapes.max()) + 1)
    return np.stack([(shapes == each).sum(axis=1, dtype=np.int16) for each in deficits], axis=1)


def unlabelled(shapes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What these shapes are if no servers are told apart, and the sums of their rows of values."""
    rows = np.sort(shapes, axis=1)
    _, first, which = np.unique(codes_of(rows), return_index=True, return_inverse=True)
    sums = np.stack([np.bincount(which, column) for column in values.T], axis=1)
    rows = rows[first]
    order = np.lexsort((*rows.T[::-1], rows.sum(axis=1)))
    return rows[order], sums[order]


def labelled(shapes: np.ndarray, sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All ways to deal the queues of unlabelled shapes to classes of these sizes, largest last.

    Also returns the row that each way comes from, and its chance in a random deal.
    """
    queues, rows = shapes.shape[1], int(shapes.max()) + 1
    left, origin, chance = _counts(shapes), np.arange(len(shapes)), np.ones(len(shapes))
    dealt = np.zeros((len(shapes), 0), np.int16)
    for size in sizes[:-1]:
        latest, run = np.zeros((2, len(left)), np.int16)
        for place in range(1, size + 1):
            check_time()
            is_open = (left > 0) & (np.arange(rows) >= latest[:, None])
            # The rest of the class must fit in from here on.
            is_open &= np.cumsum(left[:, ::-1], axis=1)[:, ::-1] > size - place
            way, deficit = np.nonzero(is_open)
            run = np.where(deficit == latest[way], run[way] + 1, 1)
            chance = chance[way] * left[way, deficit] / (queues - dealt.shape[1]) * place / run
            left, origin, latest = left[way], origin[way], deficit.astype(np.int16)
            left[np.arange(len(way)), deficit] -= 1
            dealt = np.column_stack([dealt[way], latest])
    rest = np.repeat(np.tile(np.arange(rows, dtype=np.int16), len(left)), left.ravel())
    return np.hstack([dealt, rest.reshape(len(left), -1)]), origin, chance
