"""What the series must know of a user's own weights.

A series also converges where a mean is infinite: that of 1.5^n at a single queue is -1 at load 0.8.
And until it has passed a late rule, it must allow for as much as the weight may be there.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf, log, nan
from typing import Any, NamedTuple

import numpy as np

from psa_dist.models.custom.rules import Rules
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.systems.own_weights import DEPTHS, WeightProbe

_FAR = np.concatenate([np.arange(960, 1024), DEPTHS[1024::10]])
_RANDOM_STATES = 2000
_MOST = 1e300  # stands for infinity, which JSON lacks


class WeightFacts(NamedTuple):
    """Plain numbers, since a store keeps them in place of the function."""

    low: float = -_MOST
    high: float = _MOST
    safe_load: float = _MOST  # below it, the probabilities fall faster than the weight grows
    # Totals of customers, each with the logarithm of the weight's size from there to the next.
    sizes: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "WeightFacts":
        return cls(**{**stored, "sizes": tuple(map(tuple, stored.get("sizes", ())))})

    def measure(self, name: str, column: int) -> Measure:
        def formula(at: Point) -> Number:
            mean = at.mean(f"own:{column}")
            outside = max(self.low - mean, mean - self.high)
            if outside > 0 and outside > 2 * at.error(f"own:{column}"):
                return nan
            return mean if at.load < self.safe_load else nan

        why = f"the weight of {name} grows exponentially, so its mean may be infinite at this load"
        return Measure(formula, low=-inf, valid_below=(self.safe_load, why))


def facts_of(rules: Rules, name: str, bounds: tuple[int | None, ...]) -> WeightFacts:
    probe = WeightProbe(rules.own_measures[name].function, rules.phases, bounds)
    _probe_likely_states(probe, rules.phases, bounds)
    low, high = (probe.low, probe.high) if probe.low < probe.high else (-inf, inf)
    safe_load = _safe_load(probe, replace(rules, own_measures={}))
    return WeightFacts(max(low, -_MOST), min(high, _MOST), safe_load, _large_sizes(probe))


def _probe_likely_states(probe: WeightProbe, phases: int, bounds: tuple[int | None, ...]) -> None:
    """The weight's range must cover the states between the rays too."""
    random = np.random.RandomState(0)  # the legacy generator's stream never changes
    means = 10 ** random.uniform(-1, 1.5, (_RANDOM_STATES, 1))
    lengths = random.geometric(1 / (1 + means), (_RANDOM_STATES, len(bounds))) - 1
    lengths = np.minimum(lengths, [bound or 10**9 for bound in bounds])
    with np.errstate(all="ignore"):
        for row, state in enumerate(lengths.tolist()):
            probe.value(tuple(state), (row % phases,) if phases > 1 else ())


def _large_sizes(probe: WeightProbe) -> tuple[tuple[float, float], ...]:
    """Only those above the square of the total, for which the series allows anyway."""
    totals = np.concatenate([len(ray) * DEPTHS for ray in probe.sizes])
    sizes = np.minimum(np.concatenate(list(probe.sizes.values())), _MOST)
    starts = np.unique(np.floor(1.2 ** np.arange(80))) - 1
    largest = np.full(len(starts), -inf)
    np.maximum.at(largest, np.searchsorted(starts, totals, "right") - 1, sizes)
    pairs = zip(starts.tolist(), largest.tolist(), strict=True)
    return tuple((total, size) for total, size in pairs if size > 2 * log(total + 2))


def _safe_load(probe: WeightProbe, rules: Rules) -> float:
    """A long queue's law falls at least by the worst ratio of its rates in and out."""
    growing = {ray: growth for ray in probe.sizes if (growth := probe.growth(ray))}
    if not growing:
        return _MOST
    members = np.array([[j in ray for j in range(rules.queues)] for ray in probe.sizes])
    states = [np.where(row, _FAR[:, None], base) for row in members for base in (0, 1)]
    lengths = np.vstack(states).astype(np.int32)
    tables = [rules.table(lengths, phase) for phase in range(rules.phases)]

    def is_safe(load: float) -> bool:
        worst = np.zeros(rules.queues)
        with np.errstate(all="ignore"):
            for table in tables:
                joining = load * table.arrival_rate + table.transfers().sum(axis=2)
                ratios = joining / (table.departure_rate + table.transfers().sum(axis=1))
                worst = np.fmax(worst, np.fmax.reduce(np.where(lengths > 1, ratios, 0.0)))
            logs = np.log(np.minimum(worst, 1.0))
            return all(growth + logs[list(ray)].sum() < 0 for ray, growth in growing.items())

    low, high = 1e-30, 1e30
    for _ in range(50):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if is_safe(middle) else (low, middle)
    return float(low)
