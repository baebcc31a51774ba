"""The steps of uniformization, now -> now P with P = I + Q / rate, on a truncated region.

Thirty queues have billions of states within reach, but few of them matter. So each step cuts off
two kinds of probability, and counts both:

- A level, which is a total number of customers, is *dropped* if its probability is below `least`.
- A state is passed over if it has less than a certain share of its level, or of the probability
  `faint` if that is more. Its probability is *moved* to the level's other states.

The second cut keeps the law of the total right far into its tail, which a cut at a fixed
probability would not. That matters because the small waits after a rush come from the rare days
whose backlog lasted longest.

The states that are passed over are mostly those with uneven queues. So the others get their
probability with a tilt, which also keeps the level's mean sum of squared lengths. The drift of
that sum fixes the mean length that arrivals find, so keeping it makes a pool's errors far smaller.

A single queue has nothing to move, and drops each state by itself.

A late step counts only if the clock ticks that often, so its cuts are coarser by that chance.
"""

from math import inf, sqrt
from typing import Any

import numpy as np

from psa_dist.direct.transient.region import FRONTIER, WANTED
from psa_dist.runtime.compiled.jit import inlined, kernel

# The columns of the table of levels. A 1 or 2 marks a sum with that power of the unevenness.
COLUMNS = 10
_THRESHOLD, _GAIN, _TILT = range(3)
_MASS, _LARGEST, _PASSED, _PASSED_1, _KEPT, _KEPT_1, _KEPT_2 = range(3, COLUMNS)
# The places of the counters and of what is cut off, which last from one call to the next.
STEP, WANTED_COUNT = range(2)
MOVED, DROPPED = range(2)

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
def _set_thresholds(now: Any, level: Any, levels: Any, low: int, cuts: Any, weight: float) -> None:
    share, faint, least, _ = cuts
    for n in range(np.uint64(low), np.uint64(len(levels))):
        for column in range(_MASS, COLUMNS):
            levels[n, column] = 0.0
    n, total, largest = level[0], 0.0, 0.0
    for i in range(np.uint64(len(now))):
        if level[i] != n:
            levels[n, _MASS] += total
            levels[n, _LARGEST] = largest
            n, total, largest = level[i], 0.0, levels[level[i], _LARGEST]
        total += now[i]
        largest = now[i] if now[i] > largest else largest
    levels[n, _MASS] += total
    levels[n, _LARGEST] = largest
    # Even the faintest level gains states from finer cuts, so that comparing runs shows its error.
    of_largest = min(100 * sqrt(share), 0.3)
    for n in range(np.uint64(low), np.uint64(len(levels))):
        mass = levels[n, _MASS]
        threshold = min(share * max(mass, faint) / weight, of_largest * levels[n, _LARGEST])
        levels[n, _THRESHOLD] = threshold if weight * mass >= least else inf


@inlined
def _sift(now: Any, states: Any, levels: Any, wanted: Any, counters: Any) -> bool:
    """Sum what is kept and passed over. False if the step must wait for a wanted state."""
    level, degree, unevenness = states
    i, count, is_ready = np.uint64(0), np.uint64(len(now)), True
    while i < count:
        n, passed, passed_1, kept, kept_1, kept_2 = level[i], 0.0, 0.0, 0.0, 0.0, 0.0
        threshold = levels[n, _THRESHOLD]
        while i < count and level[i] == n:
            mass, x = now[i], unevenness[i]
            own = mass * ((degree[i] >= 0) & (mass > threshold))
            passed, passed_1 = passed + (mass - own), passed_1 + (mass - own) * x
            kept, kept_1, kept_2 = kept + own, kept_1 + own * x, kept_2 + own * x * x
            if degree[i] < 0 and mass > _EARLY * threshold:
                if degree[i] == FRONTIER:
                    degree[i], wanted[counters[WANTED_COUNT]] = WANTED, i
                    counters[WANTED_COUNT] += 1
                is_ready &= mass <= _URGENT * threshold and mass < levels[n, _LARGEST]
            i += np.uint64(1)
        levels[n, _PASSED] += passed
        levels[n, _PASSED_1] += passed_1
        levels[n, _KEPT] += kept
        levels[n, _KEPT_1] += kept_1
        levels[n, _KEPT_2] += kept_2
    return is_ready


@inlined
def _share_out(levels: Any, low: int, is_tilted: bool) -> tuple[float, float]:
    """A kept state's probability is to grow by the share gain + tilt * unevenness.

    Returns the probabilities that are passed over, and that are dropped.
    """
    all_passed, dropped = 0.0, 0.0
    for n in range(np.uint64(low), np.uint64(len(levels))):
        passed, kept = levels[n, _PASSED], levels[n, _KEPT]
        if not kept:
            dropped += passed
            continue
        tilt, mean = 0.0, levels[n, _KEPT_1] / kept
        variance = max(levels[n, _KEPT_2] / kept - mean * mean, 0.0)
        if is_tilted and variance > 1e-9 * mean * mean:
            tilt = (levels[n, _PASSED_1] - passed * mean) / (kept * variance)
            tilt = min(max(tilt, 0.0), 0.5 / mean)  # so that no probability turns negative
        all_passed += passed
        levels[n, _GAIN], levels[n, _TILT] = passed / kept - tilt * mean, tilt
    return all_passed, dropped


@inlined
def _has_no_frontier(now: Any, degree: Any, least: float, wanted: Any, counters: Any) -> bool:
    """Where nothing is moved: False if the step must wait for a wanted state."""
    for i in range(np.uint64(len(now))):
        if degree[i] == FRONTIER and now[i] > least:
            degree[i], wanted[counters[WANTED_COUNT]] = WANTED, i
            counters[WANTED_COUNT] += 1
    return bool(counters[WANTED_COUNT] == 0)


@kernel
def take_steps(
    counters: Any,
    cut_off: Any,
    stop: int,
    vectors: Any,
    rows: Any,
    moves: Any,
    states: Any,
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
    returns before that step. `trace[step]` gets the rate of arrivals by their labels, unless it has
    no rows.
    """
    even, odd, mean, end = vectors
    first, degree, stay = rows
    targets, chances, rates, labels = moves
    (level, unevenness), moves_some = states, cuts[0] > 0
    while counters[STEP] < stop:
        step = counters[STEP]
        now, after = (odd, even) if step & 1 else (even, odd)
        to_mean, to_end, weight = poisson[step, 0], poisson[step, 1], poisson[step, 2]
        least, changed, dropped = cuts[2] / weight, 0.0, 0.0
        if moves_some:
            _set_thresholds(now, level, levels, low, cuts, weight)
            if not _sift(now, (level, degree, unevenness), levels, wanted, counters):
                return
            changed, dropped = _share_out(levels, low, cuts[3])
        elif not _has_no_frontier(now, degree, least, wanted, counters):
            return
        for i in range(np.uint64(len(now))):
            mass, n, now[i] = now[i], level[i], 0.0
            if moves_some:
                if degree[i] < 0 or mass <= levels[n, _THRESHOLD]:
                    continue
                gain = mass * (levels[n, _GAIN] + levels[n, _TILT] * unevenness[i])
                mass, changed = mass + gain, changed + abs(gain)
            elif mass <= least:
                dropped += mass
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
        cut_off[MOVED] += weight * changed / 2
        cut_off[DROPPED] += weight * dropped
        counters[STEP] += 1
