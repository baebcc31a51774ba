"""Runs the chain with finer and finer cuts, until every figure's error is small enough.

Each run counts the probability that it cuts off, and that times the largest weight bounds a
figure's error. Small chains stop there. For a pool of many queues the bound is far too wide,
because probability that is moved within a level soon behaves like the rest. So a pool's error is
also estimated, from the differences between its last three runs.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil, floor, inf, log, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psa_dist.analysis.timelines.figures import Figures, Report, Shortfall, Workers
from psa_dist.analysis.timelines.measures import follows_the_total
from psa_dist.analysis.timelines.schedule import PERIODIC, Schedule
from psa_dist.analysis.timelines.walk import TimelineBudget, TooSlow, Walk
from psa_dist.direct.transient.evolution import Cuts, RegionTooLarge
from psa_dist.direct.transient.region import Array
from psa_dist.measures.names import gives_a_time
from psa_dist.methods.names import DIRECT
from psa_dist.runtime.clusters.base import OutOfTime
from psa_dist.runtime.jobs import Failed, Job, Unfinished
from psa_dist.series.driver.request import Tolerance

_FIRST_DIGITS, _FIRST_POOL_DIGITS = 10, 4  # a run's share is 10 to the power of minus so many
_MOST_MORE_DIGITS, _MOST_MORE_POOL_DIGITS = 4, 2  # in one round, since forecasts are rough
_GAIN, _DEARER = 4.0, 2.2  # for each digit, the error falls and the work rises by about so much
_SAFETY = 3.0  # times the error that a run would have if errors were proportional to what is moved
_NEARBY = 3  # intervals on each side, whose differences also count for an interval's error
_AHEAD_SERVICES = 10.0  # for which a run's cuts look ahead to small figures
_MEMORY_SERVICES = 30.0  # after which a pool has forgotten how its customers were spread
_MOST_ROUNDS = 10
# Where a simulation could answer: about ten minutes for a day, and a part for the first run.
_MOST_DAY_WORK, _DAY_INTERVALS, _FIRST_PART = 4e10, 48, 0.03
_SECONDS_PER_WORK = 1.5e-8
_SLIGHT_WORK = 2e7  # a small chain gets the digits that this much gives, whatever the tolerance

Json = dict[str, Any]


class _Run(NamedTuple):
    """By interval and measure. Intervals that the run did not reach are NaN."""

    values: Array
    floors: Array
    bounds: Array
    moved: Array  # in each interval. The first one's includes what came before it
    work: float
    digits: int


def first_cuts(schedule: Schedule, tolerance: Tolerance) -> Cuts:
    least = min(max(1e-7 * tolerance.atol, 1e-32), 1e-16)
    if schedule.chain(0).lattice.queues == 1:
        return Cuts(0.0, 0.0, least)
    if (pool := schedule.pool) is None or not schedule.forgets_quickly:
        return Cuts(10.0**-_FIRST_DIGITS, 1.0, least)
    is_endless = not (schedule.is_common or pool.capacity or any(pool.buffers))
    return Cuts(10.0**-_FIRST_POOL_DIGITS, 1.0, least, is_tilted=True, may_lift=is_endless)


class TimelineRefinement:
    """It fills in the figures."""

    def __init__(
        self, schedule: Schedule, figures: Figures, workers: Workers, may_simulate: bool
    ) -> None:
        self._schedule, self._names, self._tolerance = schedule, figures.names, figures.tolerance
        self._workers, self._figures = workers, figures
        days = max(len(schedule) / _DAY_INTERVALS, 1)
        self._most_work = _MOST_DAY_WORK * days if may_simulate else inf
        self._first = first_cuts(schedule, self._tolerance)
        self._faints, self._least = np.full(len(schedule), self._first.faint), self._first.least

    def run(self) -> None:
        figures, is_compared = self._figures, self._first.is_tilted
        planned, work = [_FIRST_POOL_DIGITS if is_compared else _FIRST_DIGITS], 0.0
        runs: list[_Run] = []  # the finest comes first
        worsts = [inf, inf]
        for _ in range(_MOST_ROUNDS):
            if not (new := self._runs(planned, work)):
                break
            last, *_ = runs = [*new, *runs[:2]]
            errors = self._errors(runs)
            figures.improve(last.values, errors, DIRECT)
            if figures.is_done or figures.shortfall:
                break
            worsts.append(float(figures.needs(last.values, errors).max()))
            if not (self._lower_least(last) or self._first.share) or worsts[-1] > 0.9 * worsts[-3]:
                break
            # The coarsest run may be too rough to say how much finer the next must be.
            hoped = self._errors([*runs[:2], *runs[1:2]])
            more = self._more_digits(last, float(figures.needs(last.values, hoped).max()))
            if (work := last.work * _DEARER**more) > self._most_work:
                figures.shortfall = Shortfall.SIZE
                break
            planned = [last.digits + more]
            if is_compared:
                self._lower_faints(last.values)
                planned += [last.digits + more - 1] * (more > 1)

    def _more_digits(self, last: _Run, need: float) -> int:
        """`need` is the worst error over the allowed one."""
        if not self._first.share:
            return 0
        if last.digits == _FIRST_POOL_DIGITS:  # its bound says little, so the tolerance decides
            asked = -log(self._tolerance.rtol or self._tolerance.atol, 10)
            more = min(max(round(asked) - 1, 2), _MOST_MORE_DIGITS)
        else:
            most = _MOST_MORE_POOL_DIGITS if self._first.is_tilted else _MOST_MORE_DIGITS
            more = min(ceil(log(max(need, _GAIN), _GAIN)), most)
        for_free = floor(log(_SLIGHT_WORK / max(last.work, 1), _DEARER))
        return max(more, min(for_free, _FIRST_DIGITS))

    def _lower_least(self, run: _Run) -> bool:
        """If the levels that are dropped take up much of the tolerance."""
        before, need = self._least, self._figures.needs(run.values, run.floors).max()
        if need > 0.1:
            self._least = max(before / min(100 * need, 1e12), 1e-32)
        return self._least < before

    def _cuts(self, digits: int) -> list[Cuts]:
        first = self._first._replace(share=self._first.share and 10.0**-digits, least=self._least)
        return [first._replace(faint=faint) for faint in self._faints.tolist()]

    def _runs(self, planned: Sequence[int], work: float) -> list[_Run]:
        """The finest comes first. Nothing comes back if one is missing."""
        schedule, most = self._schedule, self._most_work * (1 if work else _FIRST_PART)
        report = self._workers.announce("uniformization", work * _SECONDS_PER_WORK, len(schedule))
        jobs = [
            Job(
                (cuts, report if k == 0 else None),
                schedule.key(self._names, vars(self._tolerance), _rounded(cuts)),
                work * _SECONDS_PER_WORK / _DEARER**k,
            )
            for k, cuts in enumerate(map(self._cuts, planned))
        ]
        run = partial(_walked, schedule, self._names, self._tolerance, most)
        results = dict(self._workers.run(run, jobs))
        for k in range(len(jobs)):
            result = results.get(k, {"shortfall": Shortfall.TIME})
            if isinstance(result, Failed) or result["shortfall"]:
                is_lost = isinstance(result, Failed)
                self._figures.shortfall = Shortfall.MEMORY if is_lost else result["shortfall"]
            if isinstance(result, Failed) or not result.get("figures"):
                return []
        return [self._laid_out(results[k], digits) for k, digits in enumerate(planned)]

    def _laid_out(self, result: Json, digits: int) -> _Run:
        figures = np.full((len(self._schedule), len(self._names), 3), nan)
        moved, count = np.full(len(figures), nan), len(result["figures"])
        figures[:count], moved[:count] = result["figures"], result["moved"]
        values, floors, bounds = np.moveaxis(figures, 2, 0)
        return _Run(values, floors, bounds, moved, result["work"], digits)

    def _errors(self, runs: Sequence[_Run]) -> Array:
        """Of the first of these runs, which is the finest."""
        bounds = np.where(np.isfinite(runs[0].moved)[:, None], runs[0].bounds, inf)
        if len(runs) < 3 or not self._first.is_tilted:
            return bounds
        return np.asarray(np.fmin(bounds, self._estimates(*runs[:3])))

    def _estimates(self, run: _Run, coarse: _Run, coarsest: _Run) -> Array:
        """Infinite or NaN where the runs give none."""
        recent = self._recently_moved(run)
        with np.errstate(all="ignore"):
            sizes, gaps = np.abs(run.values), np.abs(run.values - coarse.values)
            # A difference can pass through 0, as the cuts get finer or as time goes on.
            earlier = np.abs(coarse.values - coarsest.values)
            earlier /= _GAIN ** (coarse.digits - coarsest.digits)
            allowed = self._figures.allowed(run.values)
            shares = np.nan_to_num(np.maximum(gaps, earlier) / allowed, posinf=0.0)
            padded = np.pad(shares, ((_NEARBY, _NEARBY), (0, 0)))
            nearby = sliding_window_view(padded, 2 * _NEARBY + 1, axis=0).max(axis=2) * allowed
            # Two runs that cut off much the same agree, and are both wrong.
            factors = _SAFETY * recent / np.maximum(self._recently_moved(coarse) - recent, 0)
            errors = np.maximum(factors, 1) * nearby
            # Where the runs are far apart, the coarse one says nothing about the fine one.
            so_far = np.maximum(np.cumsum(run.moved)[:, None], 1e-300)
            unseen = (run.bounds - run.floors) * (recent / so_far)
            unseen *= [not follows_the_total(name) for name in self._names]
            errors = np.where(gaps < sizes / 4, errors, np.maximum(gaps + sizes, unseen))
        return np.asarray(run.floors + errors)

    def _services(self) -> Array:
        """The start of each interval and the end of the last, in services of the slowest host."""
        schedule, pool = self._schedule, self._schedule.pool
        assert pool is not None
        slowest = min(host.rate for host in pool.kinds) / schedule.speeds[0]
        lengths = (schedule.durations + schedule.gaps) * schedule.speeds * slowest
        return np.append(0.0, np.cumsum(lengths))

    def _recently_moved(self, run: _Run) -> Array:
        """A column: in each interval, and in those that a pool still remembers at its start."""
        times = self._services()
        first = np.searchsorted(times[1:], times[:-1] - _MEMORY_SERVICES)
        return np.array([[run.moved[j : k + 1].sum()] for k, j in enumerate(first.tolist())])

    def _lower_faints(self, values: Array) -> None:
        """To the least figure of each interval and those just after. Times count in services."""
        tolerance, speeds = self._tolerance, self._schedule.speeds[:, None]
        sizes = np.abs(values) + (tolerance.atol / tolerance.rtol if tolerance.rtol else 1.0)
        sizes *= np.where([gives_a_time(name) for name in self._names], speeds, 1.0)
        least = np.where(self._figures.is_asked & (sizes > 0), sizes, 1.0).min(axis=1, initial=1.0)
        times = self._services()
        if self._schedule.start == PERIODIC:
            least, times = np.tile(least, 2), np.append(times, times[-1] + times[1:])
        stops = np.searchsorted(times, times[1 : len(sizes) + 1] + _AHEAD_SERVICES)
        ahead = [least[k:stop].min() for k, stop in enumerate(stops.tolist())]
        self._faints = np.minimum(self._faints, ahead)


def _rounded(cuts: Sequence[Cuts]) -> list[str]:
    return [f"{each:.6g}" for row in cuts for each in row]


def _walked(
    schedule: Schedule,
    names: Sequence[str],
    tolerance: Tolerance,
    most_work: float,
    task: tuple[Sequence[Cuts], Report | None],
) -> Json | Unfinished:
    """A run that is cut short hands in the intervals that it has finished."""
    (cuts, report), budget = task, TimelineBudget(most_work)
    result: Json = {"figures": [], "moved": [], "shortfall": None}
    try:
        walk = Walk(schedule, names, cuts, tolerance, budget)
        for seen in walk.all_intervals(report or Report()):
            result["figures"].append([list(map(float, each)) for each in walk.figures(seen.sums)])
            result["moved"].append(seen.moved)
    except OutOfTime:
        result["shortfall"] = Shortfall.TIME
    except (RegionTooLarge, MemoryError):
        result["shortfall"] = Shortfall.MEMORY
    except TooSlow:
        result["shortfall"] = Shortfall.SIZE
    result["work"] = budget.work
    return Unfinished(result) if result["shortfall"] else result
