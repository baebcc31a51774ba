"""The search for the highest load that meets the targets."""

from collections.abc import Mapping
from math import inf, isfinite
from typing import NamedTuple

from psa_dist.analysis.sizing.knowledge import trends_with_load
from psa_dist.analysis.sizing.search import Gap, Range, Search
from psa_dist.analysis.sizing.trials import Judge, Trial
from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Standing, Target, Targets
from psa_dist.errors import InputError
from psa_dist.methods import stability
from psa_dist.models.base import Model
from psa_dist.series.driver.request import LEAST_RTOL

_LIGHTEST_SHARE, _LAST_SHARE = 1e-9, 0.9999  # of the stability limit
_MOST_LOAD = 64.0  # where there is no such limit
_RESOLUTION = 1e-13
_LOWER_EDGE_WIDTH = 1e-3
# The marks, as shares of the limit. Closed forms can afford many more.
_FEW_SHARES = [1 / 32, *(k / 8 for k in range(1, 8)), 15 / 16, 31 / 32]
_MANY_SHARES = [
    *(2.0**-k for k in range(20, 6, -1)),
    *(k / 64 for k in range(1, 64)),
    *(1 - 2.0**-k for k in range(7, 14)),
    _LAST_SHARE,
]


class LoadRange(Range):
    """The loads of one model below `limit`. The answer is located to a fraction of `rtol`."""

    def __init__(self, model: Model, limit: float, rtol: float, direction: int = 1) -> None:
        self.model, self.limit, self.rtol, self.direction = model, limit, rtol, direction
        self.first, self.last, self.marks = self.at(_LIGHTEST_SHARE), self.at(_LAST_SHARE), []

    def at(self, share: float) -> float:
        """Without a limit, the middle of the range is load 1, where the servers saturate."""
        return share * self.limit if self.limit < inf else min(share / (1 - share), _MOST_LOAD)

    def system(self, point: float) -> tuple[Model, float]:
        return self.model, point

    def has_room(self, gap: Gap, trials: Mapping[float, Trial]) -> bool:
        if not isfinite(gap.high - gap.low):
            return gap.low < self.last and gap.high > self.first
        return gap.high - gap.low > 2.01 * self._least_step(gap, trials)

    def _least_step(self, gap: Gap, trials: Mapping[float, Trial]) -> float:
        """Where each load costs a solve, the edges of an undecided stretch are found roughly."""
        ends = [trials[end] for end in gap]
        if all(end.is_cheap for end in ends):
            return max(self.rtol / 2000, _RESOLUTION) * gap.high
        step = self.rtol / 8 * gap.high
        for end in (end for end in ends if not end.standing.is_decided):
            blur = min(end.relative_error, 0.1) * end.load
            near = [x for x in trials if abs(x - end.load) < 8 * blur]
            stretch = [x for x in near if not trials[x].standing.is_decided] or [0.0]
            step = max(step, blur / 4, (max(stretch) - min(stretch)) / 2)
        return step

    def split(self, gap: Gap, aim: float | None, trials: Mapping[float, Trial]) -> float:
        low, high = gap
        if low == -inf:
            return self.first
        if high == inf:
            most = min((low + self.limit) / 2 if self.limit < inf else 2 * low, self.last)
            return most if aim is None else min(aim + (most - low) / 20, most)
        step = self._least_step(gap, trials)
        for end, way in ((low, 1), (high, -1)):
            if not trials[end].is_cheap and not trials[end].standing.is_decided:
                aim = end + way * min(2 * step, (high - low) / 2)
        return (low + high) / 2 if aim is None else min(max(aim, low + step), high - step)


class HighestLoad(NamedTuple):
    """The exact answer lies within `bounds`. `lower` is where a lower load was seen to miss."""

    search: Search
    bounds: tuple[float, float]
    is_decided: bool
    lower: Gap | None  # its low end misses the targets, and its high end meets them


def highest_load(model: Model, targets: Targets, solver: Solver) -> HighestLoad:
    rtol = max(solver.tolerance.rtol, 100 * _RESOLUTION)
    limit, end = _limits(model)
    loads, trends = LoadRange(model, limit, rtol), trends_with_load(model, targets)
    judge = Judge(targets, solver, loads.last)
    shares = _MANY_SHARES if judge.is_closed(model) else _FEW_SHARES
    loads.marks = sorted({loads.first, *map(loads.at, shares)})
    search = Search(loads, trends, judge)

    def outcome() -> tuple[tuple[float, float], bool]:
        if not (gaps := search.open_gaps()):
            return (0.0, loads.first), True
        low, high = search.best or 0.0, min(gaps[-1].high, end)
        return (low, high), high < inf and high - low <= 1.001 * rtol * high

    search.run(loads.at(0.5) if limit < inf else 0.5)
    undecided = [x for x, trial in search.trials.items() if not trial.standing.is_decided]
    is_sharp = all(search.trials[x].is_converged for x in undecided)
    if undecided and is_sharp and not outcome()[1] and not solver.is_late and judge.finest > 0:
        # A flat measure needs more digits than the load does.
        judge.finest = max(judge.finest / 100, LEAST_RTOL)
        for load in undecided[1:]:
            del search.trials[load]
        search.run(undecided[0])
    return HighestLoad(search, *outcome(), _lower_miss(search, loads, trends, judge))


def _lower_miss(
    search: Search, loads: LoadRange, trends: Mapping[Target, int], judge: Judge
) -> Gap | None:
    """Looks below the answer, unless every target is known to get harder with the load."""
    if (best := search.best) is None or min(trends.values()) > 0:
        return None
    marks = [loads.first] if all(trends.values()) else loads.marks_in(Gap(0.0, best))
    for load in marks:
        if load not in search.trials and not search.look(load):
            break
    standings = {x: trial.standing for x, trial in search.trials.items() if x <= best}
    if not (missed := [x for x in standings if standings[x] == Standing.MISSED]):
        return None
    low = max(missed)
    high = min(x for x in standings if x > low and standings[x] == Standing.MET)
    between = LoadRange(loads.model, loads.limit, 8 * _LOWER_EDGE_WIDTH, -1)
    edge = Search(between, dict.fromkeys(trends, -1), judge)
    edge.trials = {x: search.trials[x] for x in (low, high)}
    edge.run()
    found = Gap(edge.open_gaps()[-1].low, edge.best or high)
    search.trials |= {x: edge.trials[x] for x in found}
    return found


def _limits(model: Model) -> tuple[float, float]:
    """The load that the search stays below, and the most that the exact answer can be.

    They are the stability limit, unless that is only estimated, or the model ends sooner, as a
    slot's probabilities do at 1.
    """
    parts = model._parts()

    def is_allowed(load: float) -> bool:
        try:
            parts.loads.check(load)
        except InputError:
            return False
        return True

    reach = stability.reach(parts)
    limit, high = reach.safe, _MOST_LOAD if reach.safe == inf else _LAST_SHARE * reach.safe
    if not is_allowed(high):
        limit = 0.0
        while high - limit > _RESOLUTION * high:
            middle = (limit + high) / 2
            limit, high = (middle, high) if is_allowed(middle) else (limit, middle)
    return limit, limit if reach.safe == reach.load else reach.load
