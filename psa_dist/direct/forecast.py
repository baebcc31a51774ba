"""How large the last truncation will be, and whether a queue had better be left endless."""

from math import exp, inf, log
from typing import NamedTuple

import numpy as np

from psa_dist.direct.chain import ReferenceChain
from psa_dist.direct.profiles import profile
from psa_dist.direct.region import volume
from psa_dist.direct.tracing import far_moves
from psa_dist.direct.truncation import Truncation

WIDEST_TAIL = 1500
USABLE = 0.85  # Of the most states, as the size of the next truncation is only a guess.
LEAST_LENGTH = 10  # Shorter queues say too little about which one is longest.
_MARGIN = 7.0  # Empirical: the cut lies this much deeper than the tolerance's logarithm.
# Empirical: seconds for each move that is listed, and for a tail of one state per level, cubed.
_PER_MOVE, _PER_CUBE = 1e-5, 1.5e-8


class TruncationForecast(NamedTuple):
    """The last truncation, as it is foreseen."""

    seconds: float
    states: float
    endless: int | None


class Foresight:
    """Extrapolates from the latest truncation. The last one's flux should be `exp(-depth)`."""

    def __init__(self, chain: ReferenceChain, max_states: int, rtol: float) -> None:
        self._chain, self._max_states, self._queues = chain, max_states, len(chain.start[0])
        self.depth = _MARGIN - log(max(rtol, 1e-15))
        self.tried: set[int] = set()  # The queues that have been left endless.
        self._power = 1.0  # The states grow like the region's volume to this power.

    def _extents(self, cut: Truncation, bounds: np.ndarray) -> np.ndarray:
        """Of the queues that are cut off. One whose room seems to have been reached stays there."""
        highest = cut.tails.highest
        extents = np.where(cut.tails.is_cut, bounds, np.minimum(bounds, highest))[:-1]
        return extents if cut.endless is None else np.delete(extents, cut.endless)

    def learn(self, before: Truncation | None, cut: Truncation) -> None:
        if before and len(cut.cut) and before.endless == cut.endless:
            old, new = (volume(self._extents(each, each.tails.highest)) for each in (before, cut))
            if new > old + 0.1:
                power = log(len(cut.states) / len(before.states)) / (new - old)
                self._power = min(max(power, 0.4), 1.2)

    def states(self, cut: Truncation, bounds: np.ndarray) -> float:
        now, then = (volume(self._extents(cut, each)) for each in (cut.tails.highest, bounds))
        return len(cut.states) * exp(min(self._power * (then - now), 200.0))

    def seconds(self, cut: Truncation | None, states: float, width: float = 0.0) -> float:
        """For this many states, with moves like those of `cut`, and a tail of this width."""
        moves = len(cut.rates.rate) / len(cut.states) if cut else self._queues
        fits = states <= USABLE * self._max_states and width <= WIDEST_TAIL
        return _PER_MOVE * (1 + moves) * states + _PER_CUBE * width**3 if fits else inf

    def outlook(self, cut: Truncation) -> TruncationForecast:
        """The quickest way on, with or without an endless queue."""
        size, bounds = len(cut.states), self._last_bounds(cut)
        states = max(self.states(cut, bounds), size)

        def way(states: float, width: float, endless: int | None) -> TruncationForecast:
            return TruncationForecast(self.seconds(cut, states, width), states, endless)

        width = 0.0 if cut.endless is None else len(cut.tops) * states / size
        best = way(states, width, cut.endless)
        if cut.endless is not None and self._queues > 1:
            plain = way(width * bounds[cut.endless] / self._queues, 0.0, None)
            if 2 * plain.seconds < best.seconds:
                best = plain
        queue = int(bounds[:-1].argmax())
        is_known = self._queues == 1 or cut.tails.highest[queue] >= LEAST_LENGTH
        is_alone = self._queues == 1 or cut.endless is not None or bounds[-1] > 0.6 * bounds[queue]
        if is_known and is_alone and queue not in self.tried:
            others, highest = (np.delete(each[:-1], queue) for each in (bounds, cut.tails.highest))
            width = np.bincount(cut.lengths[:, queue]).max()
            width *= exp(min(volume(others) - volume(highest), 200.0))
            other = way(width * self._onset(cut, queue), width, queue)
            # A tail is exact, so it is worth a little time.
            if other.seconds < best.seconds + 0.02 * (len(others) == 0):
                return other
        return best

    def _last_bounds(self, cut: Truncation) -> np.ndarray:
        # The more queues, the more states lie on the cut.
        tails, depth = cut.tails, self.depth + 2 * (self._queues - 1)
        bounds = np.where(tails.is_cut, tails.bounds_at(depth), tails.highest)
        for queue, axis in enumerate(np.eye(self._queues, dtype=int)):
            if queue == cut.endless:
                length = cut.solved.joint.length(queue)
                bounds[queue] = self.depth * (1 + length.variance / (length.mean + 1e-300))
            elif bounds[queue] > 20 * tails.highest[queue] and (found := profile(cut, axis)):
                lengths, masses = found  # A room or impatience may end the tail much sooner.
                bounds[queue] = lengths[masses > exp(-self.depth)].max(initial=0)
        return np.maximum(bounds, tails.highest)

    def _onset(self, cut: Truncation, queue: int) -> float:
        """The length from which the queue's moves seem to repeat."""
        onset = self._chain.servers[queue] + 1 if self._chain.servers else 2
        rows = np.flatnonzero(cut.lengths[:, queue] == 1)
        for row in rows[:: 1 + len(rows) // 4].tolist() + rows[-1:].tolist():
            far = far_moves(self._chain, cut.states[row], queue)
            if far is None or not far.are_settled:
                return inf
            onset = max(onset, far.onset)
        return onset + 1
