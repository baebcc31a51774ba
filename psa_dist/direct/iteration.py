"""Gauss-Seidel with aggregation on many levels, for chains too wide to eliminate.

States are grouped along their strongest flows, so fast queues and phases merge first, and the slow
ones are left to the small chains of groups. It needs numba, which is slow to load, so it is
imported on first use.
"""

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, Rates
from psa_dist.direct.jit import compiled

_ROUNDING = 2e-15
_CYCLE = 10
_MAX_CYCLES = 300
_FEW = 100  # States that are eliminated.
_STRONG = 0.25  # Of a state's largest inflow.


@compiled
def _eliminate(rates: np.ndarray) -> np.ndarray:
    """Grassmann, Taksar and Heyman's elimination, which never subtracts. Overwrites `rates`."""
    size = len(rates)
    for last in range(size - 1, 0, -1):
        leaving = FLOOR
        for column in range(last):
            leaving += rates[last, column]
        for row in range(last):
            if rates[row, last] > 0:
                rates[row, last] /= leaving
                for column in range(last):
                    rates[row, column] += rates[row, last] * rates[last, column]
    law = np.zeros(size)
    law[0] = 1.0
    for state in range(1, size):
        for row in range(state):
            law[state] += law[row] * rates[row, state]
        if law[state] > 1e10:
            for row in range(state + 1):
                law[row] /= law[state]
    return law


@compiled
def _pair(starts: np.ndarray, sources: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """A group for each state: with a free one that feeds it well, or else with its best feeder."""
    group, count = np.full(len(starts) - 1, -1, np.int32), 0
    for state in range(len(group)):
        if group[state] >= 0:
            continue
        best, free, most, most_free = state, state, -1.0, -1.0
        for move in range(starts[state], starts[state + 1]):
            other, flow = sources[move], flows[move]
            if flow > most:
                best, most = other, flow
            if flow > most_free and group[other] < 0:
                free, most_free = other, flow
        if group[best] < 0 or most_free >= _STRONG * most:
            group[state] = group[free] = count
            count += 1
        else:
            group[state] = group[best]
    return group


@compiled
def _add_flows(
    law: np.ndarray, sources: np.ndarray, rates: np.ndarray, places: np.ndarray, flows: np.ndarray
) -> None:
    for move in range(len(sources)):
        flows[np.uint32(places[move])] += law[np.uint32(sources[move])] * rates[move]


@compiled
def _relax(
    law: np.ndarray, starts: np.ndarray, sources: np.ndarray, rates: np.ndarray, out: np.ndarray
) -> None:
    """One Gauss-Seidel pass up the states and one down."""
    size = len(law)
    for step in range(2 * size):
        state = step if step < size else 2 * size - 1 - step
        inflow = 0.0
        for move in range(starts[state], starts[state + 1]):
            inflow += law[np.uint32(sources[move])] * rates[move]
        law[state] = max(inflow / out[state], FLOOR)


def _extrapolate(history: np.ndarray) -> np.ndarray:
    """Reduced-rank extrapolation of successive iterates, on relative changes."""
    latest = history[-1]
    changes = np.diff(history, axis=0)
    changes /= latest + FLOOR * 1e30
    np.clip(changes, -1e50, 1e50, out=changes)
    gram = changes @ changes.T
    if not 0 < gram[-1, -1] < len(latest):
        return latest.copy()
    weights = np.linalg.solve(gram + 1e-13 * np.diag(gram.diagonal() + FLOOR), np.ones(len(gram)))
    shares = np.cumsum(weights / weights.sum())[:-1]
    return latest * np.clip(1 - shares @ changes[1:], 0.2, 5.0)


class _Level:
    """A chain whose moves are sorted by their targets, and the chain of its groups of states."""

    def __init__(self, source: np.ndarray, target: np.ndarray, size: int) -> None:
        self.source, self.target, self.size = source, target, size
        self.starts = np.searchsorted(target, np.arange(size + 1))

    def coarsen(self, flows: np.ndarray) -> None:
        """Along the strongest flows, since a pass evens out the errors at their two ends.

        Every level needs its pass, or a set of states that is rarely left may never be balanced.
        """
        if self.size <= _FEW:
            return
        self._group = _pair(self.starts, self.source, flows)
        self._coarse, self._places = _merged(self.source, self.target, self._group)
        self._coarse.coarsen(np.bincount(self._places, flows)[: len(self._coarse.source)])

    def improve(self, law: np.ndarray, rates: np.ndarray, out: np.ndarray, visits: int) -> None:
        """Give each group the mass that it has in the chain of groups, and make a pass.

        Every other level visits the next one twice, which has at most half as many states.
        """
        if self.size <= _FEW:
            exact = _eliminate(Rates(self.source, self.target, rates, self.size).dense())
            law[:] = np.maximum(exact / exact.sum(), FLOOR)
            return
        coarse, mass = self._coarse, np.bincount(self._group, law)
        flows = np.zeros(len(coarse.source) + 1)
        _add_flows(law, self.source, rates, self._places, flows)
        between, better = flows[:-1] / mass[coarse.source], mass.copy()
        leaving = np.bincount(coarse.source, between, coarse.size) + FLOOR
        for _ in range(visits if coarse.size > _FEW else 1):
            coarse.improve(better, between, leaving, 3 - visits)
        law *= (better / mass)[self._group]
        _relax(law, self.starts, self.source, rates, out)


def _merged(source: np.ndarray, target: np.ndarray, group: np.ndarray) -> tuple[_Level, np.ndarray]:
    """The chain of groups, and the place of each move in it. One within a group comes last."""
    size, source, target = int(group.max()) + 1, group[source], group[target].astype(np.int64)
    keys = np.where(source == target, size * size, target * size + source)
    keys, places = np.unique(keys, return_inverse=True)
    target, source = np.divmod(keys[keys < size * size], size)
    return _Level(source.astype(np.int32), target.astype(np.int32), size), places.astype(np.int32)


def iterate(rates: Rates, tolerance: float, guess: np.ndarray) -> tuple[np.ndarray, float]:
    """The law, and an estimate of its largest relative error. No move may go nowhere."""
    size = rates.size
    chain, places = _merged(rates.source, rates.target, np.arange(size))
    inflows, out = np.bincount(places, rates.rate), np.bincount(rates.source, rates.rate, size)
    law = np.maximum(guess, FLOOR)
    for _ in range(_CYCLE):  # The groups follow the flows, so the guess needs their shape.
        _relax(law, chain.starts, chain.source, inflows, out)
    history = np.empty((_CYCLE + 1, size))
    steps: list[float] = []
    for _ in range(_MAX_CYCLES):
        if not steps or steps[-1] > 1:  # The flows have changed since the groups were made.
            chain.coarsen(law[chain.source] * inflows)
        history[0] = law
        for row in history[1:]:
            check_time()
            chain.improve(law, inflows, out, 1)
            row[:] = law
        law = _extrapolate(history)
        steps.append(float(np.max(np.abs(law - history[0]) / (law + FLOOR * 1e30))))
        error = _remaining(steps)
        stalled = len(steps) > 3 and 1e-12 > steps[-1] > 0.7 * steps[-3]
        if error <= tolerance or stalled:
            break
    return law / law.sum(), error + _ROUNDING


def _remaining(steps: list[float]) -> float:
    """What is left of a geometric sequence of steps, at the slower of its recent paces."""
    if steps[-1] < 20 * _ROUNDING:
        return steps[-1]
    if len(steps) < 3:
        return 20 * steps[-1]
    pace = min(max(steps[-1] / steps[-2], (steps[-1] / steps[-3]) ** 0.5), 0.95)
    return steps[-1] * max(0.2, 3 * pace / (1 - pace))
