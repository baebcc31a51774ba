"""The states that a chain reaches within a region, and the moves among them.

A move that adds customers is turned back if it leads to a new state outside the region. A customer
who would be transferred out of it is lost instead, since a full network could lock. One queue may
be left endless: its states are listed up to a `top` length from which its moves repeat.
"""

from array import array
from typing import NamedTuple

from psa_dist.direct.chain import ReferenceChain, State, placed
from psa_dist.direct.clock import check_time
from psa_dist.direct.refine import too_many_queues
from psa_dist.direct.region import Region
from psa_dist.direct.tracing import far_moves
from psa_dist.errors import InputError

_WORDS_PER_STATE = 100
_MAX_QUEUES = 40


class Blocked(NamedTuple):
    source: int
    state: State
    rate: float
    instead: int  # Where the chain goes.


class NoTail(Exception):
    """The endless queue's moves cannot be shown to repeat."""


class Explorer:
    """`rising` holds the moves from the top level to the next, with their targets on the top."""

    def __init__(self, chain: ReferenceChain, max_states: int, endless: int | None = None) -> None:
        if len(chain.start[0]) > _MAX_QUEUES:
            raise too_many_queues(len(chain.start[0]), _MAX_QUEUES)
        self.chain, self.max_states, self.endless = chain, max_states, endless
        self.states, self.index = [chain.start], {chain.start: 0}
        self.source, self.target, self.rate = array("i"), array("i"), array("d")
        self.blocked: list[Blocked] = []
        self.rising: list[Blocked] = []
        self.top = 2 if endless is None or not chain.servers else chain.servers[endless] + 1
        self._expanded = self._traced = 0

    def explore(self, region: Region) -> bool:
        """Reach all that the region allows. False if that takes too much memory."""
        self.region = region
        try:
            while True:
                self._retry()
                if not self._expand():
                    return False
                size = len(self.states)
                self._retry()
                if self._has_settled() and len(self.states) == size:
                    return True
        except InputError as problem:
            if self.endless is None:
                raise
            raise NoTail from problem  # The top level may hold states that cannot occur.

    @property
    def width(self) -> int:
        """The states on a level of the tail."""
        queue = self.endless
        return 0 if queue is None else sum(n[queue] == self.top for n, _ in self.states)

    def folded(self, state: State) -> State:
        """Its reference on the top level."""
        assert self.endless is not None
        return placed(state[0], self.endless, self.top), state[1]

    def _expand(self) -> bool:
        states, index, moves = self.states, self.index, self.chain.moves
        words, is_plain = len(states[0][0]) + 27, self.endless is None
        while (source := self._expanded) < len(states):
            lengths, phase = states[source]
            stuck = True
            for state, rate in moves(lengths, phase):
                if rate > 0:
                    stuck = False
                    if is_plain and (target := index.get(state)) is not None:
                        self.source.append(source)
                        self.target.append(target)
                        self.rate.append(rate)
                    else:
                        self._follow(source, state, rate)
            if stuck and any(lengths):
                raise InputError(f"nothing leaves the state {lengths}; give it a positive rate")
            self._expanded += 1
            check_time()
            held = words * len(self.blocked) + 2 * len(self.rate)
            if len(states) > self.max_states or held > _WORDS_PER_STATE * self.max_states:
                return False
        return True

    def _retry(self) -> None:
        waiting, self.blocked, self.rising = self.blocked + self.rising, [], []
        for count, (source, state, rate, _) in enumerate(waiting):
            if not count % 4096:
                check_time()
            self._follow(source, state, rate)

    def _follow(self, source: int, state: State, rate: float) -> None:
        before, after, queue = self.states[source][0], state[0], self.endless
        rises = queue is not None and after[queue] > self.top
        listed = self.folded(state) if rises else state
        if listed not in self.index and not self.region.holds(after):
            gain = sum(after) - sum(before)
            if self.chain.has_transfers and not gain and after != before:
                lost = self._reach(source, (tuple(map(min, before, after)), state[1]))
                self.blocked.append(Blocked(source, state, rate, lost))
                return
            if gain > (0 if queue is None else after[queue] - before[queue]):
                self.blocked.append(Blocked(source, state, rate, source))
                return
        target = self._reach(source, listed)
        if rises:
            self.rising.append(Blocked(source, state, rate, target))
        else:
            self.source.append(source)
            self.target.append(target)
            self.rate.append(rate)

    def _reach(self, source: int, state: State) -> int:
        if (queue := self.endless) is not None:
            before = self.states[source][0][queue]
            if abs(state[0][queue] - before) > 1:
                raise NoTail
            if before == self.top:  # The same move leads down to the top from above it.
                self._number(self.folded(state))
        return self._number(state)

    def _number(self, state: State) -> int:
        number = self.index.setdefault(state, len(self.states))
        if number == len(self.states):
            self.states.append(state)
        return number

    def _has_settled(self) -> bool:
        """Whether the top level's moves are those of all higher levels. If not, the top rises."""
        if (queue := self.endless) is None:
            return True
        fresh, self._traced, onset = self.states[self._traced :], len(self.states), 0
        for state in fresh:
            if state[0][queue] == self.top:
                check_time()
                far = far_moves(self.chain, state, queue)
                if far is None or not far.are_settled:
                    raise NoTail
                onset = max(onset, far.onset)
        if onset <= self.top:
            return True
        if onset > self.max_states:
            raise NoTail
        self.top = onset
        return False
