"""The line of a common queue under bursts, by its length and the state of the arrivals.

Each length's masses are those of the length before it times a matrix, and the matrices follow from
the top down. No step subtracts.
"""

from math import inf

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import stays
from psa_dist.direct.references.lossy_line import LEFT_OUT
from psa_dist.direct.refine import TooLarge
from psa_dist.direct.tail import Tail

_LONGEST = 200_000


class BurstLine:
    """`returns[i, j]` is the rate at which a line forms in state i, to end in state j."""

    def __init__(
        self,
        arriving: np.ndarray,
        switches: np.ndarray,
        speed: float,
        quitting: float,
        places: float,
    ) -> None:
        size, states = 64, len(arriving)
        is_endless = not quitting and places == inf
        tail = Tail(np.diag(arriving), switches, speed * np.eye(states)) if is_endless else None
        while size <= _LONGEST:
            self._ratios, self.returns = list[np.ndarray](), 0 * switches
            if tail is not None:
                self._ratios, self.returns = [tail.ratio] * size, tail.returns
            for length in () if tail else range(int(min(size, places)), 0, -1):
                check_time()
                leaving = speed + quitting * length
                times = stays(switches + self.returns, np.full(states, leaving))
                self._ratios.append(arriving[:, None] * times)
                self.returns = self._ratios[-1] * leaving
            self._is_cut = size < places
            if not self._is_cut or self.masses(np.ones(states))[1][-2].sum() < LEFT_OUT:
                return
            size *= 2
        raise TooLarge("the line is too long to solve directly; use a lower load or a simulation")

    def masses(self, without_line: np.ndarray) -> tuple[float, np.ndarray]:
        """A factor for the masses without a line, and then the masses of each length from 0.

        The last length is that of a full line.
        """
        rows, logs = [without_line], [0.0]
        for ratio in reversed(self._ratios):
            row = rows[-1] @ ratio
            size = max(float(row.sum()), 1e-300)
            rows.append(row / size)
            logs.append(logs[-1] + np.log(size))
        scales = np.exp(np.array(logs) - max(logs))
        masses = np.array(rows) * scales[:, None]
        return scales[0], np.vstack([masses, 0 * masses[:1]]) if self._is_cut else masses
