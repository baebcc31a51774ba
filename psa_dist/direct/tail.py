"""Endless levels that all look alike, solved without truncation: the matrix-geometric tail.

Cyclic reduction (Bini and Meini 1996) watches the chain on every second level, then on every
fourth, until the next level is out of reach. So mass at 10^9 customers costs some 40 steps. Sums
over the levels come from undoing the steps, since the inverse of I - R would cancel.
"""

from functools import cached_property

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, product, stays

_MOST_STEPS = 90
_NUDGE = 1e-13
_EPSILON = 2.3e-16


def drains(up: np.ndarray, local: np.ndarray, down: np.ndarray) -> bool | None:
    """Whether the mean drift is downward in each closed class of a level's states (Neuts 1981).

    None if rounding could decide it.
    """
    rates = up + local + down
    leads = ((rates > 0) | np.eye(len(rates), dtype=bool)).astype(np.float32)
    while ((further := np.minimum(leads @ leads, 1)) > leads).any():
        check_time()
        leads = further
    recurrent, verdict = np.flatnonzero((leads <= leads.T).all(axis=1)), True
    for first in set(leads[recurrent].argmax(axis=1).tolist()):
        members = np.flatnonzero(leads[first])
        law, own = np.ones(len(members)), rates[members[:, None], members]
        with np.errstate(over="ignore", invalid="ignore"):
            if len(members) > 1:
                law[1:] = own[0, 1:] @ stays(own[1:, 1:], own[1:, 0])
            rise, fall = law @ up[members].sum(axis=1), law @ down[members].sum(axis=1)
        margin = 0.0 if len(members) == 1 else 1e-13 * fall
        if rise > 0 and rise >= fall + margin and np.isfinite(rise):
            return False
        verdict &= bool(rise < fall - margin)
    return verdict or None


class Tail:
    """Levels 1, 2, ... above a level 0 that belongs to a finite chain. The tail must drain.

    The arguments are the rates from a level's states to those of the next, the same and the
    previous level. `returns` are the rates within level 0 by way of the tail.
    """

    def __init__(self, up: np.ndarray, local: np.ndarray, down: np.ndarray) -> None:
        self._rates = up, local, down
        self.returns = np.zeros(up.shape)
        # A dropped level's mass is that below it times the first, plus that above times the second.
        self._steps: list[tuple[np.ndarray, np.ndarray]] = []
        while len(self._steps) < _MOST_STEPS:
            times = stays(local, up.sum(axis=1) + down.sum(axis=1))
            rising, falling = product(up, times), product(down, times)
            self._steps.append((rising, falling))
            back = product(rising, down)
            self.returns += back
            if rising.max() < FLOOR:
                break
            local = local + back + product(falling, up)
            up, down = product(rising, up), product(falling, down)

    @cached_property
    def ratio(self) -> np.ndarray:
        """Neuts's R, which takes a level's masses to those of the next."""
        ratio = np.zeros(self.returns.shape)
        for rising, falling in reversed(self._steps):
            ratio = rising + product(ratio, falling)
        return ratio

    def moments(self, base: np.ndarray) -> np.ndarray:
        """Rows 0 to 2: each state's mass over all levels n >= 1, times that power of n - 1."""
        sums = np.zeros((3, len(base)))
        for rising, falling in reversed(self._steps):
            # The kept level u + 1 becomes 2u + 2, between two that were dropped.
            below, kept, above = (
                np.array([[1, 0, 0], [k, 2, 0], [k * k, 4 * k, 4]]) @ sums for k in range(3)
            )
            above[0] += base
            sums = kept + above @ rising + below @ falling
        return sums

    def at(self, base: np.ndarray, level: int) -> np.ndarray:
        """The masses on one level, by bisection."""
        low, high = base, 0 * base
        if level >> len(self._steps):
            return high
        for bit, (rising, falling) in reversed(list(enumerate(self._steps))):
            middle = low @ rising + high @ falling
            low, high = (middle, high) if level >> bit & 1 else (low, middle)
        return low

    def noise(self, base: np.ndarray) -> float:
        """What the rounding of the rates does to the moments. It grows as the drift vanishes."""
        sums = self.moments(base).sum(axis=1)
        steps, scale = len(self._steps), sums[2] / (sums[1] + FLOOR)
        if steps == _MOST_STEPS or not np.isfinite(scale):
            return np.inf
        if scale > 1000:  # Then a slow phase may be the cause, and the bound far too high.
            up, local, down = self._rates
            nudged = Tail(up, local, down * (1 + _NUDGE)).moments(base).sum(axis=1)
            scale = np.abs(sums / nudged - 1).max() / _NUDGE
        return float(4 * _EPSILON * (4 * steps + scale))
