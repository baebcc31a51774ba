"""Finds out how far the series may trust a user's rule beyond the states that it has swept.

The rates of "the shortest of a few" are polynomials in the counts, and the same at every length.
Such a rule holds no surprise, and its series is trusted as a built-in rule's is. Any other may
change late. For it the cap must pass the last length at which the rule changes, and every error
includes a bound on the states beyond the order (series/acceleration/crowding.py).

The survey tries seeded states, so it finds the same each time.
"""

from functools import lru_cache

import numpy as np

from psa_dist.models.custom.kinks import kinks
from psa_dist.models.load_balancer.count_rule import CountRule
from psa_dist.models.weights import Column
from psa_dist.series.acceleration.crowding import Crowding
from psa_dist.series.form import Survey
from psa_dist.series.sweeps.symmetric.own_rates import capped
from psa_dist.systems.count_calls import counts_of
from psa_dist.systems.long_hosts import shrinking_load

_MOST_DEGREE, _NOISE = 4, 1e-11
_LINES, _RAYS, _RAY_LENGTH = 400, 12, 200
_SETTLED_LENGTH = 4  # beyond the workers. A rule without surprises tells no later lengths apart
_FASTEST_TRANSFERS = 4.0  # of one host to all others, in services
# Of the simulation: the requests for each worker, the steps for each host, and the copies by
# whether the rule is compiled.
_CROWDS = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 16)
_STEPS, _COPIES = 40, {True: 8, False: 2}


@lru_cache(maxsize=16)
def survey(rule: CountRule) -> Survey:
    random = np.random.RandomState(0)  # the legacy generator's stream never changes
    last_change, is_level = _along_lengths(rule, random)
    degree = _degree(rule, random) if is_level and _is_unhurried(rule, random) else None
    safe_load = min(round(shrinking_load(rule.pool, _settled_length(rule)), 6), 1.0)
    if degree is not None:
        return Survey(max(2 * degree - 2, 2), last_change + 1, safe_load, None)
    stride = max(rule.pool.count // 4, 2)
    return Survey(stride, last_change + 1, safe_load, _crowding(rule, random))


def _settled_length(rule: CountRule) -> int:
    return rule.pool.kinds[0].workers + _SETTLED_LENGTH


def _some_lengths(hosts: int, least: int, random: np.random.RandomState) -> Column:
    """Of one state, in which the hosts may be close together or far apart."""
    return least + random.geometric(random.uniform(0.3, 0.9), hosts) - 1


def _summaries(rule: CountRule, lengths: Column, labels: Column) -> Column:
    """For each state: its arrival rates and its transfer rates, each as a sum with odd weights.

    A length's weight goes by the label of a host that has it, or by the length if there are none.
    """
    counts = counts_of(lengths)
    weights = np.tile(np.sin(np.arange(counts.shape[1]) + 1.0) + 2, (len(counts), 1))
    if labels.size:
        weights[np.arange(len(counts))[:, None], lengths] = np.sin(labels + 1.0) + 2
    moves, rates = rule.transfers(counts)
    rows, longer, shorter = moves.T
    moved = np.bincount(rows, rates * weights[rows, longer] / weights[rows, shorter], len(counts))
    return np.column_stack([(rule.arrivals(counts) * weights).sum(axis=1), moved])


def _along_lengths(rule: CountRule, random: np.random.RandomState) -> tuple[int, bool]:
    """The last length at which the rule changes, and whether all long hosts look alike to it.

    The hosts rise together, or a few of them rise alone.
    """
    hosts, last, is_level = rule.pool.count, 0, True
    settled, rises = _settled_length(rule), np.arange(_RAY_LENGTH)[:, None]
    for ray in range(_RAYS):
        start = np.minimum(_some_lengths(hosts, ray // 2 % 3 * (ray % 2), random), 2 + ray % 3)
        risers = np.arange(hosts) < (1 + ray // 4 if ray % 2 else hosts)
        if not risers.all():
            start[risers] = start.max() + 2  # which lets them send transfers to all others
        table = _summaries(rule, start + rises * risers, start)
        first = int(start[risers].min())
        last = max([last, *(first + row for row in kinks(table))])
        late = table[max(settled - first, 0) :]
        is_level &= bool((np.abs(late - late[0]) <= _NOISE * late[0]).all())
    return (min(last, settled) if is_level else last), is_level


def _is_unhurried(rule: CountRule, random: np.random.RandomState) -> bool:
    """Fast transfers even out the hosts, as a sharp rule does, however smooth their rates."""
    counts = counts_of(np.array([_some_lengths(rule.pool.count, n % 3, random) for n in range(99)]))
    moves, rates = rule.transfers(counts)
    rows, longer, shorter = moves.T
    per_pair = rates / counts[rows, longer] / counts[rows, shorter]
    return bool(per_pair.max(initial=0) * rule.pool.count <= _FASTEST_TRANSFERS)


def _degree(rule: CountRule, random: np.random.RandomState) -> int | None:
    """That of the rates, as hosts pass one by one from a length to another. None if it is high."""
    hosts, degree = rule.pool.count, 0
    if hosts < _MOST_DEGREE + 3:
        return None
    for line in range(_LINES):
        least = int(random.geometric(0.4 if line % 8 else 0.05)) - 1
        start = _some_lengths(hosts, least, random)
        source, target = least + random.choice(3 + line % 7, 2, replace=False)
        movers = random.randint(_MOST_DEGREE + 2, hosts + 1)
        lengths = np.tile(start, (movers + 1, 1))
        lengths[:, :movers] = np.where(np.tri(movers + 1, movers, -1), target, source)
        table = _summaries(rule, lengths, np.zeros(0))
        while (np.abs(np.diff(table, degree + 1, axis=0)) > _NOISE * table.max(axis=0)).any():
            if (degree := degree + 1) > _MOST_DEGREE:
                return None
    return degree


def _crowding(rule: CountRule, random: np.random.RandomState) -> Crowding:
    """Simulates the hosts at fixed totals: each request that leaves comes back at once.

    They start as uneven as random routing leaves them, so a slow start overstates the crowding.
    """
    pool, copies = rule.pool, _COPIES[rule.is_compiled]
    totals = np.unique(np.ceil(np.multiply(_CROWDS, pool.workers))).astype(int)
    shares = random.dirichlet(np.ones(pool.count), (len(totals), copies))
    lengths = [
        random.multinomial(n, p) for n, each in zip(totals, shares, strict=True) for p in each
    ]
    counts = np.pad(counts_of(np.array(lengths)), ((0, 0), (0, 16)))
    serving = np.minimum(np.arange(counts.shape[1]), pool.kinds[0].workers)
    time, work, steps = np.zeros(len(counts)), np.zeros(len(counts)), _STEPS * max(pool.count, 10)
    for step in range(steps):
        busy = counts @ serving
        stay = _step(rule, counts, counts * serving, random)
        if step >= steps // 3:
            time, work = time + stay, work + stay * busy
    time, work = (each.reshape(len(totals), copies).sum(axis=1) for each in (time, work))
    share = work / time / pool.workers
    return Crowding(pool.count, (1.0, *totals.tolist()), (1 / pool.workers, *share.tolist()))


def _step(rule: CountRule, counts: Column, ending: Column, random: np.random.RandomState) -> Column:
    """Makes one move in each row, and returns the mean time for which the row was to stay."""
    rows, (moves, rates) = np.arange(len(counts)), rule.transfers(counts)
    moving = np.bincount(moves[:, 0], rates, len(counts))
    total = ending.sum(axis=1) + moving
    point = random.uniform(size=len(counts)) * total
    is_transfer, source = point < moving, _drawn(ending, random)
    places = (np.cumsum(moving) - moving + point)[is_transfer]
    chosen = np.minimum(np.cumsum(rates).searchsorted(places), len(rates) - 1)
    is_transfer[is_transfer] = is_own = moves[chosen, 0] == rows[is_transfer]  # but for rounding
    _, source[is_transfer], transferred = moves[chosen[is_own]].T
    counts[rows, source] -= 1
    counts[rows, source - 1] += 1
    target = _drawn(capped(rule.arrivals(counts), counts), random)
    target[is_transfer] = transferred
    counts[rows, target] -= 1
    counts[rows, target + 1] += 1
    stay: Column = 1 / total
    return stay


def _drawn(weights: Column, random: np.random.RandomState) -> Column:
    """A column for each row, in proportion to its weights."""
    ends = np.cumsum(weights, axis=1)
    columns: Column = (ends <= random.uniform(size=(len(ends), 1)) * ends[:, -1:]).sum(axis=1)
    return columns
