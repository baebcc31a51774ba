"""Whether very long hosts shrink under a user's rule.

No method visits such states, yet they decide whether a load is stable: a rule that favours long
queues can look settled for ages before one host runs away. So some hosts of a state are made very
long, and the rule is asked what share of the arrivals they get.

The sum of the squared lengths falls in such a state if load * E[length joined] < mean length,
where short hosts count as 0. A transfer only lowers that sum. This is a probe and no proof, since
it tries only a sample of states.
"""

from functools import lru_cache
from itertools import groupby
from math import floor, inf, log10

import numpy as np

from psa_dist.systems.count_calls import LARGEST, counts_of
from psa_dist.systems.counts import CountFunction
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import Weighted
from psa_dist.systems.sample_states import short_lengths

_SCALES = (1024, 256, 64)  # a shorter one serves if the weights leave float64 at a longer one
_ALL_LENGTHS = 24  # beyond this, ever fewer lengths are tried


def group_sizes(hosts: int) -> list[int]:
    """How many hosts are made long together."""
    sizes = {1, 2, hosts // 8, hosts // 4, hosts // 2, 3 * hosts // 4, hosts - 1}
    return sorted(size for size in sizes if 0 < size < hosts)


def _chances(weight: CountFunction, counts: np.ndarray) -> np.ndarray:
    """[row, n]: that a request joins some host with n. NaN where the weights are not valid."""
    cells, shares = weight.cells(counts), np.zeros(counts.shape)
    shares[tuple(cells.T)] = weight.values(counts, cells)
    shares = np.where((shares >= 0) & (shares < LARGEST), shares, np.nan) * counts
    with np.errstate(invalid="ignore"):
        return shares / shares.sum(axis=1, keepdims=True)


@lru_cache(maxsize=64)
def safe_load(weight: CountFunction, hosts: int) -> float:
    """The load below which long hosts shrink in every state tried, rounded down to three digits."""
    if weight.frozen is None:
        return weight.stored_load
    least, short = 1 / hosts, short_lengths(hosts)[::2]  # below this, one host could serve all
    for scale in _SCALES:
        rows = []
        for size in [*group_sizes(hosts), hosts]:
            for longest in {0, 1, size // 2}:  # so many of them are twice as long
                rows.append(lengths := short.copy())
                lengths[:, :size] = scale + short[:, :size] % 2
                lengths[:, :longest] *= 2
        counts = counts_of(np.vstack(rows))
        if not np.isnan(chances := _chances(weight, counts)).any():
            far = np.arange(counts.shape[1]) // scale
            least = max(least, 1 / float((chances @ far / (counts @ far / hosts)).max()))
            break
    unit = 10.0 ** (floor(log10(least)) - 2)
    return 1.0 if least > 1 - 1e-9 else float(f"{floor(least / unit + 1e-9) * unit:.3g}")


def growth(pool: Pool, lengths: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    """[row, group]: what the first hosts of each row gain and lose if they hold `top` requests.

    The other hosts are kept shorter. The gain is the arrival rate at load 1, and both are relative
    to the group's speed. Weights that leave float64 there count as no gain.
    """
    assert isinstance(pool.routing, Weighted)
    host, sizes = pool.kinds[0], np.array(group_sizes(pool.count))
    is_long = np.arange(pool.count) < sizes[:, None]
    states = np.where(is_long, top, np.minimum(lengths, top - 1)[:, None])
    counts = counts_of(states.reshape(-1, pool.count))
    gains = np.nan_to_num(_chances(pool.routing.weight, counts)[:, top])
    losses = np.full(len(counts), min(top / host.workers, 1.0))
    if pool.transfer is not None:
        cells = pool.transfer.rate.cells(counts, host.workers)
        rows, _, to = (cells := cells[cells[:, 1] == top]).T
        rates = np.nan_to_num(pool.transfer.rate.values(counts, cells)).clip(0, LARGEST)
        losses += np.bincount(rows, rates * counts[rows, to], len(counts)) / host.speed
    return gains.reshape(-1, len(sizes)) * pool.count / sizes, losses.reshape(-1, len(sizes))


@lru_cache(maxsize=64)
def _balancing_loads(pool: Pool) -> dict[int, np.ndarray]:
    """For lengths up to a very long one, [row, group]: the load above which such hosts grow."""
    most = min(pool.kinds[0].buffer or inf, _SCALES[0] + pool.kinds[0].workers + 1) - 1
    tops = {*range(1, _ALL_LENGTHS), *np.geomspace(_ALL_LENGTHS, max(most, 1), 16).round()}
    found, rows = {}, short_lengths(pool.count)[::3]
    for top in sorted(int(top) for top in tops if top <= most):
        gains, losses = growth(pool, rows, top)
        with np.errstate(divide="ignore", over="ignore"):
            found[top] = losses / gains
    return found


def unstable_load(pool: Pool) -> float:
    """The load from which some group of very long hosts grows, however the others stand."""
    gains, losses = growth(pool, short_lengths(pool.count), max(_balancing_loads(pool)))
    with np.errstate(divide="ignore", over="ignore"):
        return float((losses / gains).max(axis=0).min())


def shrinking_load(pool: Pool, length: int) -> float:
    """The load below which the longest hosts shrink in every state tried, from this length on."""
    if not isinstance(pool.routing, Weighted):
        return inf
    loads = (each.min() for top, each in _balancing_loads(pool).items() if top >= length)
    return float(min(loads, default=inf))


def attracting_lengths(pool: Pool, load: float) -> list[int]:
    """Lengths at which some hosts may tend to grow: of each range, the last and the strongest.

    A method must either reach these lengths, or see from `growth` in the states that it does reach
    that such hosts would shrink. Else they may hold a second bulk that it knows nothing of.
    """
    if not isinstance(pool.routing, Weighted):
        return []
    least = {top: loads.min() for top, loads in _balancing_loads(pool).items()}
    found = set()
    for attracts, run in groupby(least, lambda top: least[top] < load):
        if attracts:
            tops = list(run)
            found |= {tops[-1], min(reversed(tops), key=least.__getitem__)}
    return sorted(found)
