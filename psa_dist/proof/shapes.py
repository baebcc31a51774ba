"""The set of shapes that the bounding chains keep to, and its growth by the likeliest further ones.

The set is closed under arrivals and under departures from a longest queue, as the chains require.
"""

from collections.abc import Callable
from random import Random

import numpy as np

from psa_dist.proof.certificate import moved, spread
from psa_dist.proof.grid import excess_of

_RETURNS = 2.0  # about how often a chain visits a shape for each time that it comes near


class ShapeSet:
    """Shapes in the order of their customers modulo the queues, which suits Gauss-Seidel passes.

    `law` is each shape's rough probability at each level.
    """

    def __init__(self, shapes: np.ndarray, law: np.ndarray) -> None:
        self.queues, excess = int(shapes[0].sum()), excess_of(shapes)
        order = np.lexsort((*shapes.T, excess % self.queues))
        self.shapes = np.ascontiguousarray(shapes[order, : spread(shapes).max() + 1])
        self.law = law[order]
        codes = _codes(self.shapes)
        self._rows = np.argsort(codes)
        self._codes = codes[self._rows]

    @classmethod
    def least(cls, queues: int) -> "ShapeSet":
        """The shapes in which no two queues differ by more than one."""
        longer = np.arange(queues, dtype=np.int16)
        return cls(np.column_stack([queues - longer, longer]), np.ones((queues, 1)))

    def __len__(self) -> int:
        return len(self.shapes)

    def find(self, shapes: np.ndarray) -> np.ndarray:
        """The row of each shape, or any row if it is not in the set."""
        return self._rows[_places(self._codes, _codes(shapes))]

    def greatest_flux(self) -> float:
        """The rate of the likeliest departure that would leave the set."""
        shapes, most = np.pad(self.shapes, ((0, 0), (0, 1))), 0.0
        for height in range(shapes.shape[1]):
            rows = np.flatnonzero(shapes[:, height])
            codes = _codes(moved(shapes[rows], height, -1)[0])
            rows = rows[self._codes[_places(self._codes, codes)] != codes]
            flux = shapes[rows, height] * _weight(self.law[rows], int(height == 0))
            most = max(most, flux.max(initial=0.0))
        return most

    def grown(
        self, load: float, threshold: float, room: int, check_time: Callable[[], None]
    ) -> "ShapeSet":
        """With the shapes that departures reach at a rate of `threshold` or more, wave by wave.

        Once it has `room` shapes, it gets only those that close it.
        """
        waves, laws, known = [self.shapes], [self.law], self._codes
        while len(wave := waves[-1]):
            check_time()
            if wave[:, -1].any():
                wave = np.pad(wave, ((0, 0), (0, 1)))
            least = threshold if len(known) < room else np.inf
            found, flows = self._reached(wave, laws[-1], load, least, known)
            codes, first, which = np.unique(_codes(found), return_index=True, return_inverse=True)
            inflow = np.column_stack([np.bincount(which, each, len(codes)) for each in flows.T])
            known = np.insert(known, np.searchsorted(known, codes), codes)
            waves.append(found[first])
            laws.append(inflow * (_RETURNS / (self.queues * (1 + load))))
        width = waves[-1].shape[1]
        padded = [np.pad(wave, ((0, 0), (0, width - wave.shape[1]))) for wave in waves]
        return ShapeSet(np.concatenate(padded), np.concatenate(laws))

    def _reached(
        self, wave: np.ndarray, law: np.ndarray, load: float, threshold: float, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The new shapes that one move leads to, with the flow into each at each level."""
        found, flows, longest = [], [], spread(wave)
        weights = _weight(law, 0), _weight(law, 1)
        for height, step in [(0, 1), *((height, -1) for height in range(wave.shape[1]))]:
            first_level = int(height == 0 and step < 0)
            rates = wave[:, height] if step < 0 else np.full(len(wave), self.queues * load)
            is_likely = (rates > 0) & (rates * weights[first_level] >= threshold)
            rows = np.flatnonzero(is_likely | (longest == height) | (step > 0))
            after, rise = moved(wave[rows], height, step)
            codes = _codes(after)
            is_new = known[_places(known, codes)] != codes
            rows, after, rise = rows[is_new], after[is_new], rise[is_new, None]
            flow = np.pad(law[rows] * rates[rows, None], ((0, 0), (1, 1)))
            flow[:, 1] *= 1 - first_level
            found.append(after)
            flows.append(
                np.where(rise < 0, flow[:, 2:], np.where(rise > 0, flow[:, :-2], flow[:, 1:-1]))
            )
        return np.concatenate(found), np.concatenate(flows)


def _weight(law: np.ndarray, first_level: int) -> np.ndarray:
    """A skipped departure delays all who come later, so it costs more at a higher level."""
    levels = np.arange(law.shape[1])
    return np.einsum("il,l->i", law, (1.0 + levels) * (levels >= first_level))


def _codes(shapes: np.ndarray) -> np.ndarray:
    """Hashes. Should two collide, the certificate notices that it was given the wrong shape."""
    random = Random(0)
    keys = np.array([random.getrandbits(64) for _ in range(shapes.shape[1])], np.uint64)
    return np.einsum("ij,j->i", shapes, keys.view(np.int64))


def _places(codes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
