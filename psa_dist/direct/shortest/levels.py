"""The shortest-queue chain on a set of shapes: its law by shape and level.

A level is the length of the longest queue. It rises only from the state in which all queues are
equal, so a level is always entered from below in the same way. Watched only while it is on one
level, the chain is therefore closed once it is known where it comes down from above, and the
levels can be eliminated from the top. Above the deepest shape no queue is empty, so all those
levels look alike and each is `load**queues` times as likely as the one before.
"""

from functools import cached_property

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, Elimination, Rates, by_levels
from psa_dist.direct.shortest.boundary_flux import BoundaryFlux, Rarity
from psa_dist.direct.shortest.bursts import BurstTotals
from psa_dist.direct.shortest.shapes import FALL, RISE, ServerClasses, list_links, rows_of
from psa_dist.direct.shortest.system import ShortestQueueSystem
from psa_dist.direct.shortest.totals import Totals

_LEAST_RATIO = 1e-290  # of a level's mass to the next one's, or their products overflow
_ROUNDING = 4e-15
_STIFF = 30.0  # Beyond this ratio of rates, elimination is worth more time.
# Empirical: the arithmetic up to which elimination is faster than loading numba, or iterating.
_NARROW, _NARROW_IF_STIFF = 1e8, 1e10


class Levels:
    """`laws[:, level]` is the law within a level. Shapes come in order of total deficit.

    Narrow sets are eliminated and wide ones iterated, unless `iterates` says which.
    """

    def __init__(
        self,
        system: ShortestQueueSystem,
        shapes: np.ndarray,
        tolerance: float,
        guess: np.ndarray | None = None,
        iterates: bool | None = None,
    ) -> None:
        self.system, self.shapes = system, shapes
        self.depth, self.deficit = shapes.max(axis=1), shapes.sum(axis=1)
        self.links = links = list_links(
            shapes, ServerClasses(system.ends, system.rates, system.weights)
        )
        self.top = system.top(int(self.depth.max()))
        self.scaled: np.ndarray | None = None  # The iteration's unknowns.
        self.blocked: float | None = None  # Under bursts it is not the share of time spent full.
        has_bursts = len(system.arriving) > 1
        if (
            has_bursts
            or (self._is_wide() if iterates is None else iterates)
            or not self._eliminate()
        ):
            totals = (BurstTotals if has_bursts else Totals)(system, shapes, links)
            self.laws, self.weights, self.noise = totals.solve(tolerance, guess)
            self.scaled = totals.grid[:, : self.top + 1]
            if isinstance(totals, BurstTotals):
                self.blocked = float(totals.arriving_by_total[-1])
        jockeying = self._jockeying()
        by_total = self._by_total(self.laws), self._by_total(jockeying)
        self.fluxes = BoundaryFlux(self.weights, jockeying.sum(axis=0), *by_total)

    @cached_property
    def mass(self) -> np.ndarray:
        """The stationary probability of each shape on each level."""
        return self.laws * self.weights

    def guess_for(self, shapes: np.ndarray) -> np.ndarray | None:
        """A start for the iteration on another set."""
        if self.scaled is None:
            return None
        rows = rows_of(shapes, self.shapes)
        by_shape = self.scaled.reshape(len(self.shapes), -1, self.top + 1)
        return (by_shape[rows] * (rows >= 0)[:, None, None]).reshape(-1, self.top + 1)

    def _jockeying(self) -> np.ndarray:
        """Each shape's part of the rate within each level."""
        links, size = self.links, len(self.shapes)
        which = links.drawn[1] > 0
        idle, busy = (np.bincount(links.source[which], row[which], size) for row in links.drawn)
        above = np.arange(self.top + 1) - self.depth[:, None]
        return self.laws * np.where(above > 0, busy[:, None], idle[:, None])

    def _totals(self, deficits: np.ndarray) -> np.ndarray:
        """The customers on each level, or 0 where there is no such state."""
        return np.maximum(len(self.system.ends) * np.arange(self.top + 1) - deficits[:, None], 0)

    def _by_total(self, table: np.ndarray) -> np.ndarray:
        """The sums for each total of a table by shape and level, weighted by the levels."""
        starts = np.flatnonzero(np.diff(self.deficit, prepend=-1))
        sums = np.add.reduceat(table, starts) * self.weights
        return np.bincount(self._totals(self.deficit[starts]).ravel(), sums.ravel())

    def importance(self, rarest: Rarity) -> np.ndarray:
        """Each shape's probability over the states that matter, and that with no queue empty."""
        care = self.fluxes.care(rarest.level)
        if rarest.total < 1:
            gauge = self.fluxes.gauge(rarest.total)[self._totals(self.deficit)]
            care = np.maximum(care, self.weights / gauge)
        cared, all_busy = self.laws * care, np.arange(self.top + 1) > self.depth[:, None]
        return np.stack([cared.sum(axis=1), np.einsum("il,il->i", cared, all_busy)], 1)

    def _is_wide(self) -> bool:
        queues, size, rates = len(self.system.ends), len(self.shapes), self.system.rates
        front = min(int(np.bincount(self.deficit).max()) * queues, size)
        limit = _NARROW_IF_STIFF if rates.max() > _STIFF * rates.min() else _NARROW
        return queues > 2 and size * front**2 > limit

    def _eliminate(self) -> bool:
        """False if a time is beyond the range of float64."""
        self.laws = np.zeros((len(self.shapes), self.top + 1))
        self.laws[0, 0] = 1.0
        falls, landing = np.zeros(self.top + 1), None
        for level in range(self.top, 0, -1):
            check_time()
            if (landing := self._solve(level, landing)) is None:
                return False
            falls[level] = landing.sum()
        rises = self.system.load * self.laws[0, :-1]
        if (rises * _LEAST_RATIO > falls[1:]).any():
            return False
        steps = rises / falls[1:]
        steps[-1] /= self.system.tail[1]
        self.weights, self.noise = _running_products(steps), _ROUNDING * self.top
        return True

    def _possible(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """The shapes that exist on a level, and the rates of the links there."""
        system, links = self.system, self.links
        states, arrives = self.depth <= level, links.kind <= RISE
        drawn = np.where(self.depth[links.source] < level, links.drawn[1], links.drawn[0])
        rate = np.where(
            arrives, system.load * links.rate, (links.rate + drawn) * (links.deficit < level)
        )
        if system.capacity is not None:
            free = system.capacity - len(system.ends) * level + self.deficit
            states &= free >= 0
            rate *= ~arrives | (free > 0)[links.source]
        return states, rate * states[links.source]

    def _solve(self, level: int, landing: np.ndarray | None) -> np.ndarray | None:
        """Find one level's own law. Returns its flows down to each shape."""
        (states, rate), links = self._possible(level), self.links
        rises, down = links.kind == RISE, (links.kind == FALL) & (rate > 0)
        inside, falling = ~rises & ~down, links.source[down]
        entries = links.target[rises]
        parts = [(links.source[inside], links.target[inside], rate[inside])]
        ratio, gap = self.system.tail if landing is None else (0.0, 1.0)
        for entry, share in zip(entries, links.rate[rises], strict=True):
            parts.append((falling, np.full_like(falling, entry), rate[down] * (share * gap)))
        if landing is not None:
            spots = np.flatnonzero(landing)
            parts.append((0 * spots, spots, landing[spots] / landing.sum() * self.system.load))
        elif self.system.capacity is None:
            # What comes down from above is a copy of what goes down from here, times the ratio.
            parts.append((falling, links.target[down], rate[down] * ratio))
            parts.append((0 * entries, entries, rate[rises]))
        source, target, rates = map(np.concatenate, zip(*parts, strict=True))
        chain = Rates(source, target, rates, len(states)).among(np.flatnonzero(states))
        entry = int(states[: entries[0]].sum())  # Every state leads to it.
        blocks = by_levels(np.delete(np.arange(chain.size), entry), self.deficit[states])
        if not (factors := Elimination(chain, blocks, entry)).run():
            return None
        self.laws[states, level] = np.maximum(factors.law(), FLOOR)
        return np.bincount(links.target[down], self.laws[falling, level] * rate[down], len(states))


def _running_products(steps: np.ndarray) -> np.ndarray:
    """1, and the products of the first steps, scaled to add up to 1 without overflow."""
    products = np.ones(len(steps) + 1)
    for index, step in enumerate(steps, 1):
        products[index] = products[index - 1] * step
        if products[index] > 1e10:
            products[: index + 1] /= products[index]
    return products / products.sum()
