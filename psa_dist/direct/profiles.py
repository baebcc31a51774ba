"""Where else a chain may have mass: a rough law along a ray, far beyond the truncation.

The number of customers along the ray is taken for a birth-death chain. Its rates at one count
within the cut are known. Further out they change as those of a few likely states do, when these
are moved there. That finds a late rule which holds a second bulk or makes the load unstable.
"""

from collections.abc import Iterator
from math import inf, log
from typing import NamedTuple

import numpy as np

from psa_dist.direct.chain import ReferenceChain, State
from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, stays
from psa_dist.direct.tracing import far_moves
from psa_dist.direct.truncation import Truncation
from psa_dist.errors import InputError

_SAMPLE = 4  # The states with the most flow up, and as many with the most flow down.
_UNSEEN_PHASE = 70.0  # The logarithm of how much longer than the others such a phase may last.
_PERIOD = 12
_HIGHEST = 300.0  # Of the logarithm of a mass.

Profile = tuple[np.ndarray, np.ndarray]


def profiles(cut: Truncation) -> Iterator[tuple[np.ndarray, Profile]]:
    """Along each queue and along the diagonal, where the rates may still change."""
    queues = cut.lengths.shape[1]
    axes = [row for queue, row in enumerate(np.eye(queues, dtype=int)) if queue != cut.endless]
    together = cut.tails.is_cut[:-1].astype(int)
    for direction in axes + [together] * int(together.sum() > 1):
        if found := profile(cut, direction):
            yield direction, found


def profile(cut: Truncation, direction: np.ndarray) -> Profile | None:
    """Counts of the customers in these queues beyond the cut, and rough masses around them.

    The last mass is inf if the count seems to grow for ever.
    """
    counts, step = cut.lengths @ direction, int(direction.sum())
    masses = np.bincount(counts, cut.mass)
    likely = np.flatnonzero(masses > 1e-250)
    median, highest = int(np.searchsorted(np.cumsum(masses), 0.5)), int(likely[-1])
    mark = int(likely[np.searchsorted(likely, (median + highest + 1) // 2)])
    source, steps, flow = cut.changes(counts, cut.cut_lengths @ direction)
    flow = flow * (counts[source] == mark)
    ups, downs = (np.bincount(source, flow * (way * steps > 0), len(counts)) for way in (1, -1))
    if not ups.any() or not downs.any():
        return None
    ray = _Ray(cut, direction, np.flatnonzero(counts == mark), ups, downs)
    shifts = _shifts(cut.chain, ray.states, direction, mark)
    # Along the diagonal no queue is empty. That is no change of rule, so it is the yardstick.
    if not shifts or not np.isfinite((start := ray.at(int(step > 1))).slopes[0]):
        return None
    known = np.isfinite(start.slopes)
    height, done, bonus = log(masses[mark]), 0, 0.0
    slope = first = log(ups.sum()) - log(downs.sum())
    points = []
    for shift in shifts:
        probe = ray.at(shift)
        ahead = first + float((probe.slopes[known] - start.slopes[known]).max())
        if ahead >= 0 and shift - done >= _PERIOD:  # Perhaps only at every other length, say.
            slopes = np.mean([ray.at(shift + k).slopes for k in range(_PERIOD)], axis=0)
            ahead = first + float((slopes[known] - start.slopes[known]).max())
        bonus = max(bonus, _UNSEEN_PHASE * probe.has_new_phase)
        # The mass since the last probe, by the steeper of the two slopes.
        width, steeper = step * (shift - done), max(slope, ahead)
        span = min(width, 1 / (abs(steeper) + FLOOR) + 1)
        peak = height + max(steeper, 0.0) * width
        if mark + step * done >= highest or (steeper > 0 and mark + step * shift > highest):
            points.append((mark + step * shift, min(peak + log(span) + bonus, _HIGHEST)))
        height, slope, done = height + steeper * width, ahead, shift
        if slope == -inf:
            break
    if slope >= 0:
        points.append((mark + step * done, inf))
    lengths, logarithms = np.array(points, float).reshape(-1, 2).T
    return lengths, np.exp(logarithms)


def _shifts(
    chain: ReferenceChain, states: list[State], direction: np.ndarray, mark: int
) -> list[int]:
    """How far to move the states: ever further, and to each side of a rule that is known."""
    shifts, shift = set(), 1.0
    while shift < 1e15:
        shifts.add(int(shift))
        shift = shift * (1.2 if shift < 30 * mark else 2 if shift < 1e6 else 30) + 1
    if direction.sum() == 1:
        traces = [far_moves(chain, state, int(direction.argmax())) for state in states]
        if all(far and far.are_settled and far.onset <= mark for far in traces):
            return []
        shifts |= {far.onset - mark - k for far in traces if far for k in range(3)}
    return sorted(shift for shift in shifts if shift > 0)


class _Probe(NamedTuple):
    """The logarithm of the rate up over the rate down, for two mixes of the phases.

    One is the mix within the cut. The other is that which the phases would settle to here.
    """

    slopes: np.ndarray
    has_new_phase: bool


class _Ray:
    """Of the states in `rows`, those with the most flow, and one in each phase of a user's."""

    def __init__(
        self,
        cut: Truncation,
        direction: np.ndarray,
        rows: np.ndarray,
        ups: np.ndarray,
        downs: np.ndarray,
    ) -> None:
        self._chain, self._direction = cut.chain, direction.tolist()
        rows = rows[np.argsort(-cut.mass[rows])]
        picks = [rows[np.argsort(-flow[rows])[:_SAMPLE]] for flow in (ups, downs)]
        if cut.chain.is_arbitrary:
            picks.append(rows[np.unique(cut.phases[rows], return_index=True)[1]])
        picked = sorted(set(np.concatenate(picks).tolist()))
        self.states, self._masses = [cut.states[row] for row in picked], cut.mass[picked] + FLOOR
        self._seen = {phase for _, phase in cut.states}
        self._numbers = {p: k for k, p in enumerate(dict.fromkeys(p for _, p in self.states))}

    def at(self, shift: int) -> _Probe:
        """With the states moved along the ray."""
        check_time()
        numbers, direction, has_new_phase = self._numbers, self._direction, False
        rates, switches = np.zeros((len(numbers), 2)), np.zeros((len(numbers),) * 2)
        masses = np.zeros(len(numbers))
        for (lengths, phase), mass in zip(self.states, self._masses.tolist(), strict=True):
            moved = tuple(n + shift * w for n, w in zip(lengths, direction, strict=True))
            try:
                moves = list(self._chain.moves(moved, phase))
            except InputError:  # A user's function may fail in a state that cannot occur.
                return _Probe(np.full(2, -inf), False)
            masses[old := numbers[phase]] += mass
            for (after, new), rate in moves:
                if change := sum(
                    (b - a) * w for a, b, w in zip(moved, after, direction, strict=True)
                ):
                    rates[old, int(change < 0)] += mass * rate
                switches[old, numbers.get(new, old)] += mass * rate
                has_new_phase |= rate > 0 and new not in self._seen
        settled = masses
        if len(numbers) > 1 and self._chain.is_arbitrary:
            switches = switches / masses[:, None] + 1e-40
            settled = np.r_[1, switches[0, 1:] @ stays(switches[1:, 1:], switches[1:, 0])]
        up, down = (np.array([masses / masses.sum(), settled]) @ (rates / masses[:, None])).T
        with np.errstate(divide="ignore"):
            return _Probe(np.log(up) - np.log(down + FLOOR), has_new_phase)
