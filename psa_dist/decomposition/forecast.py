"""What the decomposition of one load will take, from the design alone."""

from math import inf, log10
from typing import NamedTuple

import numpy as np

from psa_dist.decomposition.design import cost, design
from psa_dist.decomposition.fleet import UnequalFleet
from psa_dist.decomposition.schedule import JOB_SHAPES
from psa_dist.decomposition.small import FEW_SHAPES, MOST_SHAPES
from psa_dist.direct.shortest.shape_counts import labellings, unlabelled_shapes

# Empirical: benchmarks/fleet_calibration.py sets the forecast beside the time taken.
_SHAPE_SECONDS = 2e-5
_GROWTH, _FALL = 2.3, 8.0  # From one truncation to the next: of the shapes, and of the change.
_FIRST_SHAPES = 400
_PEAK = 4.0  # The largest job over the one foreseen: the last round may overshoot.


class Forecast(NamedTuple):
    seconds: float  # On one core, or inf if the tolerance seems out of reach.
    jobs: int
    shapes: float  # Of the largest job.


def forecast(fleet: UnequalFleet, load: float, rtol: float) -> Forecast:
    classes, rtol = fleet.classes, min(max(rtol, 1e-14), 0.1)
    size = unlabelled_shapes(np.repeat(*classes).tolist(), load, rtol)
    size *= max(1e-4 / rtol, 1.0) ** 0.25  # Unequal servers need more for each further digit.
    shape_seconds = _SHAPE_SECONDS * max(1.0, (fleet.capacity or 0) / classes.queues / 8)
    if fleet.is_small:
        size *= labellings(classes.sizes, rtol)
        size = fleet.most_shapes if fleet.most_shapes <= max(size, FEW_SHAPES) else size
        seconds = 2 * size * shape_seconds if size < MOST_SHAPES else inf
        return Forecast(seconds, 3 + round(-log10(rtol)), size)
    small, remainders = design(classes)
    costs, change = [cost(each) for each in small], 3 * rtol
    shapes = largest = 0.0
    jobs, depth = 1, 0
    while True:
        is_first = depth >= 2 and size < _GROWTH * _FIRST_SHAPES
        enough = np.flatnonzero(np.array(remainders) * (1.0 if is_first else change) <= rtol / 30)
        if not len(enough) and is_first:
            return Forecast(inf, jobs, largest)
        count = max(enough[0] + 1, 2) if len(enough) else len(small)
        dealt = size * np.array(costs[:count]) ** 0.75
        shapes, largest = shapes + (dealt + JOB_SHAPES).sum(), max(largest, dealt.max())
        jobs, depth = jobs + int(count), depth + 1
        if is_first:
            break
        size, change = size / _GROWTH, min(change * _FALL, 1.0)
    peak = min(_PEAK * largest, MOST_SHAPES)
    return Forecast(float(shapes * shape_seconds) if largest < MOST_SHAPES else inf, jobs, peak)
