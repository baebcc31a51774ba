"""Any chain, given by its moves: explore the reachable states within bounds that keep growing.

There is a bound on each queue's length, on the total and on the spread. A move that adds
customers is turned back if it leads to a new state beyond a bound. Other moves never are.
"""

from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf, log
from operator import le
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from psa_dist.direct.distribution import Distribution
from psa_dist.direct.measures import Measures
from psa_dist.direct.refine import Stage, too_many_queues
from psa_dist.direct.stationary import FLOOR, rate_matrix, solve_chain
from psa_dist.errors import InputError

Lengths = tuple[int, ...]
State = tuple[Lengths, Any]  # The second part is the phase: anything hashable.
Moves = Iterable[tuple[State, float]]

_GAIN = 30.0  # Each stage aims to divide every bound's leak by this.
_WORDS_PER_STATE = 100
_MAX_QUEUES = 40


def changed(lengths: Lengths, queue: int, change: int) -> Lengths:
    return (*lengths[:queue], lengths[queue] + change, *lengths[queue + 1 :])


@dataclass
class Solved:
    """The stationary law of a truncated chain."""

    states: list[State]
    lengths: np.ndarray
    mass: np.ndarray

    @cached_property
    def joint(self) -> Distribution:
        return Distribution.plain(self.lengths, self.mass)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of each column, for values with one row for each state."""
        return np.ascontiguousarray(values.T * self.mass).sum(axis=-1)


@dataclass
class Chain:
    """A model at one load. `first_bound` is where the truncation starts."""

    start: State
    moves: Callable[[Lengths, Any], Moves]
    measures: Callable[[Solved], Measures]
    first_bound: int = 3


def _gauges(lengths: Lengths) -> Lengths:
    return (*lengths, sum(lengths), max(lengths) - min(lengths))


class Explorer:
    """The states found so far, the moves among them, and the moves that were turned back."""

    def __init__(self, chain: Chain, max_states: int) -> None:
        if len(chain.start[0]) > _MAX_QUEUES:
            raise too_many_queues(len(chain.start[0]), _MAX_QUEUES)
        self.chain, self.max_states = chain, max_states
        self.states, self.index = [chain.start], {chain.start: 0}
        self.source, self.target, self.rate = array("i"), array("i"), array("d")
        self.blocked: list[tuple[int, State, float]] = []
        self.expanded = 0
        self.bounds = np.full(len(chain.start[0]) + 2, chain.first_bound)

    def stages(self, tolerance: float) -> Iterator[Stage]:
        sizes: list[tuple[int, int]] = []
        while self._explore():
            if sizes and len(self.states) == sizes[-1][1]:
                self.bounds += 1 + self.bounds // 4
                continue
            sizes.append((int(self.bounds[-2]), len(self.states)))
            solved, noise, leaks = self._solve(tolerance)
            # A second moment weighs the states at a bound by its square.
            leak = float(leaks @ self.bounds**2)
            yield Stage(self.chain.measures(solved), leak, noise, leaks.sum() / (leak or 1.0))
            decay = -np.log(np.clip(leaks, FLOOR, 0.5)) / self.bounds
            wanted = np.minimum(np.log(_GAIN) / decay, self.bounds)
            share = min(1.0, self._room(sizes) * self.bounds[-2] / wanted[-2])
            if not self.blocked or (share < 0.25 and len(sizes) >= 3):
                return
            self.bounds += np.maximum(np.ceil(share * wanted), 1).astype(int)

    def _room(self, sizes: list[tuple[int, int]]) -> float:
        """By what fraction the total's bound can still rise, if the states keep their power law."""
        if len(sizes) < 2:
            return inf
        (old_bound, old_size), (bound, size) = sizes[-2:]
        power = max(1.0, log(size / old_size) / log(bound / old_bound))
        return (0.8 * self.max_states / size) ** (1 / power) - 1

    def _explore(self) -> bool:
        """Reach all that the bounds allow. False if that takes too much memory."""
        bounds, words = self.bounds.tolist(), len(self.bounds) + 25
        self._retry(bounds)
        while self.expanded < len(self.states):
            lengths, phase = self.states[self.expanded]
            total, stuck = sum(lengths), True
            for state, rate in self.chain.moves(lengths, phase):
                if rate > 0:
                    stuck = False
                    self._follow(self.expanded, state, rate, sum(state[0]) > total, bounds)
            if stuck and total:
                raise InputError(f"nothing leaves the state {lengths}; give it a positive rate")
            self.expanded += 1
            held = words * len(self.blocked) + 2 * len(self.rate)
            if len(self.states) > self.max_states or held > _WORDS_PER_STATE * self.max_states:
                return False
        self._retry(bounds)
        return True

    def _retry(self, bounds: list[int]) -> None:
        waiting, self.blocked = self.blocked, []
        for source, state, rate in waiting:
            self._follow(source, state, rate, True, bounds)

    def _follow(
        self, source: int, state: State, rate: float, adds: bool, bounds: list[int]
    ) -> None:
        target = self.index.get(state)
        if target is None:
            if adds and not all(map(le, _gauges(state[0]), bounds)):
                self.blocked.append((source, state, rate))
                return
            target = self.index[state] = len(self.states)
            self.states.append(state)
        self.source.append(source)
        self.target.append(target)
        self.rate.append(rate)

    def _solve(self, tolerance: float) -> tuple[Solved, float, np.ndarray]:
        """The law on the largest communicating class, its noise, and each bound's leak."""
        source, target, rate = (np.array(part) for part in (self.source, self.target, self.rate))
        lengths = np.array([state[0] for state in self.states], dtype=np.int32)
        totals = lengths.sum(axis=1)
        rates = rate_matrix(source, target, rate, len(lengths))
        label = connected_components(rates, connection="strong")[1]
        inside = label == np.bincount(label).argmax()
        kept = np.flatnonzero(inside)[np.argsort(totals[inside], kind="stable")]
        law, noise = solve_chain(rates[kept][:, kept], totals[kept], tolerance)
        mass = np.zeros(len(lengths))
        mass[kept] = law
        flow = mass[source] * rate
        # A queue's leak counts against its own traffic, however little that is.
        raising = [flow @ (n[target] > n[source]) for n in (*lengths.T, totals, totals)]
        stranded = flow[~inside[target]].sum() / flow.sum() if flow.any() else 0.0
        if stranded and not self.blocked:
            raise InputError("the model has states that never lead back to empty; check its rates")
        turned = self._turned_back(mass)
        leaks = turned / (np.array(raising) + turned + FLOOR) + stranded
        return Solved([self.states[i] for i in kept], lengths[kept], law), noise, leaks

    def _turned_back(self, mass: np.ndarray) -> np.ndarray:
        """The flow that each bound stops."""
        flows = np.array([mass[source] * rate for source, _, rate in self.blocked])
        gauges = np.array([_gauges(state[0]) for _, state, _ in self.blocked])
        return flows @ (gauges.reshape(len(flows), len(self.bounds)) > self.bounds)
