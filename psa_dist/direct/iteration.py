"""Gauss-Seidel with aggregation, for chains too wide to eliminate.

It needs numba and scipy.sparse, which are slow to load, so it is imported on first use.
"""

import numpy as np
from scipy import sparse

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, Rates
from psa_dist.direct.jit import compiled

_ROUNDING = 2e-15
_CYCLE = 10
_MAX_CYCLES = 300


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
def _rebalance(
    law: np.ndarray,
    group: np.ndarray,
    groups: int,
    starts: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Give each group of states the mass that it has in the chain of groups."""
    mass = np.zeros(groups)
    flows = np.zeros((groups, groups))
    for state in range(len(law)):
        mass[group[state]] += law[state]
        for move in range(starts[state], starts[state + 1]):
            flows[group[state], targets[move]] += law[state] * rates[move]
    for row in range(groups):
        for column in range(groups):
            flows[row, column] /= mass[row]
    shares, whole = _eliminate(flows), 0.0
    for row in range(groups):
        whole += shares[row]
    for row in range(groups):
        shares[row] /= whole * mass[row]
    for state in range(len(law)):
        law[state] *= shares[group[state]]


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


def iterate(
    rates: Rates, groupings: list[np.ndarray], tolerance: float, guess: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """The law, and an estimate of its largest relative error.

    Each of the `groupings` should label the states by a slow coordinate. No move may go nowhere.
    """
    size = rates.size
    chain = sparse.csr_array((rates.rate, (rates.source, rates.target)), shape=(size, size))
    coarse = []
    for labels in groupings:
        names, group = np.unique(labels, return_inverse=True)
        to = chain @ sparse.csr_array((np.ones(size), group, np.arange(size + 1)))
        coarse.append((group, len(names), to.indptr, to.indices, to.data))
    inflows, out = chain.tocsc(), chain.sum(axis=1)
    law = np.ones(size) if guess is None else np.maximum(guess, FLOOR)
    history = np.empty((_CYCLE + 1, size))
    steps: list[float] = []
    for _ in range(_MAX_CYCLES):
        history[0] = law
        for row in history[1:]:
            check_time()
            for grouping in coarse:
                _rebalance(law, *grouping)
            _relax(law, inflows.indptr, inflows.indices, inflows.data, out)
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
