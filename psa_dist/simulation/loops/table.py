"""Any chain's moves as arrays, filled in by Python as a compiled walk first needs them."""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.errors import InputError
from psa_dist.simulation.loop import MOST_CUSTOMERS

Lengths = tuple[int, ...]
State = tuple[Lengths, Any]  # The second part is the phase: anything hashable.
Moves = list[tuple[State, float]]

_BLOCK = 2**16  # The draws that are made at once.


class TabledChain(NamedTuple):
    """A chain at one load. `describe` gives the numbers that the measures need of a state."""

    start: State
    moves: Callable[[Lengths, Any], Iterable[tuple[State, float]]]
    describe: Callable[[State, Moves], Sequence[float]]

    def moves_of(self, state: State) -> Moves:
        moves = [move for move in self.moves(*state) if move[1] > 0]
        if not moves and any(state[0]):
            raise InputError(f"nothing leaves the state {state[0]}; give it a positive rate")
        return moves or [(state, 1.0)]


class Stay(NamedTuple):
    """The states of a walk in the order of their first visits, which no earlier walk affects."""

    numbers: np.ndarray
    time: np.ndarray  # Visits times the mean time of one, which is less noisy than drawn times.
    up: np.ndarray  # The rates at which the total rises by one, falls by one, and changes by more.
    down: np.ndarray
    leaps: np.ndarray
    lengths: np.ndarray
    described: np.ndarray


class RanAway(Exception):
    """The total has passed `MOST_CUSTOMERS`."""


class MoveTable:
    """`known` counts the states whose moves have been listed, and `moves` those moves."""

    def __init__(self, system: TabledChain) -> None:
        self.system, self.known, self.moves, self._count = system, 0, 0, 0
        self.states: list[State] = []
        self._numbers: dict[State, int] = {}
        self._first, self._row, self._visits, self._seen = np.zeros((4, 0), np.uint32)
        self._targets, self._chances, self._rows = self._first, np.zeros(0), np.zeros((0, 0))

    def walk(self, state: State, events: int, random: np.random.Generator) -> State:
        from psa_dist.simulation.loops.table_kernel import walk

        here = self._number(state)
        for done in range(0, events, _BLOCK):
            draws = random.random(min(events - done, _BLOCK))
            while len(draws):
                if not self._first[here]:
                    self._list(here)
                arrays = self._first, self._targets, self._chances, self._visits, self._seen
                used, here, self._count = walk(draws, here, *arrays, self._count)
                draws = draws[used:]
        return self.states[here]

    def stay(self) -> Stay:
        """Of the walks since the last call."""
        numbers, queues = self._seen[: self._count].copy(), len(self.system.start[0])
        rows = self._rows[self._row[numbers]].reshape(len(numbers), max(self._rows.shape[1], 4))
        time = self._visits[numbers] / rows[:, 0]
        self._visits[numbers] = self._count = 0
        lengths = rows[:, 4 : 4 + queues].astype(np.int32)
        return Stay(numbers, time, *rows[:, 1:4].T, lengths, rows[:, 4 + queues :])  # type: ignore[call-arg]

    def _number(self, state: State) -> int:
        number = self._numbers.setdefault(state, len(self.states))
        if number == len(self.states):
            self.states.append(state)
            if number == len(self._first):
                arrays = self._first, self._row, self._visits, self._seen
                self._first, self._row, self._visits, self._seen = map(_doubled, arrays)
        return number

    def _list(self, number: int) -> None:
        check_time()  # With many queues, listing the moves takes milliseconds.
        state = self.states[number]
        if (total := sum(state[0])) > MOST_CUSTOMERS:
            raise RanAway
        moves, flows = self.system.moves_of(state), {1: 0.0, -1: 0.0, 0: 0.0, 2: 0.0}
        for (lengths, _), rate in moves:
            change = sum(lengths) - total
            flows[change if abs(change) < 2 else 2] += rate
        sums = list(accumulate(rate for _, rate in moves))
        row = [sums[-1], flows[1], flows[-1], flows[2], *state[0]]
        row += self.system.describe(state, moves)
        if self.known == len(self._rows):
            self._rows = _doubled(self._rows.reshape(self.known, len(row)))
        first, end = self.moves + 1, self.moves + 1 + len(moves)
        while end > len(self._targets):
            self._targets, self._chances = _doubled(self._targets), _doubled(self._chances)
        self._targets[first:end] = [self._number(target) for target, _ in moves]
        self._chances[first:end] = [part / sums[-1] for part in sums]
        self._rows[self.known], self._row[number], self._first[number] = row, self.known, first
        self.known, self.moves = self.known + 1, end - 1


def _doubled(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array, np.zeros((len(array) + 64, *array.shape[1:]), array.dtype)])
