"""The compiled loops over a chain's moves. An array has a row for each shape, by level."""

from typing import NamedTuple

import numpy as np

from psa_dist.runtime.compiled.jit import inlined, kernel

FLOOR = 1e-200  # of a probability, so that every state keeps a weight


class BoundingMoves(NamedTuple):
    """The moves of shape i are those from `starts[i]` up to `starts[i + 1]`."""

    starts: np.ndarray
    target: np.ndarray
    rise: np.ndarray
    first_level: np.ndarray
    rate: np.ndarray


@inlined
def _levels_of(moves: BoundingMoves, move: int, levels: int) -> tuple[int, int]:
    """The range of levels at which a move is made. None rises above the last level."""
    return moves.first_level[move], levels - (moves.rise[move] > 0)


@kernel
def add_rates(moves: BoundingMoves, total: np.ndarray) -> None:
    """Adds up the rates at which each state is left."""
    for shape in range(len(total)):
        for move in range(moves.starts[shape], moves.starts[shape + 1]):
            first, end = _levels_of(moves, move, total.shape[1])
            for level in range(first, end):
                total[shape, level] += moves.rate[move]


@kernel
def generate(moves: BoundingMoves, h: np.ndarray, out: np.ndarray) -> None:
    """Adds Q h to `out`."""
    for shape in range(len(h)):
        for move in range(moves.starts[shape], moves.starts[shape + 1]):
            target, rate, rise = np.uint64(moves.target[move]), moves.rate[move], moves.rise[move]
            first, end = _levels_of(moves, move, h.shape[1])
            for level in range(first, end):
                at = np.uint64(level)
                out[shape, at] += rate * (h[target, np.uint64(level + rise)] - h[shape, at])


@kernel
def relax(
    moves: BoundingMoves, stay: np.ndarray, wanted: np.ndarray, h: np.ndarray, sums: np.ndarray
) -> None:
    """One Gauss-Seidel pass up the shapes and one down, towards Q h = wanted."""
    shapes, levels = h.shape
    for step in range(2 * shapes):
        shape = np.uint64(step if step < shapes else 2 * shapes - 1 - step)
        for level in range(levels):
            sums[level] = -wanted[shape, level]
        for move in range(moves.starts[shape], moves.starts[shape + np.uint64(1)]):
            target, rate, rise = np.uint64(moves.target[move]), moves.rate[move], moves.rise[move]
            first, end = _levels_of(moves, move, levels)
            for level in range(first, end):
                sums[np.uint64(level)] += rate * h[target, np.uint64(level + rise)]
        for level in range(levels):
            h[shape, level] = sums[level] * stay[shape, level]


@kernel
def balance(
    moves: BoundingMoves, stay: np.ndarray, law: np.ndarray, inflow: np.ndarray, change: np.ndarray
) -> None:
    """Gauss-Seidel passes towards law Q = 0. `inflow` begins at 0, and the first pass fills it."""
    shapes, levels = law.shape
    for step in range(5 * shapes):
        turn, place = divmod(step, shapes)
        shape = np.uint64(place if turn % 2 else shapes - 1 - place)
        for level in range(levels):
            change[level] = law[shape, level]
            if turn:
                law[shape, level] = max(inflow[shape, level] * stay[shape, level], FLOOR)
                change[level] = law[shape, level] - change[level]
        for move in range(moves.starts[shape], moves.starts[shape + np.uint64(1)]):
            target, rate, rise = np.uint64(moves.target[move]), moves.rate[move], moves.rise[move]
            first, end = _levels_of(moves, move, levels)
            for level in range(first, end):
                inflow[target, np.uint64(level + rise)] += rate * change[np.uint64(level)]
