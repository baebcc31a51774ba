"""The critical load of a custom model in a store of format 2, which lacks it and the rates.

Only the series can show it there: a sentinel's error peaks at that load, and falls behind it.
The constants are empirical.
"""

from math import inf

import numpy as np
from gmpy2 import mpfr

from psa_dist.series.acceleration.expansion import Accelerated, precise
from psa_dist.series.acceleration.formula import evaluate
from psa_dist.series.acceleration.fraction import Real
from psa_dist.series.driver.evidence import Evidence
from psa_dist.series.driver.limit import limit_of
from psa_dist.series.measure import Measure, Ratio

_ODDS = np.exp(np.arange(-6, 6, 0.05))
_SUSPECT, _PROMINENT = 4.0, 100.0  # a peak's height, over the errors behind it
_SAFETY, _NEGLIGIBLE = 10.0, 1e-13


def critical_load_by_errors(evidence: Evidence, rtol: float) -> float:
    series, limit = evidence.main, limit_of(evidence.form)
    loads = 1 / (1 / (_ODDS * limit.unit_load) + 1 / limit.load)

    def spread(ratio: Ratio, load: Real) -> Accelerated:
        return series.accelerate(ratio, load)._replace(rounding=0.0)

    def error(sentinel: Measure, load: float) -> float:
        found = evaluate(sentinel, spread, mpfr(load), None)
        return float(found.error / abs(found.value)) if found.error < inf else inf

    critical = inf
    for sentinel in evidence.sentinels:
        with precise(series.settings.words):
            errors = np.array([error(sentinel, load) for load in loads.tolist()])
        behind = np.minimum.accumulate(errors[::-1])[::-1]
        is_high = (errors > _PROMINENT * behind) | (_SAFETY * errors > rtol)
        is_peak = is_high & (errors > np.maximum(_SUSPECT * behind, _NEGLIGIBLE))
        critical = min([critical, *loads[is_peak].tolist()])
    return critical
