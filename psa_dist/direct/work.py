"""The work in a system of parallel queues: the sum of all remaining holding times."""

from functools import partial
from math import sqrt

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.law import DelayLaw, discounted, poisson_masses
from psa_dist.direct.measures import Table, delay_measures
from psa_dist.direct.shortest.distribution import Distribution
from psa_dist.measures.quantiles import crossing, log_excess


def work_measures(joint: Distribution, rates: np.ndarray) -> Table:
    def weighted(power: int) -> float:
        return sum(joint.length(j).mean / rate**power for j, rate in enumerate(rates))

    def quantile(level: float) -> float:
        if above(0.0) <= 1 - level:
            return 0.0
        return float(crossing(lambda time: log_excess(above(time), level), weighted(1)))

    if np.ptp(rates) == 0:
        return delay_measures("work", lambda: DelayLaw([(rates[0], joint.total)]))
    above = partial(_work_above, joint, rates)
    return {
        "mean_work": lambda: weighted(1),
        "sd_work": lambda: sqrt(joint.covariance(1 / rates, 1 / rates) + weighted(2)),
        "p_work_above:t": above,
        "work_quantile:q": quantile,
    }


def _work_above(joint: Distribution, rates: np.ndarray, time: float) -> float:
    """Each holding time is a geometric number of uniformization steps at the fastest rate.

    The arrays here give, for each number of steps, the probability of needing at least so many.
    """
    groups = [np.flatnonzero(rates == rate) for rate in dict.fromkeys(rates)]
    steps = poisson_masses(rates.max() * time)
    chances = [rates[members[0]] / rates.max() for members in groups]
    sizes = [len(members) for members in groups]
    offsets = np.stack([joint.offsets[:, members].sum(axis=1) for members in groups], axis=1)
    last = joint.mass.shape[1] - 1
    needed = np.zeros(len(steps) + 1)
    for level, mass in enumerate(joint.mass.T):
        if mass.any():
            part = _mix(
                (offsets + level * np.array(sizes))[mass > 0], mass[mass > 0], chances, steps
            )
            needed += _repeat(part, joint, rates / rates.max()) if level == last else part
    return float(steps @ needed[1:])


def _add_customer(needed: np.ndarray, chance: float) -> np.ndarray:
    """The arrays along the last axis after one more holding time."""
    check_time()
    terms = np.concatenate([needed[..., :1], chance * needed[..., :-1]], axis=-1)
    return discounted(terms, 1 - chance)


def _mix(
    counts: np.ndarray, mass: np.ndarray, chances: list[float], steps: np.ndarray
) -> np.ndarray:
    """Sum over rows of customer counts by Horner's rule, one column after another."""
    needed = mass[:, None]
    for chance in reversed(chances):
        column = counts[:, -1]
        counts, parent = np.unique(counts[:, :-1], axis=0, return_inverse=True)
        sums = np.zeros((len(counts), len(steps) + 1))
        for count in range(column.max(), -1, -1):
            rows = column == count
            sums = _add_customer(sums, chance)
            np.add.at(sums[:, : needed.shape[1]], parent.ravel()[rows], needed[rows])
        needed = sums
    return needed[0]


def _repeat(needed: np.ndarray, joint: Distribution, chances: np.ndarray) -> np.ndarray:
    """Spread the last level over all the levels that it stands for."""
    total, share = np.zeros(len(needed)), 1.0
    for _ in range(len(needed) // joint.queues + 1):
        total += share * joint.gap * needed
        share *= joint.ratio
        for chance in chances:
            needed = _add_customer(needed, chance)
    return total + share * needed
