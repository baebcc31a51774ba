"""Judges the targets for one model at one load, with no more digits than that takes."""

import time
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Standing, Target, Targets
from psa_dist.errors import InputError
from psa_dist.methods.names import DIRECT, SIMULATION
from psa_dist.models.base import Model
from psa_dist.results.solution import Solution
from psa_dist.results.values import Estimate
from psa_dist.runtime.progress import watcher_of
from psa_dist.series.driver.request import LEAST_RTOL
from psa_dist.series.measure import ONLY_DIRECT
from psa_dist.simulation.refining import refining
from psa_dist.systems.pool import Pool

_ROUGH = 0.05  # the rtol at which most points of a range are already decided
_FIRST_SIMULATED = 0.25  # the rtol of a first simulation, which decides the points that are far off
_FURTHER_SIMULATED = 4  # solves that usually follow a simulation, for the progress bar
_LOOK_SECONDS = 10.0  # the least time for looking over the range, unless `max_time` is given
_AHEAD = 0.02  # a curve is solved this share of the way to the top, to serve nearby loads too


class Trial(NamedTuple):
    """An estimate counts as converged if it meets `rtol`, which may be looser than the user's."""

    model: Model
    load: float
    rtol: float
    estimates: Mapping[str, Estimate]
    standings: Mapping[Target, Standing]
    methods: Mapping[str, str]  # that gave each measure
    is_cheap: bool = True  # a formula or a curve gave it, so a nearby load costs next to nothing

    @property
    def simulated(self) -> frozenset[str]:
        return frozenset(name for name, method in self.methods.items() if method == SIMULATION)

    @property
    def standing(self) -> Standing:
        return min(self.standings.values())

    @property
    def is_converged(self) -> bool:
        return all(each.converged for each in self.estimates.values())

    @property
    def relative_error(self) -> float:
        """The greatest among the targets that are undecided, as a share of value or bound."""
        shares = [0.0]
        for target, standing in self.standings.items():
            value, error, _ = self.estimates[target.measure]
            if not standing.is_decided:
                scale = max(abs(target.bound), abs(value))
                shares.append(error / scale if scale > 0 and error < inf else inf)
        return max(shares)

    def slack(self, target: Target) -> float:
        return target.slack(self.estimates[target.measure].value)

    @property
    def margin(self) -> float:
        return min(each.margin(self.estimates[each.measure].value) for each in self.standings)


class Judge:
    """Makes the trials of one search. `top` is the highest load, if only the load varies."""

    def __init__(self, targets: Targets, solver: Solver, top: float | None = None) -> None:
        self.targets, self.solver, self._top = targets, solver, top
        self.finest = solver.tolerance.rtol
        self._curves: list[Solution] = []
        self._searched = self._looked = 0.0  # seconds
        self._takes_formulas = solver.takes_formulas  # or else once a solve has seen the options

    def is_closed(self, model: Model) -> bool:
        """Whether closed forms give all of the targets' measures."""
        catalogue = model._parts().measures
        if self.solver.options.get("method") == SIMULATION or not catalogue.is_closed:
            return False
        return all(catalogue[name] is not ONLY_DIRECT for name in self.targets.measures)

    def trial(self, model: Model, load: float) -> Trial:
        started = time.monotonic()
        found = self._refined(model, load, self.solver, is_rough=bool(self._curves))
        self._searched += 0.0 if found.simulated else time.monotonic() - started
        return found

    def look(self, model: Model, load: float) -> Trial | None:
        """A trial where nothing suggests that the answer lies. None if it is too dear to decide.

        Without `max_time`, all looks together may take as long as the rest of the search did.
        Its simulations do not count, or the user would wait twice as long for a few more samples.
        """
        started, solver = time.monotonic(), self.solver
        if solver.seconds_left == inf and not self.is_closed(model):
            solver = solver.within(max(_LOOK_SECONDS, self._searched) - self._looked)
        try:
            found = None if solver.is_late else self._refined(model, load, solver, is_rough=True)
        except InputError:  # such as a system that is too large for the memory
            found = None
        self._looked += time.monotonic() - started
        if found is None or found.standing.is_decided or found.is_converged:
            return found
        return found if found.standing == Standing.SEEMS_MET else None

    def _refined(self, model: Model, load: float, solver: Solver, is_rough: bool) -> Trial:
        if self._takes_formulas and (found := self._by_formulas(model, load)):
            return found
        is_simulated = self._may_be_simulated(model)
        rtol = max(self.finest, _FIRST_SIMULATED if is_simulated else _ROUGH * is_rough)
        with refining():
            found = self._solved(model, load, rtol, solver)
            if found.simulated:  # a point that is too close to tell must leave time for the others
                solver = solver.within(solver.seconds_left / 2)
            while found.is_converged and rtol > self.finest:
                if found.standing.is_decided or solver.is_late:
                    break
                rtol = self._tighter(found) if is_simulated or found.simulated else self.finest
                found = self._solved(model, load, rtol, solver)
        return found

    def _tighter(self, found: Trial) -> float:
        """A further digit of a simulation costs 100 times as much, so go only as far as needed.

        One that has begun loses nothing by a stop. It takes short steps, since the distance to the
        bound is itself uncertain.
        """
        distance = min(found.rtol, self.targets.distance(found.estimates))
        if found.simulated:
            needed = max(0.9 * distance, 0.7 * min(found.rtol, found.relative_error))
        else:
            needed = max(distance / 2, found.rtol / 8)
        return needed if needed > max(self.finest, LEAST_RTOL) else self.finest

    def _may_be_simulated(self, model: Model) -> bool:
        if self.solver.options.get("method") == SIMULATION:
            return True
        pool = model._description()
        is_plain = not isinstance(pool, Pool) or (pool.is_exponential and not pool.has_bursts)
        return (model.kind == "load-balancer" or not is_plain) and not self.is_closed(model)

    def _by_formulas(self, model: Model, load: float) -> Trial | None:
        estimates = self.solver.by_formulas(model._parts().measures, self.targets.measures, load)
        if estimates is None:
            return None
        found = dict(zip(self.targets.measures, estimates, strict=True))
        standings = self.targets.standings(found)
        return Trial(model, load, self.finest, found, standings, dict.fromkeys(found, DIRECT))

    def _solved(self, model: Model, load: float, rtol: float, solver: Solver) -> Trial:
        """A series that was solved for another load serves, unless a new solve would do better."""
        for curve in reversed(self._curves):
            found = self._read(solver.bounded(curve), load, rtol)
            if found.is_converged or (curve.rtol <= rtol and load <= curve.loads[0]):
                return found
        ahead = _AHEAD * min(self._top - load, load) if self._curves and self._top else 0.0
        solution = solver(model, load + ahead, self.targets.measures, rtol=rtol)
        self._takes_formulas |= self.is_closed(model)
        is_curve = self._top is not None and solution.run.order is not None
        if is_curve and (solver is self.solver or solution.converged):
            self._curves.append(solution)
        if (found := self._read(solution, load, rtol)).simulated and not self._looked:
            watcher_of(solver.options.get("progress")).expect(_FURTHER_SIMULATED)
        return found

    def _read(self, solution: Solution, load: float, rtol: float) -> Trial:
        estimates = {}
        for name in self.targets.measures:
            value, error, _ = solution._estimate(load, name)
            estimates[name] = Estimate(value, error, error <= solution.atol + rtol * abs(value))
        methods = {name: solution._method(load, name) for name in estimates}
        is_curve = solution.run.order is not None and SIMULATION not in methods.values()
        is_cheap = self._takes_formulas or is_curve
        standings = self.targets.standings(estimates)
        return Trial(solution.model, load, rtol, estimates, standings, methods, is_cheap)
