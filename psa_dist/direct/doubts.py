"""What may lie beyond a truncation that looks settled.

A small leak proves nothing. A rare, slow phase may carry its few customers very far, and a rule
that begins beyond the cut may hold a second bulk, or make the load unstable.
"""

from collections.abc import Iterator
from math import inf, log

import numpy as np

from psa_dist.direct.chain import Chain, State
from psa_dist.direct.clock import OutOfTime, check_time
from psa_dist.direct.elimination import FLOOR
from psa_dist.direct.refine import Doubts
from psa_dist.direct.tracing import far_moves
from psa_dist.direct.truncation import Truncation

_SAMPLE = 4  # The states with the most flow up, and as many with the most flow down.
_UNSEEN_PHASE = 70.0  # The logarithm of how much longer than the others such a phase may last.


def doubts(cut: Truncation) -> Doubts:
    """The customers that are missing, against the mean length, mean line and variance."""
    solved, queues = cut.solved, cut.lengths.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        missing = _turned_back(cut)
        if cut.chain.is_arbitrary:
            for direction, (lengths, masses) in profiles(cut):
                missing[:, direction > 0] += [[masses @ lengths], [masses @ lengths**2]]
    counts = [solved.joint.length(j) for j in range(queues)]
    lines = solved.mean(np.maximum(solved.lengths - np.array(cut.chain.servers or 1), 0))

    def share(parts: np.ndarray, wholes: np.ndarray) -> float:
        return float((np.nan_to_num(parts, nan=inf, posinf=inf) / (wholes + FLOOR)).max())

    return Doubts(
        share(missing[0], np.array([count.mean for count in counts])),
        share(np.where(lines > 0, missing[0], 0.0), lines),
        share(missing[1], np.array([count.variance for count in counts])),
    )


def _turned_back(cut: Truncation) -> np.ndarray:
    """What each queue's first two moments lack.

    A customer who was turned back would have stayed until the queues were short again. If that
    takes longer than the queue needs to drain, a slow phase is at work: the queue would have gone
    on growing meanwhile, and that backlog has to drain as well.
    """
    solved, length = cut.solved, cut.cut_lengths.T.astype(float)
    means = solved.mean(solved.lengths)
    drain = (means / (solved.leaving[:-1] + FLOOR))[:, None]
    usual = 2 * (drain * np.maximum(length, means[:, None])).sum(axis=0)
    if (times := _times_home(cut)) is not None:
        time, square = np.where(times[0] > 0, times[0], length * drain), times[1]
    else:
        time = length * drain + 1 / cut.slowest
        square = time**2
    backlog = cut.cut_rates * drain
    stay = time + backlog * np.maximum(time - usual, 0)
    climb = cut.cut_rates * (1 + backlog) * np.maximum(square - usual**2, 0)
    flows = cut.cut_flows
    moments = (stay, 2 * length * stay + 2 * climb)
    return np.array([np.where(flows > 0, flows * each, 0.0).sum(axis=1) for each in moments])


def _times_home(cut: Truncation) -> np.ndarray | None:
    """From each move that was turned back, until no queue is longer than is usual for it."""
    queues, home = cut.lengths.shape[1], cut.inside.copy()
    for queue in set(range(queues)) - {cut.endless}:
        below = np.cumsum(np.bincount(cut.lengths[:, queue], cut.mass))
        home &= cut.lengths[:, queue] <= np.searchsorted(below, 1 - 0.5 / queues)
    pace = np.ones(len(home))
    if cut.tail:  # Rough digits will do.
        stays = np.linalg.solve(np.eye(len(cut.tops)) - cut.tail.ratio, pace[cut.tops])
        pace[cut.tops] = np.abs(stays)
    times = np.zeros((2, len(home)))
    if (found := cut.stationary.returns(home[cut.kept], pace[cut.kept])) is None:
        return None
    times[:, cut.kept] = found
    return times[:, cut.cut]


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

    The count is taken for a birth-death chain. Its rates at one count within the cut are known,
    and change further out as those of a few likely states do when they are moved there.
    """
    counts, step = cut.lengths @ direction, int(direction.sum())
    masses = np.bincount(counts, cut.mass)
    likely = np.flatnonzero(masses > 1e-250)
    median, highest = int(np.searchsorted(np.cumsum(masses), 0.5)), int(likely[-1])
    mark = int(likely[np.searchsorted(likely, (median + highest + 1) // 2)])
    rows = np.flatnonzero(counts == mark)
    source, steps, flow = cut.changes(counts, cut.cut_lengths @ direction)
    flow = flow * (counts[source] == mark)
    flows = [np.bincount(source, flow * (np.sign(steps) == way), len(counts)) for way in (1, -1)]
    if not flows[0].any() or not flows[1].any():
        return None
    picked = {int(row) for flow in flows for row in rows[np.argsort(-flow[rows])[:_SAMPLE]]}
    sample = [(cut.states[row], cut.mass[row] / masses[mark]) for row in sorted(picked)]
    shifts = _shifts(cut.chain, [state for state, _ in sample], direction, mark)
    seen = {phase for _, phase in cut.states}
    # Along the diagonal no queue is empty. That is no change of rule, so it is the yardstick.
    start = _rates_at(cut.chain, sample, direction, int(step > 1), seen)
    if not shifts or start is None or not start[0] or not start[1]:
        return None
    offset = log(flows[0].sum() / flows[1].sum()) - log(start[0] / start[1])
    height, slope, done, bonus = log(masses[mark]), offset + log(start[0] / start[1]), 0, 0.0
    points = []
    for shift in shifts:
        check_time()
        up, down, is_new = _rates_at(cut.chain, sample, direction, shift, seen) or (0, 1, False)
        ahead = offset + log(up / (down + FLOOR)) if up else -inf
        bonus = max(bonus, _UNSEEN_PHASE * is_new)
        width, steeper = step * (shift - done), max(slope, ahead)
        # The mass since the last probe, on a straight line between the logarithms.
        span = min(width, 1 / (abs(steeper) + FLOOR) + 1)
        peak = height + (steeper * width if steeper > 0 else 0.0)
        if mark + step * done >= highest or (steeper > 0 and mark + step * shift > highest):
            points.append((mark + step * shift, min(peak + log(span) + bonus, 300.0)))
        height, slope, done = height + steeper * width, ahead, shift
        if not up:
            break
    else:
        if slope >= 0:
            points.append((mark + step * done, inf))
    lengths, logarithms = np.array(points, float).reshape(-1, 2).T
    return lengths, np.exp(logarithms)


def _shifts(chain: Chain, states: list[State], direction: np.ndarray, mark: int) -> list[int]:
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


def _rates_at(
    chain: Chain, sample: list[tuple[State, float]], direction: np.ndarray, shift: int, seen: set
) -> tuple[float, float, bool] | None:
    """The mean rates up and down, and whether an unseen phase turns up. None if they fail."""
    up, down, is_new, weights = 0.0, 0.0, False, direction.tolist()
    for (lengths, phase), share in sample:
        moved = tuple(n + shift * w for n, w in zip(lengths, weights, strict=True))
        try:
            moves = list(chain.moves(moved, phase))
        except OutOfTime:
            raise
        except Exception:  # A user's function may fail in a state that cannot occur.
            return None
        for (after, new), rate in moves:
            change = sum((b - a) * w for a, b, w in zip(moved, after, weights, strict=True))
            up, down = up + share * rate * (change > 0), down + share * rate * (change < 0)
            is_new |= rate > 0 and new not in seen
    return up, down, is_new
