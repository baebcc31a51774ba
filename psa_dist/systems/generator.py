"""The one place that turns a chain's moves into a generator, `Q0 + load * Q1`.

A region is any finite set of states. For a single queue with rate 1, cut off at one customer:

    states  0, 1      q0 = [[0, 0],      q1 = [[-1,  1],      out1 = [[0],
    outside 2               [1, -1]]           [ 0, -1]]              [1]]

The diagonal counts every move, so a row of `q0` and `out0` together adds up to 0, and the same for
`q1` and `out1`. The caller decides what becomes of the flow out of the region. Time is the chain's.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from psa_dist.errors import InputError
from psa_dist.systems.chain import Chain, Lengths, Move, Moving
from psa_dist.systems.states import Numbers, States

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK = 1 << 13  # states for one call of `moves`, whose arrays then stay in the processor's cache


class Transitions(NamedTuple):
    """Moves between numbered states. None leads from a state to itself."""

    sources: Numbers
    targets: Numbers
    rates: NDArray[np.float64]
    scales: NDArray[np.bool_]  # whether it belongs to Q1

    def take(self, which: Any) -> Transitions:
        return Transitions(*(column[which] for column in cast(Any, self)))


_NONE = Transitions(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, bool))


class Generator(NamedTuple):
    states: States
    q0: csr_array
    q1: csr_array
    outside: States  # those that one move out of the region reaches
    out0: csr_array  # [state, outside state]
    out1: csr_array

    def at(self, load: float) -> csr_array:
        """Probability that leaves the region is lost."""
        return self.q0 + load * self.q1

    def flow_out(self, load: float) -> NDArray[np.float64]:
        """The rate at which each state leaves the region."""
        return np.asarray((self.out0 + load * self.out1).sum(axis=1))


def generator(chain: Chain, region: States | range) -> Generator:
    """A range stands for the rows of the chain's lattice with those ranks, in all phases."""
    from scipy.sparse import csr_array, diags_array

    if isinstance(region, range):
        region = States.in_all_phases(chain.lattice.rows(region.start, region.stop), chain.phases)
    count, reached = len(region), region.take(slice(None))
    found = transitions(chain, reached, np.arange(count, dtype=np.int32))

    def split(which: NDArray[np.bool_]) -> tuple[csr_array, csr_array]:
        sources, targets, rates = (column[which] for column in found[:3])
        moves = csr_array((rates, (sources, targets)), shape=(count, len(reached)))
        leaving = diags_array(np.bincount(sources, rates, count), dtype=float)
        return csr_array(moves[:, :count] - leaving), moves[:, count:]

    (q0, out0), (q1, out1) = split(~found.scales), split(found.scales)
    return Generator(region, q0, q1, reached.take(slice(count, None)), out0, out1)


def transitions(chain: Moving, states: States, sources: Numbers) -> Transitions:
    """All moves out of these states. The states that they reach are added to `states`.

    So a solver can let its region grow, and ask only for the rows that are new.
    """
    parts = [_NONE]
    for numbers, lengths, phase in blocks(states, sources):
        moves = [_taken(move, lengths, phase) for move in chain.moves(lengths, phase)]
        if taken := [move for move in moves if move]:
            rows, after, phases, rates, scales = map(np.concatenate, zip(*taken, strict=True))
            part = Transitions(numbers[rows], states.add(after, phases), rates, scales)
            _check(part, states)
            leaves = part.sources != part.targets
            parts.append(part if leaves.all() else part.take(leaves))
    return Transitions(*map(np.concatenate, zip(*parts, strict=True)))


def blocks(states: States, numbers: Numbers) -> Iterator[tuple[Numbers, Lengths, int]]:
    """These states in portions of one phase each, as a chain's methods take them."""
    phases = states.phases[numbers]
    for phase in np.flatnonzero(np.bincount(phases)).tolist():
        alike = numbers[phases == phase]
        for start in range(0, len(alike), _BLOCK):
            block = alike[start : start + _BLOCK]
            yield block, states.lengths[block], phase


def _taken(move: Move, lengths: Lengths, phase: int) -> tuple[Any, ...] | None:
    """The rows that make this move, their lengths and phases after it, its rates and its kind."""
    rates = np.asarray(move.rate)
    rates = rates if rates.shape == (len(lengths),) else np.full(len(lengths), rates)
    if not len(rows := (rates != 0).nonzero()[0]):
        return None
    after = lengths.take(rows, axis=0)
    if move.change is not None:
        after += move.change.take(rows, axis=0) if move.change.ndim > 1 else move.change
    new: Any = phase if move.phase is None else move.phase
    phases = new[rows] if np.ndim(new) else np.full(len(rows), new)
    return rows, after, phases, rates[rows].astype(float), np.full(len(rows), move.scales)


def _check(part: Transitions, states: States) -> None:
    wrong = ~np.isfinite(part.rates) | ((part.rates < 0) & ~part.scales)
    if wrong.any():
        source = part.sources[wrong][0]
        raise InputError(
            f"state {tuple(states.lengths[source].tolist())} in phase {states.phases[source]} has "
            f"a move at rate {part.rates[wrong][0]}: give a finite rate of 0 or more"
        )
