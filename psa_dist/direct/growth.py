"""Ever larger truncations of any chain, and a forecast of the last one."""

from collections.abc import Iterator
from functools import partial
from math import exp, inf, log
from typing import NamedTuple

import numpy as np

from psa_dist.direct.chain import Chain
from psa_dist.direct.doubts import doubts, profile, profiles
from psa_dist.direct.explore import Explorer, NoTail
from psa_dist.direct.refine import Stage
from psa_dist.direct.region import Region, volume
from psa_dist.direct.tracing import far_moves
from psa_dist.direct.truncation import Truncation

_GAIN = log(30)  # Each stage aims to divide the leak by 30,
_MOST_GROWTH = 5.0  # with at most this many times the states.
_MARGIN = 7.0  # Empirical: the cut lies this much deeper than the tolerance's logarithm.
_WIDEST_TAIL = 1500
_LEAST_LENGTH = 10  # Shorter queues say too little about which one is longest.
_LARGE, _PILOT = 5000, 400  # States.
_START, _IMPORTS = 0.01, 0.6  # Seconds for the first stages, and for scipy and numba.
_UNDERFLOW = 1e-250
# Empirical: seconds for each move that is listed, and for a tail of one state per level, cubed.
_PER_MOVE, _PER_CUBE = 1e-5, 1.5e-8


class Outlook(NamedTuple):
    """The last truncation, as it is foreseen."""

    seconds: float
    states: float
    endless: int | None


def _size(cut: Truncation) -> float:
    """The states, with a tail counted by its cost."""
    return len(cut.states) + (len(cut.tops) ** 2 / 10 if cut.tail else 0)


class Growth:
    """`cut` is the latest truncation."""

    def __init__(self, chain: Chain, max_states: int, rtol: float) -> None:
        self._chain, self._max_states, self._most_explored = chain, max_states, max_states
        self._queues, self._depth = len(chain.start[0]), _MARGIN - log(max(rtol, 1e-15))
        self._explorer = Explorer(chain, max_states)
        self._region = Region.first(self._queues, chain.first_bound)
        self._tried: set[int] = set()  # The queues that have been left endless.
        self._power = 1.0  # The states grow like the region's volume to this power.
        self.cut: Truncation | None = None

    def stages(self, tolerance: float) -> Iterator[Stage]:
        for cut in self.truncations(tolerance):
            # A second moment weighs the states at the cut by the square of their length.
            flows, lengths = cut.cut_flows, cut.cut_lengths.T.astype(float)
            weight = ((flows * lengths**2).sum() + 1e-300) / (flows.sum() + 1e-300)
            leak = cut.leak * weight if cut.leak > _UNDERFLOW else 0.0
            stage = Stage(self._chain.measures(cut.solved), leak, cut.noise, 1 / weight)
            if len(cut.cut):
                stage.doubts = partial(doubts, cut)
                stage.states = _size(cut)
            yield stage

    def forecast(self) -> float:
        """The seconds that all stages will take, from the first few."""
        self._explorer.max_states = self._most_explored = 5 * _PILOT
        for cut in self.truncations(1e-3):
            if (_size(cut) > _PILOT and self.outlook().seconds < inf) or cut.leak < exp(
                -self._depth
            ):
                break
        seconds = _START + self.outlook().seconds if self.cut else inf
        return seconds + _IMPORTS * (seconds > 0.25)

    def truncations(self, tolerance: float) -> Iterator[Truncation]:
        leaks: list[float] = []
        step = _GAIN
        while cut := self._next():
            cut.solve(tolerance, self.cut)
            self._learn(cut)
            leaks.append(cut.leak)
            yield cut
            if not len(cut.cut):
                return
            if len(leaks) > 1 and leaks[-1] > 0 and leaks[-2] > 0:
                gain = max(log(leaks[-2] / leaks[-1]), 1e-3)
                step = min(max(step * _GAIN / gain, _GAIN), 2.5 * _GAIN)
            is_stalled = len(leaks) > 2 and leaks[-1] > 0.5 * leaks[-3]
            outlook = self.outlook()
            is_hopeless = is_stalled and len(cut.states) > 4 * _LARGE and outlook.seconds == inf
            if outlook.endless != cut.endless:
                self._restart(outlook.endless)
            elif is_hopeless or (cut.leak < exp(-self._depth) and self._never_ends(cut)):
                return
            if not self._grow(cut, step) and len(leaks) >= 3:
                return

    def _never_ends(self, cut: Truncation) -> bool:
        """Whether a late rule seems to make the load unstable, so that no truncation will do."""
        return self._chain.is_arbitrary and any(inf in masses for _, (_, masses) in profiles(cut))

    def _next(self) -> Truncation | None:
        """None if it would be too large."""
        known = len(self._explorer.states) if self._explorer.blocked else 0
        try:
            while self._explorer.explore(self._region):
                if len(self._explorer.states) > known or not self._explorer.blocked:
                    is_wide = self._explorer.width > 2 * _WIDEST_TAIL
                    return None if is_wide else Truncation(self._explorer)
                self._region = self._region.widened()
        except NoTail:
            self._restart(None)
            return self._next()
        return None

    def _restart(self, endless: int | None) -> None:
        self._region = self._region.with_endless(endless, 2 * _LEAST_LENGTH)
        self._explorer = Explorer(self._chain, self._most_explored, endless)
        if endless is not None:
            self._tried.add(endless)

    def _extents(self, cut: Truncation, bounds: np.ndarray) -> np.ndarray:
        """Of the queues that are cut off. One whose room seems to have been reached stays there."""
        highest = cut.tails.highest
        extents = np.where(cut.tails.is_cut, bounds, np.minimum(bounds, highest))[:-1]
        return extents if cut.endless is None else np.delete(extents, cut.endless)

    def _learn(self, cut: Truncation) -> None:
        before, self.cut = self.cut, cut
        if before and len(cut.cut) and before.endless == cut.endless:
            old, new = (volume(self._extents(each, each.tails.highest)) for each in (before, cut))
            if new > old + 0.1:
                power = log(len(cut.states) / len(before.states)) / (new - old)
                self._power = min(max(power, 0.4), 1.2)

    def _states(self, cut: Truncation, bounds: np.ndarray) -> float:
        now, then = (volume(self._extents(cut, each)) for each in (cut.tails.highest, bounds))
        return len(cut.states) * exp(min(self._power * (then - now), 200.0))

    def _grow(self, cut: Truncation, step: float) -> bool:
        """False if there is no room for a worthwhile step."""
        # Past the depth foreseen, the search is for something that the tails do not show.
        least = 1.3 if cut.leak < exp(-self._depth - _GAIN) else 1.0
        old, new = self._region, self._region.deepened(cut.tails, step, least)
        if self._explorer.endless != cut.endless:
            self._region = new
            return True
        size, share = len(cut.states), 1.0
        most = min(max(_MOST_GROWTH * size, 200), 0.85 * self._max_states)
        scale = size / self._states(cut, old.bounds)
        while share > 0.02 and scale * self._states(cut, old.towards(new, share).bounds) > most:
            share *= 0.8
        self._region = old.towards(new, share)
        return most > 1.2 * size

    def outlook(self) -> Outlook:
        """The quickest way on, with or without an endless queue."""
        cut = self.cut
        assert cut is not None
        size, bounds = len(cut.states), self._last_bounds(cut)
        per_state = _PER_MOVE * (1 + len(cut.rates.rate) / size)
        states = max(self._states(cut, bounds), size)

        def way(states: float, width: float, endless: int | None) -> Outlook:
            fits = states <= self._max_states and width <= _WIDEST_TAIL
            seconds = per_state * states + _PER_CUBE * width**3 if fits else inf
            return Outlook(seconds, states, endless)

        width = 0.0 if cut.endless is None else len(cut.tops) * states / size
        best = way(states, width, cut.endless)
        if cut.endless is not None and self._queues > 1:
            plain = way(width * bounds[cut.endless] / self._queues, 0.0, None)
            if 2 * plain.seconds < best.seconds:
                best = plain
        queue = int(bounds[:-1].argmax())
        is_known = self._queues == 1 or cut.tails.highest[queue] >= _LEAST_LENGTH
        is_alone = self._queues == 1 or cut.endless is not None or bounds[-1] > 0.6 * bounds[queue]
        if is_known and is_alone and queue not in self._tried:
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
        tails, depth = cut.tails, self._depth + 2 * (self._queues - 1)
        bounds = np.where(tails.is_cut, tails.bounds_at(depth), tails.highest)
        for queue, axis in enumerate(np.eye(self._queues, dtype=int)):
            if queue == cut.endless:
                length = cut.solved.joint.length(queue)
                bounds[queue] = self._depth * (1 + length.variance / (length.mean + 1e-300))
            elif bounds[queue] > 20 * tails.highest[queue] and (found := profile(cut, axis)):
                lengths, masses = found  # A room or impatience may end the tail much sooner.
                bounds[queue] = lengths[masses > exp(-self._depth)].max(initial=0)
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
