"""How long a chain remembers states that a replication may never meet.

Replications that all start empty agree with each other until one meets a rare phase, or a rule
that begins far out. So a probe starts there, whatever the rates that lead there, and its time to
return to the usual states is taken.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from psa_dist.simulation.loop import LoopSurvey
from psa_dist.simulation.loops.table import MoveTable, RanAway, State

_PILOT_EVENTS, _PILOT_STATES = 2**22, 8_000
_PROBE_EVENTS, _PROBE_STATES = 2**24, 30_000
_HOME = 0.9  # The pilot's share of time in the usual phases, and at each queue's usual lengths.
_DEPTH = 16  # Of a probe beyond the pilot's longest queue and the last rule.
_PHASE_STEPS = 2_000
_PHASE_PROBES = 4  # From each unusual phase, since one may leave it early by chance.


def survey_chain(table: MoveTable, last_rule: int, random: np.random.Generator) -> LoopSurvey:
    """`last_rule` is the greatest length at which the rates are known to change their form."""
    pilot = _Pilot(table, random)
    memory = max(pilot.memory, pilot.between_leaps())
    try:
        for start in (*pilot.unusual_phases(), *pilot.long_queues(last_rule)):
            if (memory := max(memory, pilot.way_home(start))) == inf:
                break
    except RanAway:
        memory = inf
    return LoopSurvey(memory, pilot.seconds)


class _Pilot:
    """A walk from the start, which finds what is usual and what an event costs."""

    def __init__(self, table: MoveTable, random: np.random.Generator) -> None:
        self._system, self._random, self._table = table.system, random, table
        state, events, known = table.system.start, 128, 0
        state = table.walk(state, events, random)
        while events < _PILOT_EVENTS and table.known < _PILOT_STATES:
            table.stay()
            events, known = 2 * events, table.known
            state = table.walk(state, events, random)
        stay = table.stay()
        moves, missed = table.moves / table.known, (table.known - known) / events
        self.seconds = 1e-8 + 1e-9 * moves + missed * (1e-5 + 3e-6 * moves)
        self._pace = events / stay.time.sum()
        self.memory = events / max(stay.time @ (stay.up + stay.leaps), 1.0)  # From one arrival on.
        self._longest = int(stay.lengths.max())
        self._lengths = np.quantile(
            stay.lengths, _HOME, axis=0, weights=stay.time, method="inverted_cdf"
        )
        phases: Counter[Any] = Counter()
        for number, time in zip(stay.numbers.tolist(), stay.time.tolist(), strict=True):
            phases[table.states[number][1]] += time
        self._phases, share = set(), 0.0
        for phase, time in phases.most_common():
            if share < _HOME * stay.time.sum():
                self._phases.add(phase)
                share += time

    def between_leaps(self) -> float:
        """The events from one large batch to the next, for the rarest. None may go unseen."""
        moves, usual = self._system.moves_of(self._system.start), self._lengths.sum() + _DEPTH
        rates = [rate for (lengths, _), rate in moves if sum(lengths) > usual]
        return self._pace / min(rates, default=inf)

    def unusual_phases(self) -> Iterator[State]:
        """Those on a walk that takes all moves alike, but prefers one to a phase not yet met."""
        state, met = self._system.start, set(self._phases)
        for _ in range(_PHASE_STEPS):
            targets = [target for target, _ in self._system.moves_of(state)]
            for target in targets:
                if target[1] not in met:
                    met.add(target[1])
                    yield from [state := target] * _PHASE_PROBES
                    break
            else:
                state = self._any(targets)

    def long_queues(self, last_rule: int) -> Iterator[State]:
        """Each queue pushed far out alone, and then all together."""
        queues, depth = len(self._lengths), max(self._longest, last_rule) + _DEPTH
        for pushed in [[j] for j in range(queues)] + [list(range(queues))] * (queues > 1):
            state = farthest = self._system.start
            met = set(self._phases)
            for _ in range(4 * depth * len(pushed)):
                targets = [target for target, _ in self._system.moves_of(state)]
                for target in targets:
                    if target[1] not in met:
                        met.add(target[1])
                        yield target
                here = _height(state, pushed, depth)
                higher = [target for target in targets if _height(target, pushed, depth) > here]
                state = self._any(higher or targets)
                farthest = max(farthest, state, key=lambda s: _height(s, pushed, depth))
                if _height(state, pushed, depth) == depth * len(pushed):
                    break
            yield farthest

    def way_home(self, state: State) -> float:
        """In events. Queues that grow on the way weigh by their square, as in a variance."""
        table, events, known = self._table, 0, self._table.known
        usual = sum(state[0]) + self._longest + _DEPTH
        while state[1] not in self._phases or (np.array(state[0]) > self._lengths).any():
            if events > _PROBE_EVENTS or table.known > known + _PROBE_STATES:
                return inf
            steps = 4 + events // 8
            state, events = table.walk(state, steps, self._random), events + steps
        stay = table.stay()
        growth = np.maximum(stay.lengths.sum(axis=1) / usual, 1)
        return max(events, self._pace * float(stay.time @ growth**2))

    def _any(self, states: list[State]) -> State:
        return states[int(self._random.random() * len(states))]


def _height(state: State, queues: list[int], depth: int) -> int:
    return sum(min(state[0][j], depth) for j in queues)
