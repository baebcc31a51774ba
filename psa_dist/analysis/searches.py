"""What a search finds, and that for the highest load, at which targets are taken to get harder."""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import NamedTuple

from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Standing, Targets
from psa_dist.errors import InputError
from psa_dist.methods import stability
from psa_dist.models.base import Model
from psa_dist.results.solution import Solution
from psa_dist.series.driver.request import LEAST_RTOL

_FIRST_SHARE, _LAST_SHARE = 0.5, 0.9999  # of the stability limit
_MOST_LOAD = 64.0  # where there is no such limit
_LIGHT_SHARE = 1e-9
_SCAN, _SHORT_SCAN = 16, 2
_RESOLUTION = 1e-13
_MOST_SECANTS = 14


class Trial(NamedTuple):
    solution: Solution
    load: float
    standing: Standing


class Search(NamedTuple):
    """`best` surely meets the targets. The true answer lies within `bounds`."""

    best: Trial | None
    bounds: tuple[float, float]
    is_decided: bool
    trials: list[Trial]


def highest_load(model: Model, targets: Targets, solver: Solver) -> Search:
    solution, reach = _climb(model, targets, solver)
    found, rtol = _bracket(solution, targets, reach), solver.tolerance.rtol
    if not found.is_decided and solution.converged and not solver.is_late and rtol > 0:
        # A flat measure needs more digits than the load does.
        tighter = {"rtol": max(rtol / 100, LEAST_RTOL)}
        again = solver(model, solution.loads, targets.measures, **tighter)
        found = _bracket(again, targets, reach, rtol) if again.converged else found
    return found


def _last_load(limit: float) -> float:
    return _MOST_LOAD if limit == inf else _LAST_SHARE * limit


def _load_ceiling(model: Model) -> float:
    """The stability limit, unless the model ends sooner, as a slot's probabilities do at 1."""

    parts = model._parts()

    def is_allowed(load: float) -> bool:
        try:
            parts.loads.check(load)
        except InputError:
            return False
        return True

    limit = stability.reach(parts).safe
    highest = _last_load(limit)
    return limit if is_allowed(highest) else _edge(is_allowed, 0.0, highest, _RESOLUTION)[0]


def _climb(model: Model, targets: Targets, solver: Solver) -> tuple[Solution, float]:
    """A solution just past the answer, since heavy loads are dear, and how far to look in it."""
    limit = _load_ceiling(model)
    top = _last_load(limit)
    load = _FIRST_SHARE * (1.0 if limit == inf else limit)
    while True:
        solution = solver(model, load, targets.measures)
        ahead = min(2 * load if limit == inf else limit - (limit - load) / 4, top)
        seems_met = _test(solution, targets, Standing.SEEMS_MET)
        is_past = not (seems_met(load) and seems_met(_LIGHT_SHARE * load))
        if is_past or load == top or solver.is_late:
            return solution, ahead
        if _solves_again(solution) and not seems_met(ahead):
            return solution, ahead
        guess = ahead if seems_met(ahead) else _edge(seems_met, load, ahead, 1e-4)[1]
        load = min(guess + (ahead - load) / 20, ahead)


def _solves_again(solution: Solution) -> bool:
    """Whether each further load costs a solve, for want of a curve or a formula."""
    return solution.run.order is None and not solution._parts.measures.is_closed


def _test(solution: Solution, targets: Targets, least: Standing) -> Callable[[float], bool]:
    return lambda load: targets.standing(solution, load) >= least


def _edge(
    holds: Callable[[float], bool],
    low: float,
    high: float,
    width: float,
    margin: Callable[[float], float] | None = None,
) -> tuple[float, float]:
    """Close loads at which it holds and fails, given that it holds at `low` and fails at `high`.

    With a `margin` that is 0 there, the first steps follow secants, which takes fewer loads.
    """
    tried = [low, high]
    while high - low > width * high:
        middle = (low + high) / 2
        if margin and len(tried) < _MOST_SECANTS and margin(tried[-1]) != margin(tried[-2]):
            before, last = tried[-2:]
            aim = last - margin(last) * (last - before) / (margin(last) - margin(before))
            least = 0.45 * width * high
            if low - least < aim < high + least:
                middle = min(max(aim, low + least), high - least)
        tried.append(middle)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high


def _bracket(
    solution: Solution, targets: Targets, reach: float, rtol: float | None = None
) -> Search:
    """The scan finds the first crossing, should a measure not be monotonic."""
    solved, rtol = solution.loads[0], max(rtol or solution.rtol, 100 * _RESOLUTION)
    steps, width, margin = _SCAN, rtol / 1000, None
    if _solves_again(solution):
        steps, width, margin = _SHORT_SCAN, rtol / 4, partial(targets.margin, solution)
    scan = [_LIGHT_SHARE * solved, *(solved * k / steps for k in range(1, steps + 1)), reach]

    def crossing(least: Standing) -> tuple[float | None, float | None]:
        holds = _test(solution, targets, least)
        first = next((k for k, load in enumerate(scan) if not holds(load)), None)
        if first is None or first == 0:
            return (reach, None) if first is None else (None, scan[0])
        return _edge(holds, scan[first - 1], scan[first], max(width, _RESOLUTION), margin)

    met, missed = crossing(Standing.MET)[0], crossing(Standing.SEEMS_MISSED)[1]
    loads = [load for load in (met, missed) if load is not None] or [scan[0]]
    trials = [Trial(solution, load, targets.standing(solution, load)) for load in loads]
    limit = stability.reach(solution._parts)
    end = _load_ceiling(solution.model) if limit.safe == limit.load else limit.load
    low, high = met or 0.0, end if missed is None else missed
    is_decided = missed == scan[0] or (high < inf and high - low <= 1.001 * rtol * high)
    return Search(None if met is None else trials[0], (low, high), is_decided, trials)
