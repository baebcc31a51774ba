"""Finds a potential h with `waiting + Q h` nearly constant: a solution of Poisson's equation.

Write N for the customers. While no queue is empty, a chain moves alike at every level, and two
equations on the shapes alone give an exact solution there:

    V = t N + q(shape)                       has Q V = -1: it is the time to drain
    P = t N^2 / 2 + N q(shape) + p(shape)    has waiting + Q P = beta, a constant

So P + (beta - mean) V has the right drift. The true h differs from it by a term that settles to a
constant within a few levels. One equation on those levels gives h there, and the mean.

Last, h is scaled by 1 + slack for the upper chain, and by 1 - slack for the lower. That moves
`waiting + Q h` inwards by `slack * (waiting - mean)`, which absorbs crowded states' residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psa_dist.proof import kernels
from psa_dist.proof.certificate import BoundingChain, Potential
from psa_dist.proof.grid import Grid, excess_of

_MOST_STEPS = 400
_PATIENCE = 40  # steps without a new least residual, after which rounding is taken to have won
_RESIDUAL = 0.03  # the share of the slack that the iteration aims at
_ROUNDING = 2.0**-50
_LEAST_SLACK = 2.0**-46  # times the greatest h, which the certificate rounds to 49 bits


class Solved(NamedTuple):
    potential: Potential
    mean: float  # the chain's own, as far as the iteration got
    mismatch: float  # the slack that the step from the last level to the formula needed


class Equation:
    """Q h + cost = mean * weight on a grid, for h and the number `mean`.

    The slow part of h is its dependence on the customers, so each step first solves for one value
    in each group. Gauss-Seidel passes do the rest, and BiCGStab combines the steps.
    """

    def __init__(self, grid: Grid, law: np.ndarray, weight: np.ndarray) -> None:
        self._grid, self._weight = grid, weight
        self._share = share = law / grid.sums(law)[grid.group]
        up, down = (grid.sums(share * each) for each in grid.rates())
        rows = np.arange(grid.groups)
        columns = np.concatenate([rows, (rows + 1) % grid.groups, (rows - 1) % grid.groups])
        # h is 0 in the first group, whose column therefore serves for the mean.
        rates = np.concatenate([-up - down, up, down]) * (columns > 0)
        entries = np.append(rates, -grid.sums(share * weight))
        places = np.tile(rows, 4), np.append(columns, 0 * rows)
        self._coarse = splu(sparse.csc_array((entries, places), (grid.groups, grid.groups)))

    def _apply(self, h: np.ndarray, mean: float) -> np.ndarray:
        out = -mean * self._weight
        kernels.generate(self._grid.moves, h, out)
        return out

    def _step(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        grid = self._grid
        values = self._coarse.solve(grid.sums(self._share * residual))
        mean, values[0] = float(values[0]), 0.0
        h, wanted = values[grid.group], residual + mean * self._weight
        kernels.relax(grid.moves, grid.stay, wanted, h, np.zeros(h.shape[1]))
        return h, mean

    def solve(
        self, cost: np.ndarray, allowed: np.ndarray | float, check_time: Callable[[], None]
    ) -> tuple[np.ndarray, float, float]:
        """Until each state's residual is within `allowed`, or no longer falls.

        Returns h, the mean, and the greatest residual as a multiple of the allowed one.
        """

        def dot(a: np.ndarray, b: np.ndarray) -> float:
            return np.einsum("ij,ij->", a, b)  # BLAS would start threads of its own

        h, mean = self._step(-cost)
        best, least, since = (h.copy(), mean), np.inf, 0
        is_fresh = True
        for _ in range(_MOST_STEPS):
            check_time()
            if is_fresh:
                residual = -cost - self._apply(h, mean)
                shadow, direction = residual / allowed / allowed, residual.copy()
                overlap = dot(shadow, residual)
            size = np.abs(residual / allowed).max()
            if size < least:
                best, least, since = (h.copy(), mean), size, 0
            if size <= 1 or not np.isfinite(size) or (since := since + 1) > _PATIENCE:
                break
            first, first_mean = self._step(direction)
            image = self._apply(first, first_mean)
            alpha = overlap / dot(shadow, image)
            residual -= alpha * image
            second, second_mean = self._step(residual)
            other = self._apply(second, second_mean)
            scaled = other / allowed / allowed
            omega = dot(scaled, residual) / dot(scaled, other)
            if not np.isfinite(omega):  # the first half of the step left no residual
                omega = 0.0
            h += alpha * first + omega * second
            mean += alpha * first_mean + omega * second_mean
            residual -= omega * other
            overlap, before = dot(shadow, residual), overlap
            beta = overlap / before * alpha / omega if omega else np.inf
            if not (is_fresh := not np.isfinite(beta) or beta == 0):
                direction = residual + beta * (direction - omega * image)
        h, mean = best[0] - best[0][0, 0], best[1]
        return h, mean, float(np.abs((cost + self._apply(h, mean)) / allowed).max())


def potential_of(
    chain: BoundingChain,
    load: float,
    law: np.ndarray,
    levels: int,
    slack: float,
    guess: float,
    check_time: Callable[[], None],
) -> Solved | None:
    """None if the chain is unstable. `guess` is about the mean, and `slack` its relative error."""
    queues, arrivals = chain.queues, chain.moves[0]
    with np.errstate(all="ignore"):
        t, q, p, beta, far_excess = _far_from_empty(chain, load, law, slack, check_time)
        if not t > 0:
            return None
        grid, top = Grid(chain, load, levels), levels - 1
        n = excess_of(chain.shapes) + queues * float(top)

        # An arrival that the grid leaves out changes h as it changes P + (beta - mean) V.
        cost = np.column_stack([chain.waiting(level) for level in range(levels)]).astype(np.float64)
        allowed, weight = _RESIDUAL * slack * (cost + guess), np.ones_like(cost)
        rows = np.flatnonzero(arrivals.rise > 0)
        to, here = arrivals.target[rows], n[rows]
        step_v = t + q[to] - q[rows]
        step_p = t * (here + 0.5) + (here + 1) * q[to] - here * q[rows] + p[to] - p[rows]
        cost[rows, top] += grid.arrival_rate * (step_p + beta * step_v)
        weight[rows, top] += grid.arrival_rate * step_v
        allowed += _ROUNDING * (cost + 1)
        shares = np.pad(law[:, :levels], ((0, 0), (0, max(levels - law.shape[1], 0))), "edge")
        table, mean, excess = Equation(grid, shares, weight).solve(cost, allowed, check_time)

        rest = table[:, top] - (t * n / 2 + q) * n - p - (beta - mean) * (t * n + q)
        mismatch = _mismatch(chain, grid.arrival_rate, rest, top, mean)
        residual = _RESIDUAL * slack * max(excess, far_excess)
        needs = slack, 4 * residual, 2 * mismatch, _LEAST_SLACK * abs(table).max()
        scale = 1 + chain.side * min(max(needs), 0.9)
        slope = queues * (t * (n + beta - mean) + q)
        potential = Potential(scale * table, scale * slope, scale * t * queues**2 / 2)
    return Solved(potential, float(mean), mismatch)


def _far_from_empty(
    chain: BoundingChain, load: float, law: np.ndarray, slack: float, check_time: Callable[[], None]
) -> tuple[float, np.ndarray, np.ndarray, float, float]:
    """t, q, p and beta, and by what factor their residuals exceed the aim."""
    grid, queues = Grid(chain, load, None), chain.queues
    shares, (up, down) = law[:, 1:].sum(axis=1, keepdims=True), grid.rates()
    ones = np.ones_like(shares)
    q, t, first = Equation(grid, shares, down - up).solve(ones, _RESIDUAL * slack, check_time)
    cost = t / 2 * (up + down) - queues
    for moves in chain.moves:
        rate = grid.arrival_rate if moves.servers is None else -moves.servers[:, None]
        cost[moves.source] += rate * q[moves.target]
    p, beta, second = Equation(grid, shares, ones).solve(
        cost, _RESIDUAL * slack * queues, check_time
    )
    return t, q[:, 0], p[:, 0], beta, max(first, second)


def _mismatch(
    chain: BoundingChain, arrival_rate: float, rest: np.ndarray, top: int, mean: float
) -> float:
    """`rest` is h minus the formula at the last level. It would be constant on enough levels."""
    beyond, at_top = np.zeros_like(rest), np.zeros_like(rest)
    for source, target, rise, servers, _ in chain.moves:
        term = (arrival_rate if servers is None else servers) * (rest[target] - rest[source])
        beyond[source] += term
        at_top[source] += term * (rise > 0)
    waiting = chain.waiting(top) + abs(mean)
    return float((np.maximum(abs(beyond), abs(at_top)) / waiting).max())
