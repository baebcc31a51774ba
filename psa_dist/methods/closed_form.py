"""A model whose measures are formulas of the load alone. Users know it as a direct method."""

import time
from collections.abc import Sequence
from math import isfinite

from gmpy2 import mpfr

from psa_dist.methods.base import NOTHING, Found, Json, Measures, Method, Sums
from psa_dist.methods.names import DIRECT
from psa_dist.series.acceleration.expansion import Accelerated, precise
from psa_dist.series.acceleration.formula import evaluate, sums_of
from psa_dist.series.acceleration.fraction import Real
from psa_dist.series.driver.evidence import FLOAT_ROUNDING, NEARLY_NO_LOAD, without_load
from psa_dist.series.engine.engine import Engine
from psa_dist.series.measure import ONLY_DIRECT, Measure, Ratio

_SECONDS = 2e-4  # for each result


class ClosedForm(Method):
    name, key, title, is_exact = DIRECT, "closed-form", "closed forms", True

    def objection(self) -> str | None:
        is_closed = self.question.parts.measures.is_closed
        if is_closed and ONLY_DIRECT not in self.question.measures.values():
            return None
        return self.question.parts.declined or "this model has no closed forms"

    def seconds(self, loads: Sequence[float]) -> float:
        return _SECONDS * len(loads) * len(self.question.measures)

    def estimate(
        self, loads: Sequence[float], measures: Measures, engine: Engine | None, deadline: float
    ) -> None:
        for load in loads:
            for name, measure in measures.items():
                if time.monotonic() >= deadline:
                    return
                self.found.setdefault(load, {})[name] = evaluated(measure, load, is_closed=True)

    def record(self) -> Json:
        return {}

    def restore(self, record: Json, sums: Sums) -> None:
        """The model is all that it needs."""


def evaluated(measure: Measure, load: float, is_closed: bool = False) -> Found:
    """NOTHING unless the measure is a formula of the load alone."""
    if measure is ONLY_DIRECT or (not is_closed and sums_of(measure)):
        return NOTHING
    with precise(2):
        found = evaluate(measure, _no_series, mpfr(max(load, NEARLY_NO_LOAD)), None)
    if not isfinite(value := float(found.value)):
        return NOTHING
    value, error = without_load(load, value, found.error + FLOAT_ROUNDING * abs(value))
    return Found(measure.clipped(value) + 0.0, error)


def _no_series(ratio: Ratio, load: Real) -> Accelerated:
    raise AssertionError(f"a closed form reads the sum {ratio.top!r}")
