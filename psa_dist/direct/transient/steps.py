"""The steps of uniformization, now -> now P with P = I + Q / rate, on a truncated region.

Thirty queues have billions of states within reach, but few of them matter. So each step cuts off
two kinds of probability, and counts both:

- A level, which is a total number of customers, is *dropped* if its probability is below `least`.
- A state is passed over if it has less than a certain share of its level. Its probability is
  *moved* to the level's other states in the next step.

The second cut keeps the law of the total right far into its tail, which a cut at a fixed
probability would not. That matters because the small waits after a rush come from the rare days
whose backlog lasted longest. Levels below the probability `faint` get by with fewer states.
"""

from typing import Any

import numpy as np

from psa_dist.direct.transient.region import FRONTIER, WANTED
from psa_dist.runtime.compiled.jit import inlined, kernel

# The columns of the table of levels.
MASS, SCALE, THRESHOLD, WAITING, MOVED, DROPPED = range(6)
# The places of the counters, which last from one call to the next.
STEP, IS_HALFWAY, WANTED_COUNT = range(3)

_COARSEST_SHARE = 1e-3
_EARLY, _URGENT = 0.5, 64.0  # times the threshold: a frontier state is asked for, or is waited for


@kernel
def set_chances(
    numbers: Any, rows: Any, rates: Any, scales: Any, chances: Any, load: float, rate: float
) -> None:
    """The rows of P for these states."""
    first, degree, stay = rows
    for i in numbers:
        leaving = 0.0
        for k in range(first[i], first[i] + degree[i]):
            chances[k] = rates[k] * (load if scales[k] else 1.0) / rate
            leaving += chances[k]
        stay[i] = 1.0 - leaving


@inlined
def _weigh_levels(now: Any, level: Any, levels: Any, low: int, cuts: Any) -> None:
    share, faint, least = cuts
    current, total = level[0], 0.0
    for i in range(np.uint64(len(now))):
        if level[i] != current:
            levels[current, MASS] += total
            current, total = level[i], 0.0
        total += now[i]
    levels[current, MASS] += total
    for n in range(np.uint64(low), np.uint64(len(levels))):
        mass = levels[n, MASS]
        whole = mass + levels[n, WAITING]
        levels[n, MASS], levels[n, SCALE], levels[n, THRESHOLD] = 0.0, 0.0, 1.0
        if whole < least:
            levels[n, DROPPED] += whole
            levels[n, WAITING] = 0.0
        elif mass > 0:
            levels[n, SCALE], levels[n, WAITING] = whole / mass, 0.0
            levels[n, THRESHOLD] = min(share * max(whole, faint), _COARSEST_SHARE * whole)


@kernel
def take_steps(
    counters: Any,
    stop: int,
    vectors: Any,
    rows: Any,
    moves: Any,
    level: Any,
    levels: Any,
    low: int,
    cuts: Any,
    poisson: Any,
    wanted: Any,
    trace: Any,
    first_label: int,
) -> None:
    """Take the steps up to `stop`, and add them to the span's mean and end by the Poisson weights.

    Frontier states that get probability are listed in `wanted`. If one gets much, the kernel
    returns halfway through the step, and finishes it in the next call. `trace[step]` gets the rate
    of arrivals by their labels, unless it has no rows.
    """
    even, odd, mean, end = vectors
    first, degree, stay = rows
    targets, chances, rates, labels = moves
    while counters[STEP] < stop:
        step = counters[STEP]
        now, after = (odd, even) if step & 1 else (even, odd)
        if not counters[IS_HALFWAY]:
            _weigh_levels(now, level, levels, low, cuts)
        to_mean, to_end, is_halfway = poisson[step, 0], poisson[step, 1], 0
        n, passed = level[0], 0.0
        scale, threshold = levels[n, SCALE], levels[n, THRESHOLD]
        for i in range(np.uint64(len(now))):
            if level[i] != n:
                levels[n, WAITING] += passed
                levels[n, MOVED] += passed
                n, passed = level[i], 0.0
                scale, threshold = levels[n, SCALE], levels[n, THRESHOLD]
            mass = now[i] * scale
            if degree[i] < 0 and mass > _EARLY * threshold:
                if degree[i] == FRONTIER:
                    degree[i], wanted[counters[WANTED_COUNT]] = WANTED, i
                    counters[WANTED_COUNT] += 1
                if mass > _URGENT * threshold:
                    is_halfway = 1
                    continue
            now[i] = 0.0
            if degree[i] < 0 or abs(mass) < threshold:
                passed += mass
                continue
            mean[i] += to_mean * mass
            if to_end > 0:
                end[i] += to_end * mass
            after[i] += stay[i] * mass
            begin = np.uint64(first[i])
            for k in range(begin, begin + np.uint64(degree[i])):
                after[targets[k]] += chances[k] * mass
            if len(trace):
                for k in range(begin, begin + np.uint64(degree[i])):
                    if labels[k] >= 0:
                        trace[step, np.uint64(labels[k] - first_label)] += rates[k] * mass
        levels[n, WAITING] += passed
        levels[n, MOVED] += passed
        counters[IS_HALFWAY] = is_halfway
        if is_halfway:
            return
        counters[STEP] += 1
