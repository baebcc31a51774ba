"""The stationary law of a finite chain, with small probabilities as good as large ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psa_dist.direct.elimination import Elimination, Rates, by_dissection, by_levels

ROUNDING = 2e-15
_THIN = 48  # States on a level, up to which dissection gains nothing.
# Empirical: the work that an iteration costs, and the same for a band.
_FLOPS, _FLOPS_PER_STATE = 5e9, 3e5
# Ratios of rates from which iteration gets a wider error, and is worth much time to avoid.
_STIFF, _VERY_STIFF, _STIFF_FLOPS = 100.0, 1e4, 2e11
_MOST_CELLS = 2e8


def main_class(rates: Rates) -> np.ndarray:
    """Whether each state is in the largest communicating class."""
    source, target, _, size = rates
    if size < 5000:  # Quicker than importing scipy.
        inside = _reached(source, target, size) & _reached(target, source, size)
        if 2 * inside.sum() > size:
            return inside
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    links = csr_array((np.ones(len(source)), (source, target)), shape=(size, size))
    label = connected_components(links, connection="strong")[1]
    return label == np.bincount(label).argmax()


def _reached(source: np.ndarray, target: np.ndarray, size: int) -> np.ndarray:
    """From state 0."""
    order = np.argsort(source, kind="stable")
    starts = np.searchsorted(source[order], np.arange(size + 1)).tolist()
    targets, seen, found = target[order].tolist(), [True] + [False] * (size - 1), [0]
    for state in found:
        for other in targets[starts[state] : starts[state + 1]]:
            if not seen[other]:
                seen[other] = True
                found.append(other)
    return np.array(seen)


@dataclass
class Stationary:
    """An irreducible chain with a row of `lengths` for each state.

    `stiffness` is the fastest rate over the slowest one. The `linked` states may all have moves
    to each other; the other moves are short.
    """

    rates: Rates
    lengths: np.ndarray
    stiffness: float
    linked: np.ndarray
    is_eliminated: bool = False

    @cached_property
    def totals(self) -> np.ndarray:
        return self.lengths.sum(axis=1)

    def solve(self, tolerance: float, guess: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
        """The law, and an estimate of the largest relative error in it."""
        last = int(self.totals.argmin())
        factors = self._eliminate(self.rates, np.delete(np.arange(self.rates.size), last), last)
        self.is_eliminated = factors is not None
        if factors is None:
            return self._iterate(tolerance, guess())
        # Each rate is rounded, and a mass is a product of as many as there are levels.
        return factors.law(), ROUNDING * (5 + self.totals.max() / 4)

    def returns(self, home: np.ndarray, pace: np.ndarray) -> np.ndarray | None:
        """The mean, and half the mean square, of the time from each state to one in `home`.

        A unit of time in a state counts as `pace`. None if the chain is too wide.
        """
        source, target, rate, size = self.rates
        last, out = int(home.argmax()), ~home[source]
        merged = np.where(home, last, np.arange(size))
        away = Rates(source[out], merged[target[out]], rate[out], size)
        if not self.is_eliminated or not (
            found := self._eliminate(away, np.flatnonzero(~home), last)
        ):
            return None
        times = np.zeros((2, size))
        times[0, found.order] = mean = found.earned(pace[found.order])
        times[1, found.order] = found.earned(pace[found.order] * mean)
        return times

    def _eliminate(self, rates: Rates, states: np.ndarray, last: int) -> Elimination | None:
        """In the cheaper order. None if iteration should be faster, and is safe."""
        width = min(float(np.bincount(column).max()) for column in (*self.lengths.T, self.totals))
        most = _FLOPS + _FLOPS_PER_STATE * rates.size + 30.0 * float(self.linked.sum()) ** 3
        most = max(most, _STIFF_FLOPS * (self.stiffness > _VERY_STIFF))
        if 6 * width**3 > most:
            return None
        levels = np.bincount(self.totals[states], minlength=1).astype(float)
        orders = [(6 * (levels**3).sum(), lambda: by_levels(states, self.totals))]
        if levels.max() > _THIN and orders[0][0] > _FLOPS_PER_STATE / 20 * rates.size:
            orders.insert(0, (0.0, lambda: self._dissect(states)))
        plans = [Elimination(rates, blocks(), last) for flops, blocks in orders if flops <= most]
        # A slab can be so far from the bulk that the rate of getting there underflows.
        for plan in sorted(plans, key=lambda plan: plan.flops):
            if plan.flops <= most and plan.cells <= _MOST_CELLS and plan.run():
                return plan
        if levels.max() <= _THIN:  # The times within a block overflowed.
            plan = Elimination(rates, by_levels(states, self.totals, 1), last)
            return plan if plan.run() else None
        return None

    def _dissect(self, states: np.ndarray) -> list[np.ndarray]:
        source, target, _, _ = self.rates
        short = ~(self.linked[source] & self.linked[target])
        source, target = source[short], target[short]
        coordinates = np.vstack([self.lengths.T, self.totals])
        steps = np.array([np.abs(row[source] - row[target]).max(initial=1) for row in coordinates])
        linked = self.linked[states]
        blocks = [*by_dissection(states[~linked], coordinates, steps), states[linked]]
        return [block for block in blocks if len(block)]

    def _iterate(self, tolerance: float, guess: np.ndarray) -> tuple[np.ndarray, float]:
        from psa_dist.direct.iteration import iterate

        # A slow phase or queue makes a step small long before the error is.
        slack = max(self.stiffness / _STIFF, 1.0)
        law, noise = iterate(self.rates, max(tolerance / slack, 1e-14), guess)
        return law, noise * slack
