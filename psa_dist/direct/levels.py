"""The shortest-queue chain on a set of shapes, solved one level at a time.

A level is the length of the longest queue. It rises only from the state in which all queues are
equal, so a level is always entered from below in the same way. Watched only while it is on one
level, the chain is therefore closed once it is known where it comes down from above, and the
levels can be solved from the top. Above the deepest shape no queue is empty, so all those levels
look alike and each is `load**queues` times as likely as the one before.
"""

from dataclasses import dataclass
from functools import cached_property
from math import expm1, log

import numpy as np

from psa_dist.direct import shapes as kinds
from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, Rates
from psa_dist.direct.stationary import solve_banded


@dataclass
class System:
    """Servers in the order of a shape's columns, with rates that add up to 1."""

    ends: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    load: float
    capacity: int | None

    @cached_property
    def tail(self) -> tuple[float, float]:
        """The ratio of successive high levels, and 1 minus it."""
        if self.capacity is not None:
            return 0.0, 1.0
        return self.load ** len(self.ends), -expm1(len(self.ends) * log(self.load))

    def top(self, deepest: int) -> int:
        """The highest level to solve."""
        return deepest + 1 if self.capacity is None else -(-self.capacity // len(self.ends))


class Levels:
    """`laws[:, level]` is the law within a level. Shapes come in order of total deficit."""

    def __init__(self, system: System, shapes: np.ndarray, tolerance: float) -> None:
        self.system, self.shapes, self.tolerance = system, shapes, tolerance
        self.depth, self.deficit = shapes.max(axis=1), shapes.sum(axis=1)
        self._list_moves()
        top = system.top(int(self.depth.max()))
        self.laws = np.zeros((len(shapes), top + 1))
        self.laws[0, 0] = 1.0
        self.noise = 0.0
        falls, self.leaks = np.zeros(top + 1), np.zeros(top + 1)
        landing = None
        for level in range(top, 0, -1):
            landing, self.leaks[level] = self._solve(level, landing)
            falls[level] = landing.sum()
        steps = system.load * self.laws[0, :-1] / falls[1:]
        steps[-1] /= system.tail[1]
        self.weights = _running_products(steps)
        # In overload the low levels are reached by rare falls, which a small leak can outweigh.
        self.leak_per_fall = float((self.leaks[1:] / falls[1:]).sum())

    @cached_property
    def mass(self) -> np.ndarray:
        """The stationary probability of each shape on each level."""
        return self.laws * self.weights

    def _care(self, rarest: float) -> np.ndarray:
        """How much each level matters to probabilities as small as `rarest`.

        Waiting begins on level 2, and the levels below the bulk decide the empty state:
        those need their digits however unlikely they are.
        """
        reach = np.cumsum(self.weights[::-1])[::-1]
        return np.minimum(reach / max(min(rarest, reach[:3].min()), FLOOR), 1.0)

    def leak(self, rarest: float = 1.0) -> float:
        """The rate of jockeying, over the levels that matter, or 0 if it is close to underflow."""
        leak = float(self._care(rarest) @ self.leaks)
        return leak if leak > 1e-100 else 0.0

    def importance(self, rarest: float) -> np.ndarray:
        """Each shape's probability over the levels that matter, and that with no queue empty."""
        care = self._care(rarest)
        all_busy = np.arange(len(care)) > self.depth[:, None]
        return np.stack([self.laws @ care, np.einsum("il,il,l->i", self.laws, all_busy, care)], 1)

    def _list_moves(self) -> None:
        system = self.system
        self.source, self.target, kind, self.behind, rate = kinds.list_moves(
            self.shapes, kinds.Servers(system.ends, system.rates, system.weights)
        )
        self.arrives, self.rises = kind <= kinds.RISE, kind == kinds.RISE
        self.falls = (kind == kinds.FALL) | (kind == kinds.JOCKEY_FALL)
        self.jockeys = kind >= kinds.JOCKEY
        self.rate = np.where(self.arrives, rate * system.load, rate)

    def _possible(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """The shapes and the moves that exist on a level."""
        states = self.depth <= level
        moves = self.arrives | (self.behind < level)
        if self.system.capacity is not None:
            free = self.system.capacity - len(self.system.ends) * level + self.deficit
            states &= free >= 0
            moves &= ~self.arrives | (free > 0)[self.source]
        return states, moves & states[self.source]

    def _solve(self, level: int, landing: np.ndarray | None) -> tuple[np.ndarray, float]:
        """Find one level's own law. Returns its flows down to each shape, and its leak."""
        states, moves = self._possible(level)
        inside, down = moves & ~self.falls & ~self.rises, moves & self.falls
        entries, shares = self.target[self.rises], self.rate[self.rises] / self.system.load
        parts = [(self.source[inside], self.target[inside], self.rate[inside])]
        ratio, gap = self.system.tail if landing is None else (0.0, 1.0)
        for entry, share in zip(entries, shares, strict=True):
            falling = self.source[down]
            parts.append((falling, np.full_like(falling, entry), self.rate[down] * (share * gap)))
        if landing is not None:
            spots = np.flatnonzero(landing)
            parts.append((0 * spots, spots, landing[spots] / landing.sum() * self.system.load))
        elif self.system.capacity is None:
            # What comes down from above is a copy of what goes down from here, times the ratio.
            parts.append((self.source[down], self.target[down], self.rate[down] * ratio))
            parts.append((0 * entries, entries, self.rate[self.rises]))
        source, target, rate = map(np.concatenate, zip(*parts, strict=True))
        chain = Rates(source, target, rate, len(states)).among(np.flatnonzero(states))
        queues, stiffness = len(self.system.ends), self.system.rates.max() / self.system.rates.min()
        entry = int(states[: entries[0]].sum())
        check_time()
        guess = None if landing is None else self.laws[states, level + 1]
        found, noise = solve_banded(
            chain, self.deficit[states], queues, entry, stiffness, self.tolerance, guess
        )
        law = np.zeros(len(states))
        law[states] = np.maximum(found, FLOOR)
        self.laws[:, level] = law
        self.noise += noise
        leaking = moves & self.jockeys
        leak = float(law[self.source[leaking]] @ self.rate[leaking])
        flows = law[self.source[down]] * self.rate[down]
        return np.bincount(self.target[down], flows, len(states)), leak


def _running_products(steps: np.ndarray) -> np.ndarray:
    """1, and the products of the first steps, scaled to add up to 1 without overflow."""
    products = np.ones(len(steps) + 1)
    for index, step in enumerate(steps, 1):
        products[index] = products[index - 1] * step
        if products[index] > 1e10:
            products[: index + 1] /= products[index]
    return products / products.sum()
