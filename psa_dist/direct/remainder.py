"""What may lie beyond a truncation that looks settled.

A small boundary flux proves nothing. A rare, slow phase may carry its few customers very far, and a
rule that begins beyond the cut may hold a second bulk, or make the load unstable.
"""

from functools import partial
from math import inf, nan

import numpy as np

from psa_dist.direct.elimination import FLOOR
from psa_dist.direct.profiles import Profile, profiles
from psa_dist.direct.refine import Remainder
from psa_dist.direct.truncation import Truncation
from psa_dist.systems.own_weights import DEPTHS, Decay, SeenLaws


def remainder(cut: Truncation) -> Remainder:
    """The customers that are missing, against the mean length, mean line and variance."""
    solved, queues = cut.solved, cut.lengths.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        missing = _turned_back(cut)
        further = list(profiles(cut)) if cut.chain.is_arbitrary else []
        for direction, (lengths, masses) in further:
            missing[:, direction > 0] += [[masses @ lengths], [masses @ lengths**2]]
    counts = [solved.joint.length(j) for j in range(queues)]
    lines = solved.mean(np.maximum(solved.lengths - np.array(cut.chain.servers or 1), 0))

    def share(parts: np.ndarray, wholes: np.ndarray) -> float:
        return float((np.nan_to_num(parts, nan=inf, posinf=inf) / (wholes + FLOOR)).max())

    return Remainder(
        share(missing[0], np.array([count.mean for count in counts])),
        share(np.where(lines > 0, missing[0], 0.0), lines),
        share(missing[1], np.array([count.variance for count in counts])),
        partial(_missing_weight, cut, further),
    )


def _missing_weight(cut: Truncation, further: list[tuple[np.ndarray, Profile]], name: str) -> float:
    """What the mean of a user's own weight may lack. NaN if that mean seems to be infinite."""
    assert cut.chain.probe is not None
    probe, seen = cut.chain.probe(name), _seen_laws(cut)
    if probe.diverges(seen):
        return nan
    missing = probe.missing(seen)
    for direction, (counts, masses) in further:  # These follow a late change of the rates.
        queues = np.flatnonzero(direction).tolist()
        for ray in (ray for ray in probe.sizes if list(ray) == queues and len(counts)):
            # Each mass is that of the stretch which ends at its count.
            starts, logs = np.append(seen.edge(ray), counts[:-1] / len(ray)), np.log(masses + FLOOR)
            logs = np.interp(DEPTHS, starts, np.where(masses > 0, logs, -1e9), right=-inf)
            missing += probe.weighed(ray, logs, seen.edge(ray))
    return missing


def _seen_laws(cut: Truncation) -> SeenLaws:
    """A queue with an exact tail is seen whole."""
    solved = cut.solved.unrolled(2 * int(cut.lengths.sum(axis=1).max()))
    lengths, mass = solved.lengths[: solved.exact].astype(int), solved.mass[: solved.exact]
    *queues, total = (Decay.of(np.bincount(n, mass)) for n in (*lengths.T, lengths.sum(axis=1)))
    is_open = (cut.cut_lengths.max(axis=0) > cut.lengths.max(axis=0)) | cut.tails.is_cut[:-1]
    return SeenLaws(
        queues, total, [bool(each) and j != cut.endless for j, each in enumerate(is_open)]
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
