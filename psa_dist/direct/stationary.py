"""The stationary law of a finite, irreducible chain, with small probabilities as good as large.

A chain is a sparse matrix of transition rates, from row to column, without a diagonal.
Each solver returns the law and an estimate of the largest relative error in it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psa_dist.direct.jit import compiled

ROUNDING = 2e-15
FLOOR = 1e-280  # Keeps every group's mass positive where probabilities underflow.
_DENSE_STATES = 150
_CYCLE = 10
_MAX_CYCLES = 300
_MAX_GROUPS = 400
_FLOPS_PER_STATE = 30_000  # Empirical: what an iteration to convergence costs.


def rate_matrix(
    source: np.ndarray, target: np.ndarray, rate: np.ndarray, size: int
) -> sparse.csr_array:
    """The chain with these moves. Those that go nowhere are left out."""
    real = (source != target) & (rate > 0)
    return sparse.csr_array((rate[real], (source[real], target[real])), shape=(size, size))


@compiled
def _eliminate(rates: np.ndarray) -> np.ndarray:
    """Grassmann, Taksar and Heyman's elimination, which never subtracts. Overwrites `rates`."""
    size = len(rates)
    for last in range(size - 1, 0, -1):
        leaving = max(rates[last, :last].sum(), FLOOR)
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
            law /= law[state]
    return law / law.sum()


@compiled
def _rebalance(
    law: np.ndarray, group: np.ndarray, starts: np.ndarray, targets: np.ndarray, rates: np.ndarray
) -> None:
    """Give each group of states the mass that it has in the chain of groups."""
    groups = group.max() + 1
    mass = np.zeros(groups)
    flows = np.zeros((groups, groups))
    for state in range(len(law)):
        mass[group[state]] += law[state]
        for move in range(starts[state], starts[state + 1]):
            flows[group[state], targets[move]] += law[state] * rates[move]
    scale = _eliminate(flows / mass.reshape(-1, 1)) / mass
    for state in range(len(law)):
        law[state] *= scale[group[state]]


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
    chain: sparse.csr_array, group: np.ndarray, tolerance: float, guess: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Gauss-Seidel with aggregation over `group`, which should label the slowest coordinate."""
    size = chain.shape[0]
    if size <= _DENSE_STATES:
        return _eliminate(chain.toarray()), ROUNDING
    group = np.unique(group, return_inverse=True)[1]
    to_groups = chain @ sparse.csr_array((np.ones(size), group, np.arange(size + 1)))
    inflows, out = chain.tocsc(), chain.sum(axis=1)
    law = np.ones(size) if guess is None else np.maximum(guess, FLOOR)
    history = np.empty((_CYCLE + 1, size))
    steps: list[float] = []
    for _ in range(_MAX_CYCLES):
        history[0] = law
        for row in history[1:]:
            _rebalance(law, group, to_groups.indptr, to_groups.indices, to_groups.data)
            _relax(law, inflows.indptr, inflows.indices, inflows.data, out)
            row[:] = law
        law = _extrapolate(history)
        steps.append(float(np.max(np.abs(law - history[0]) / (law + FLOOR * 1e30))))
        error = _remaining(steps)
        stalled = len(steps) > 3 and 1e-12 > steps[-1] > 0.7 * steps[-3]
        if error <= tolerance or stalled:
            break
    return law / law.sum(), error + ROUNDING


def _remaining(steps: list[float]) -> float:
    """What is left of a geometric sequence of steps, at the slower of its recent paces."""
    if steps[-1] < 20 * ROUNDING:
        return steps[-1]
    if len(steps) < 3:
        return 20 * steps[-1]
    pace = min(max(steps[-1] / steps[-2], (steps[-1] / steps[-3]) ** 0.5), 0.95)
    return steps[-1] * max(0.2, 3 * pace / (1 - pace))


def _factorize(chain: sparse.csr_array, pinned: int) -> tuple[np.ndarray, float]:
    """Sparse LU. It is well conditioned if the state that is held at 1 is a likely one."""
    balance = (sparse.diags_array(chain.sum(axis=1)) - chain).T.tocsr()
    others = np.arange(chain.shape[0]) != pinned
    system, inflow = balance[others][:, others].tocsc(), chain[[pinned]].toarray()[0, others]
    # Pivots on the diagonal keep the factors' signs, and so the small probabilities' digits.
    factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    rest = factors.solve(inflow)
    # Rounding in the diagonal acts as a small gain or loss in every state, often of one sign.
    drift = factors.solve(2e-16 * system.diagonal() * rest)
    error = float(np.max(np.abs(drift / (rest + FLOOR))))
    law = np.insert(rest, pinned, 1.0)
    return law / law.sum(), error + ROUNDING


def solve_chain(
    chain: sparse.csr_array, totals: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float]:
    """By whichever method should be faster, for states in order of their number of customers."""
    group = totals // (1 + totals.max() // _MAX_GROUPS)
    # The widest layer separates the chain, so LU has to factorize a dense block of its size.
    widest = float(np.bincount(totals).max())
    if len(totals) <= _DENSE_STATES or widest**3 > _FLOPS_PER_STATE * len(totals):
        return iterate(chain, group, tolerance)
    return _factorize(chain, int(iterate(chain, group, np.inf)[0].argmax()))
