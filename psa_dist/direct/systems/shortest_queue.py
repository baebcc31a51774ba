"""Join the shortest queue: equal or unequal servers, with or without a total capacity."""

from collections.abc import Iterator, Sequence
from math import ceil, comb, exp, inf, lgamma, log, log10, prod

import numpy as np

from psa_dist.direct.distribution import Distribution
from psa_dist.direct.fields import Spec, count_queues, group_queues, numbers, service_rates
from psa_dist.direct.law import Delay, Law
from psa_dist.direct.levels import Levels, System
from psa_dist.direct.measures import Measures, Table, delay_measures, length_measures
from psa_dist.direct.refine import Stage, too_large, too_many_queues
from psa_dist.direct.shapes import Servers, grow
from psa_dist.direct.work import work_measures
from psa_dist.errors import InputError

_MAX_QUEUES = 500
_MAX_LEVELS = 20_000
_NO_CAP = 30_000
_ERROR_PER_LEAK = 12.0  # Empirical: what relative errors typically stay below.
_RARE_MARGIN = 10.0  # Empirical: a rare event's probability is more sensitive.
_LOW_IN_OVERLOAD = ("p_empty", "p_no_wait", "p_customers", "p_queue_length", "p_state")
_CELLS_PER_STATE = 40  # Bounds the tables with a column for each queue or each level.


class ShortestQueue:
    """Solves the chain on ever larger sets of shapes. `max_states` limits one level's states."""

    def __init__(self, spec: Spec, load: float, max_states: int) -> None:
        queues, capacity = count_queues(spec), spec.get("capacity")
        if queues > _MAX_QUEUES:
            raise too_many_queues(queues, _MAX_QUEUES)
        if capacity is not None and capacity > _MAX_LEVELS * queues:
            raise InputError(f"capacity={capacity} is too large to solve directly; leave it out")
        self.rates, weights = service_rates(spec), numbers(spec, "weights")
        self.classes = group_queues(self.rates, weights)
        self.order = np.concatenate(self.classes)
        ends = np.isin(self.order, [members[-1] for members in self.classes])
        shares = self.rates[self.order] / self.rates.sum()
        self.system = System(ends, shares, weights[self.order], load, capacity)
        self.max_states = max_states
        self.room = min(max_states, _CELLS_PER_STATE * max_states // queues)

    def stages(self, tolerance: float, names: Sequence[str] | None) -> Iterator[Stage]:
        """Ever larger sets, which favour the levels that the named measures depend on."""
        shapes, threshold = self._within(2), 1.0
        while True:
            levels = Levels(self.system, shapes, tolerance)
            stage = self._stage(levels)
            asked = names or stage.measures.defaults()
            rarities = {name: _rarity(stage.measures, name) for name in asked}
            stage.own_leaks = {
                name: _RARE_MARGIN * levels.leak(p) for name, p in rarities.items() if p < 1
            }
            if self.system.load > 1:
                low = [name for name in asked if name.startswith(_LOW_IN_OVERLOAD)]
                stage.own_leaks |= dict.fromkeys(low, _RARE_MARGIN * levels.leak_per_fall)
            yield stage
            rarest = min(rarities.values(), default=1.0)
            importance, leak = levels.importance(rarest), levels.leak(rarest)
            del levels, stage
            size, threshold = len(shapes), min(threshold, leak)
            while len(shapes) == size and threshold > 1e-200:
                for factor in (30.0, 5.0):
                    grown = self._grow(shapes, importance, threshold / factor, _NO_CAP)
                    if len(grown):
                        break
                shapes, threshold = grown, threshold / factor
            if len(shapes) <= size:
                return

    def forecast(self, rtol: float) -> float:
        """Seconds. The shapes are counted as if within some cap, which need not be whole."""
        queues, load = len(self.order), min(self.system.load, 1.0)
        digits = -log10(min(max(rtol, 1e-14), 0.1))
        unequal = log(self.rates.max() / self.rates.min())
        cap = 1 + (digits + 2) * (0.6 + 0.5 * load) * (2 / max(queues, 2)) ** 0.45 * (
            1 + unequal / 4
        )
        cap = min(cap, self.system.capacity or inf)
        size = sum(
            lgamma(len(members) + cap + 1) - lgamma(len(members) + 1) - lgamma(cap + 1)
            for members in self.classes
        )
        shapes = exp(min(size, 100.0)) * queues / (queues + cap)
        if shapes > self.room:
            return inf
        return 0.01 + self.system.top(ceil(cap)) * (1e-3 + 1e-5 * shapes)

    def capped(self, cap: int, tolerance: float) -> Stage:
        return self._stage(Levels(self.system, self._within(cap, exactly=True), tolerance))

    def _within(self, cap: int, exactly: bool = False) -> np.ndarray:
        """All shapes with a spread of at most `cap`, or of 1 if those would be many."""

        def count(spread: int) -> int:
            return prod(comb(len(members) + spread, spread) for members in self.classes)

        if not exactly and count(cap) > self.room // 100:
            cap = 1
        if count(cap) - count(cap - 1) <= self.room:
            level = np.zeros((1, len(self.order)), np.int16)
            shapes = self._grow(level, np.zeros((1, 2)), 0.0, cap)
            if len(shapes):
                return shapes
        raise too_large(self.max_states)

    def _grow(
        self, shapes: np.ndarray, importance: np.ndarray, threshold: float, cap: int
    ) -> np.ndarray:
        """The larger set in order of total deficit, or no rows if it does not fit."""
        system = self.system
        servers = Servers(system.ends, system.rates / (1 + system.load), system.weights)
        grown = grow(shapes, importance, servers, threshold, cap, self.room)
        cells = len(grown) * system.top(int(grown.max(initial=0)))
        if cells > _CELLS_PER_STATE * self.max_states:
            return grown[:0]
        if len(grown) == len(shapes):
            return shapes
        return grown[np.lexsort((*grown.T[::-1], grown.sum(axis=1)))]

    def _stage(self, levels: Levels) -> Stage:
        offsets = -levels.shapes[:, np.argsort(self.order)]
        joint = Distribution(offsets, levels.mass, self.classes, *self.system.tail)
        table = length_measures(joint) | self._customer_measures(joint)
        table |= work_measures(joint, self.rates) | _waste_measures(levels)
        if (capacity := self.system.capacity) is not None:
            table["p_blocked"] = lambda: joint.total.at(capacity)
        # The rounding of the load, and of the rates' sum, grows towards saturation.
        noise = levels.noise + 2e-16 * joint.total.mean
        return Stage(Measures(self.classes, table), levels.leak(), noise, _ERROR_PER_LEAK)

    def _customer_measures(self, joint: Distribution) -> Table:
        """A queue is joined at length `n` as often as it is left at length `n + 1`."""
        busy = np.array([joint.length(j).at_least(2)[1] for j in range(joint.queues)])
        throughput = busy @ self.rates
        ahead = [
            (rate, joint.length(members[0]).less_one(len(members) * rate / throughput))
            for members in self.classes
            for rate in [self.rates[members[0]]]
        ]
        service = Delay([(rate, Law(np.array([law.mass]), np.zeros(1))) for rate, law in ahead], 1)
        return {
            "p_no_wait": lambda: sum(law.at(0) for _, law in ahead),
            **delay_measures("wait", Delay(ahead)),
            **delay_measures("sojourn", Delay(ahead, 1)),
            **delay_measures("service", service),
            "p_join:j": lambda j: busy[j] * self.rates[j] / throughput,
            "utilization:j": lambda j: busy[j],
        }


def _rarity(measures: Measures, name: str) -> float:
    """The probability of the event that a measure is about, where that may be far out."""
    family, _, argument = name.partition(":")
    if family.endswith("_quantile") and measures.value(name):
        return 1 - float(argument)
    if family == "p_blocked" or (family.startswith("p_") and argument):
        return measures.value(name) or 1.0
    return 1.0


def _waste_measures(levels: Levels) -> Table:
    """Servers are idle only on the level that equals a shape's depth."""
    rows = np.flatnonzero(levels.depth < levels.mass.shape[1])
    shapes, depth = levels.shapes[rows], levels.depth[rows].astype(int)
    queues, mass = shapes.shape[1], levels.mass[rows, depth]
    customers = queues * depth - levels.deficit[rows]
    wasted = (shapes == depth[:, None]).sum(axis=1) - np.maximum(0, queues - customers)
    mean, chance = float((mass * wasted).sum()), float(mass[wasted > 0].sum())
    return {"mean_wasted_servers": lambda: mean, "p_wasted_server": lambda: chance}
