"""The search for the fewest servers that meet the targets."""

from collections.abc import Mapping
from math import ceil, floor, inf, sqrt
from typing import NamedTuple

from psa_dist.analysis.sizing.knowledge import trends_with_servers
from psa_dist.analysis.sizing.search import Gap, Range, Search
from psa_dist.analysis.sizing.sizes import Sizes
from psa_dist.analysis.sizing.trials import Judge, Trial
from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Targets
from psa_dist.errors import InputError
from psa_dist.measures.names import family_of, parse
from psa_dist.models.base import Model
from psa_dist.systems.pool import Pool
from psa_dist.text.numbers import tidy

_EASY_LOAD = 0.8
# The marks are this share of their distance from the first size apart, and at least one server.
_SPACING, _SPACING_IF_CLOSED = 1 / 8, 1 / 100


class ServerRange(Range):
    """The sizes that are stable at this arrival rate."""

    direction = -1

    def __init__(self, sizes: Sizes, rate: float, least: int) -> None:
        one, self._sizes = sizes.one._loads(), sizes
        self._offered = rate / one.total_rate()
        unstable = floor(self._offered * (1 + 1e-12) / (one.limit or inf) - sizes.surplus)
        if unstable >= sizes.most:
            raise InputError(
                f"arrival rate {rate:g} needs over max_queues = {sizes.most} servers to be stable: "
                f"{sizes.remedy}raise the service rate"
            )
        self.first = min(max(unstable + 1, len(sizes.own), least), sizes.most)
        self.last, self.marks = sizes.most, []

    def mark(self, spacing: float) -> None:
        marks = [self.first]
        while marks[-1] < self.last:
            marks.append(min(marks[-1] + 1 + int(spacing * (marks[-1] - self.first)), self.last))
        self.marks = marks

    def start(self, is_closed: bool) -> int:
        """Formulas begin near the likely answer, and other methods where a solve is quick."""
        if self._sizes.surplus > 0:  # slow servers do little for the load, and each adds states
            return int(self.first)
        offered = self._offered
        if isinstance(pool := self._sizes.one._description(), Pool):
            offered *= max(pool.arrivals.rates)  # a burst that overloads is slow to solve
        wanted = offered + sqrt(offered) / 4 if is_closed else offered / _EASY_LOAD
        return int(min(max(ceil(wanted - self._sizes.surplus), self.first), self.last))

    def system(self, point: float) -> tuple[Model, float]:
        return self._sizes.model(int(point)), tidy(self._offered / (point + self._sizes.surplus))

    def _inside(self, gap: Gap) -> tuple[float, float]:
        return max(gap.low + 1, self.first), min(gap.high - 1, self.last)

    def has_room(self, gap: Gap, trials: Mapping[float, Trial]) -> bool:
        least, most = self._inside(gap)
        return least <= most

    def split(self, gap: Gap, aim: float | None, trials: Mapping[float, Trial]) -> float:
        least, most = self._inside(gap)
        middle = (least + most + 1) // 2
        # A target turns from missed to met over some multiple of the root of the offered load.
        stride = max(ceil(sqrt(self._offered) / 2), 2 * (max(trials) - min(trials)))
        is_cheap = all(trial.is_cheap for trial in trials.values())
        if gap.high == inf:
            most = min(most, gap.low + stride * (4 if is_cheap and aim is not None else 1))
            middle = most
        elif gap.low == -inf and is_cheap:
            middle = gap.high - stride
        elif gap.low == -inf:
            least = middle  # nearly unstable sizes are the dearest
        return int(min(max(middle if aim is None else round(aim), least), most))


class FewestServers(NamedTuple):
    """The exact answer lies within `bounds`."""

    search: Search
    bounds: tuple[float, float]
    is_decided: bool


def fewest_servers(sizes: Sizes, rate: float, targets: Targets, solver: Solver) -> FewestServers:
    counts, judge = ServerRange(sizes, rate, _most_named(targets, sizes)), Judge(targets, solver)
    trends = trends_with_servers(sizes.largest, targets)
    is_closed = judge.is_closed(sizes.largest)
    if not all(trends.values()):
        counts.mark(_SPACING_IF_CLOSED if is_closed else _SPACING)
    search = Search(counts, trends, judge)
    search.run(counts.start(is_closed))
    best, gaps = search.best, search.open_gaps()
    least = int(max(gaps[-1].low + 1, counts.first)) if gaps else sizes.most + 1
    is_decided = not gaps if best is None else least == best
    return FewestServers(search, (least, inf if best is None else best), is_decided)


def _most_named(targets: Targets, sizes: Sizes) -> int:
    """A target on server 3 needs three servers."""
    names = [parse(name, sizes.most) for name in targets.measures if family_of(name)]
    return max((queue + 1 for name in names if name for queue in name.queues), default=1)
