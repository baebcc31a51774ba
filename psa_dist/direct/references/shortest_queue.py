"""Join the shortest queue: equal or unequal servers, with or without a total capacity."""

from collections.abc import Callable, Iterator, Sequence
from math import comb, inf, prod

import numpy as np

from psa_dist.direct.law import CountLaw, DelayLaw
from psa_dist.direct.measures import Measures, Table, delay_measures, length_measures, quotient
from psa_dist.direct.refine import Stage, too_large, too_many_queues
from psa_dist.direct.shortest.boundary_flux import (
    BoundaryFlux,
    Rarity,
    error_per_flux,
    rarity,
    weight_in_variance,
)
from psa_dist.direct.shortest.distribution import Distribution
from psa_dist.direct.shortest.levels import Levels
from psa_dist.direct.shortest.shape_counts import (
    FITTED_SHAPES,
    NUMBA_SECONDS,
    labellings,
    shapes_within,
    solve_seconds,
    unlabelled_shapes,
)
from psa_dist.direct.shortest.shapes import ServerClasses, grow
from psa_dist.direct.shortest.system import ShortestQueueSystem
from psa_dist.direct.work import work_measures
from psa_dist.errors import InputError
from psa_dist.systems.pool import Pool

_MAX_QUEUES = 500
_MAX_LEVELS = 20_000
_USUAL_DEPTH = 6
_NO_CAP = 30_000
_CELLS_PER_STATE = 40  # Bounds the tables with a column for each queue or each level.


class ShortestQueueReference:
    """Solves the chain on ever larger sets of shapes. `max_states` limits one level's states."""

    def __init__(self, pool: Pool, load: float, max_states: int) -> None:
        queues, capacity = pool.count, pool.capacity
        if queues > _MAX_QUEUES:
            raise too_many_queues(queues, _MAX_QUEUES)
        if capacity is not None and capacity > _MAX_LEVELS * queues:
            raise InputError(f"capacity={capacity} is too large to solve directly; leave it out")
        self.rates, weights = pool.each("rate"), pool.each("weight")
        self.classes = pool.members()
        self.order = np.concatenate(self.classes)
        ends = np.isin(self.order, [members[-1] for members in self.classes])
        shares = self.rates[self.order] / self.rates.sum()
        self.system = ShortestQueueSystem(
            ends, shares, weights[self.order], load, capacity, pool.arrivals, pool.speed
        )
        self.max_states = max_states
        self.room = min(max_states, _CELLS_PER_STATE * max_states // queues)

    def stages(
        self, tolerance: float, names: Sequence[str] | None, allowed: Callable[[float], float]
    ) -> Iterator[Stage]:
        """Ever larger sets, which favour the levels that the named measures depend on."""
        shapes, threshold, guess = self.within(2), 1.0, None
        while True:
            levels = Levels(self.system, shapes, tolerance, guess)
            joint = self.joint(levels)
            stage = self._stage(levels, joint)
            asked = stage.measures.estimated(names)
            rarities = {name: rarity(name, stage.measures.value(name)) for name in asked}
            stage.own_fluxes = {name: levels.fluxes.of(p) for name, p in rarities.items()}
            stage.least_errors = dict(self._least_errors(stage, levels.fluxes, joint, rarities))
            yield stage
            del stage, joint
            rarest = levels.fluxes.steering(rarities.values(), allowed)
            shapes, threshold = self.widen(levels, rarest, threshold, (30.0, 5.0))
            if len(shapes) <= len(levels.shapes):
                return
            guess = levels.guess_for(shapes)
            del levels

    def _least_errors(
        self, stage: Stage, fluxes: BoundaryFlux, joint: Distribution, rarities: dict[str, Rarity]
    ) -> Iterator[tuple[str, float]]:
        """For the measures whose errors do not shrink with their values.

        One state may lie off the likely ways through both its level and its total.
        """

        def of_wait() -> float:
            mean, sd = map(stage.measures.value, ("mean_wait", "sd_wait"))
            return sd * weight_in_variance(mean, sd, self.rates.min())

        table: Table = {
            "p_state:n1,n2,...": joint.ceiling,
            "correlation:i,j": lambda i, j: i != j,
            "sd_wait": of_wait,
        }
        sizes = Measures(self.classes, table)
        for name, p in rarities.items():
            if sizes.has(name):
                yield name, stage.error_per_flux * fluxes.total(Rarity(p.level)) * sizes.value(name)

    def widen(
        self, levels: Levels, rarest: Rarity, threshold: float, factors: Sequence[float]
    ) -> tuple[np.ndarray, float]:
        """More shapes if any fit, and their least inflow, lower by the first factor that fits."""
        shapes, importance = levels.shapes, levels.importance(rarest)
        threshold = min(threshold, levels.fluxes.total(rarest))
        while len(shapes) == len(levels.shapes) and threshold > 1e-200:
            for factor in factors:
                grown = self._grow(shapes, importance, threshold / factor, _NO_CAP)
                if len(grown):
                    break
            shapes, threshold = grown, threshold / factor
        return shapes, threshold

    def forecast(self, rtol: float) -> float:
        """Seconds, or inf if the shapes are not expected to fit."""
        system, queues, sizes = self.system, len(self.order), [*map(len, self.classes)]
        shapes = unlabelled_shapes(self.rates.tolist(), system.decay, rtol) * labellings(
            sizes, rtol
        )
        shapes *= max(shapes / FITTED_SHAPES, 1.0) ** 0.25
        shapes = min(shapes, shapes_within(sizes, system.capacity))
        if shapes > self.room:
            return inf
        if (states := len(system.arriving)) == 1:
            return solve_seconds(queues, shapes, system.capacity)
        # Under bursts every set is iterated, on more levels, and with a step for each total.
        levels = system.top(_USUAL_DEPTH)
        if shapes * states * levels > _CELLS_PER_STATE * self.max_states:
            return inf
        return NUMBA_SECONDS + levels * states * (2e-3 * queues + 1e-5 * shapes)

    def capped(self, cap: int, tolerance: float) -> Stage:
        levels = Levels(self.system, self.within(cap, exactly=True), tolerance)
        return self._stage(levels, self.joint(levels))

    def within(self, cap: int, exactly: bool = False) -> np.ndarray:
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
        servers = ServerClasses(system.ends, system.rates / (1 + system.load), system.weights)
        grown = grow(shapes, importance, servers, threshold, cap, self.room)
        cells = len(grown) * len(system.arriving) * system.top(int(grown.max(initial=0)))
        if cells > _CELLS_PER_STATE * self.max_states:
            return grown[:0]
        if len(system.arriving) > 1 and system.top(0) > _MAX_LEVELS:
            return grown[:0]
        if len(grown) == len(shapes):
            return shapes
        return grown[np.lexsort((*grown.T[::-1], grown.sum(axis=1)))]

    def joint(self, levels: Levels) -> Distribution:
        offsets = -levels.shapes[:, np.argsort(self.order)]
        return Distribution(offsets, levels.mass, self.classes, *self.system.tail)

    def measures(self, levels: Levels, joint: Distribution) -> Measures:
        laws = [joint.length(members[0]) for members in self.classes]
        table = length_measures(joint) | customer_measures(laws, self.classes, self.rates)
        table |= work_measures(joint, self.rates) | _waste_measures(levels)
        if (capacity := self.system.capacity) is not None:
            table["p_blocked"] = lambda: (
                joint.total.at(capacity) if levels.blocked is None else levels.blocked
            )
        zeros = ["p_abandon", *["p_blocked"] * (capacity is None)]
        return Measures(self.classes, table, zeros=zeros)

    def _stage(self, levels: Levels, joint: Distribution) -> Stage:
        # The rounding of the load, and of the rates' sum, grows towards saturation.
        noise = levels.noise + 2e-16 * joint.total.mean
        per_flux = error_per_flux(self.rates)
        return Stage(self.measures(levels, joint), levels.fluxes.total(), noise, per_flux)


def customer_measures(
    laws: Sequence[CountLaw], classes: Sequence[np.ndarray], rates: np.ndarray
) -> Table:
    """From each class's law of the length: a queue is joined at `n` as often as left at `n + 1`."""
    busy = np.empty(len(rates))
    for law, members in zip(laws, classes, strict=True):
        busy[members] = law.head[1:].sum() + law.tail[1:].sum()
    throughput = busy @ rates
    ahead = [
        (rate, law.less_one(len(members) * rate / throughput))
        for law, members in zip(laws, classes, strict=True)
        for rate in [rates[members[0]]]
    ]
    service = DelayLaw(
        [(rate, CountLaw(np.array([law.mass]), np.zeros(1))) for rate, law in ahead], 1
    )
    class_of = {int(j): c for c, members in enumerate(classes) for j in members}

    def wait_at(j: int) -> float:
        rate, law = ahead[class_of[j]]
        return quotient(law.mean, law.mass * rate)

    return {
        "p_no_wait": lambda: sum(law.at(0) for _, law in ahead),
        **delay_measures("wait", lambda: DelayLaw(ahead)),
        **delay_measures("sojourn", lambda: DelayLaw(ahead, 1)),
        **delay_measures("service", lambda: service),
        "mean_wait:j": wait_at,
        "mean_sojourn:j": lambda j: wait_at(j) + 1 / rates[j],
        "p_join:j": lambda j: float(busy[j] * rates[j] / throughput),
        "utilization:j": lambda j: float(busy[j]),
    }


def _waste_measures(levels: Levels) -> Table:
    """Servers are idle only on the level that equals a shape's depth."""
    rows = np.flatnonzero(levels.depth < levels.mass.shape[1])
    shapes, depth = levels.shapes[rows], levels.depth[rows].astype(int)
    queues, mass = shapes.shape[1], levels.mass[rows, depth]
    customers = queues * depth - levels.deficit[rows]
    wasted = (shapes == depth[:, None]).sum(axis=1) - np.maximum(0, queues - customers)
    mean, chance = float((mass * wasted).sum()), float(mass[wasted > 0].sum())
    return {"mean_wasted_servers": lambda: mean, "p_wasted_server": lambda: chance}
