"""Runs the chain with finer and finer cuts, until every figure's error is small enough.

Each run counts the probability that it cuts off, and that times the largest weight bounds a
figure's error. Small chains stop there. For a pool of many queues the bound is far too wide,
because probability that is moved within a level soon behaves like the rest. So a pool also gets a
second run with ten times coarser cuts, and the difference between the two estimates the error.
"""

from collections.abc import Sequence
from functools import partial
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from psa_dist.analysis.timelines.figures import Figures, Report, Shortfall, Workers
from psa_dist.analysis.timelines.measures import is_of_rare_states
from psa_dist.analysis.timelines.schedule import PERIODIC, Schedule
from psa_dist.analysis.timelines.walk import TimelineBudget, TooSlow, Walk
from psa_dist.direct.transient.evolution import Cuts, RegionTooLarge
from psa_dist.direct.transient.region import Array
from psa_dist.measures.names import gives_a_time
from psa_dist.methods.names import DIRECT
from psa_dist.runtime.clusters.base import OutOfTime
from psa_dist.runtime.jobs import Failed, Job, Unfinished
from psa_dist.series.driver.request import Tolerance

_COARSER = 10.0  # the cuts of a pool's second run
# The error falls with the cuts to a power from 0.4 to 0.75. On days of 10 and 30 shortest queues, a
# fine run's error was up to 0.7 of the difference. The work rises with about the 0.4th power.
_OF_DIFFERENCE, _ERROR_POWER, _WORK_POWER = 1.25, 0.6, 0.4
_AIM = 0.5  # of the tolerance
_FIRST_SHARE, _FIRST_POOL_SHARE = 1e-10, 1e-4
_FAINT = 1e-3  # of a figure: levels with less probability than this get by with fewer states
_MEMORY_SERVICES = 30.0  # after which a pool has forgotten how its customers were spread
_MOST_ROUNDS, _MOST_FACTOR = 8, 1e5
# Where a simulation could answer: about ten minutes for a day, and a part for the first run.
_MOST_DAY_WORK, _DAY_INTERVALS, _FIRST_PART = 6e10, 48, 0.03
_SECONDS_PER_WORK = 8e-9
_SLIGHT_WORK = 2e7  # a small chain gets the digits that this much gives, whatever the tolerance

Json = dict[str, Any]


class _Run(NamedTuple):
    """By interval and measure. Intervals that the run did not reach are NaN."""

    values: Array
    floors: Array
    bounds: Array
    moved: Array  # up to the end of each interval
    work: float


def first_cuts(schedule: Schedule, tolerance: Tolerance) -> Cuts:
    least = min(max(1e-7 * tolerance.atol, 1e-32), 1e-16)
    if schedule.chain(0).lattice.queues == 1:
        return Cuts(0.0, 0.0, least)
    if schedule.is_plain_pool:
        return Cuts(_FIRST_POOL_SHARE, _FAINT, least)
    return Cuts(_FIRST_SHARE, 1.0, least)


class TimelineRefinement:
    """It fills in the figures."""

    def __init__(
        self, schedule: Schedule, figures: Figures, workers: Workers, may_simulate: bool
    ) -> None:
        self._schedule, self._names, self._tolerance = schedule, figures.names, figures.tolerance
        self._workers, self._figures = workers, figures
        days = max(len(schedule) / _DAY_INTERVALS, 1)
        self._most_work = _MOST_DAY_WORK * days if may_simulate else inf

    def run(self) -> None:
        first = first_cuts(self._schedule, self._tolerance)
        cuts, figures = np.tile(first, (len(self._schedule), 1)), self._figures
        work, worst, is_compared = 0.0, inf, False
        for _ in range(_MOST_ROUNDS):
            all_cuts = [cuts, cuts * [_COARSER, 1, 1]] if is_compared else [cuts]
            if not (runs := self._runs(all_cuts, work)):
                break
            errors = self._errors(*runs)
            figures.improve(runs[0].values, errors, DIRECT)
            needs = figures.needs(runs[0].values, errors)
            if figures.is_done or figures.shortfall or (is_compared and needs.max() > worst):
                break
            finer = self._finer(cuts, runs[0], needs, is_compared)
            if (finer == cuts).all():
                break
            growth = np.divide(cuts[:, 0], finer[:, 0], np.ones(len(cuts)), where=finer[:, 0] > 0)
            if (work := runs[0].work * float(np.mean(growth**_WORK_POWER))) > self._most_work:
                figures.shortfall = Shortfall.SIZE
                break
            worst = needs.max() if is_compared else inf
            cuts, is_compared = finer, self._schedule.is_plain_pool and first.share > 0

    def _runs(self, all_cuts: Sequence[Array], work: float) -> list[_Run]:
        """The finest comes first. Nothing comes back if one is missing."""
        schedule, most = self._schedule, self._most_work * (1 if work else _FIRST_PART)
        report = self._workers.announce("uniformization", work * _SECONDS_PER_WORK, len(schedule))
        jobs = [
            Job(
                (cuts, report if k == 0 else None),
                schedule.key(self._names, vars(self._tolerance), _rounded(cuts)),
                work * _SECONDS_PER_WORK / (1 + k),
            )
            for k, cuts in enumerate(all_cuts)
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
        return [self._laid_out(results[k]) for k in range(len(jobs))]

    def _laid_out(self, result: Json) -> _Run:
        figures = np.full((len(self._schedule), len(self._names), 3), nan)
        moved, count = np.full(len(figures), nan), len(result["figures"])
        figures[:count], moved[:count] = result["figures"], result["moved"]
        values, floors, bounds = np.moveaxis(figures, 2, 0)
        return _Run(values, floors, bounds, moved, result["work"])

    def _errors(self, run: _Run, coarse: _Run | None = None) -> Array:
        is_reached = np.isfinite(run.moved)[:, None]
        bounds = np.where(is_reached, run.bounds, inf)
        if coarse is None:
            return bounds
        with np.errstate(all="ignore"):
            sizes, gaps = np.abs(run.values), np.abs(run.values - coarse.values)
            # A difference can pass through 0 from one interval to the next.
            shares = np.pad(np.nan_to_num(gaps / (sizes + gaps)), ((1, 1), (0, 0)))
            nearby = np.maximum(shares[:-2], shares[2:]) * sizes
            errors = run.floors + _OF_DIFFERENCE * np.maximum(gaps, nearby)
            # Where the runs are far apart, the coarse one says nothing about the fine one.
            is_open = ~(gaps < sizes / 4)
            errors = np.where(is_open, run.floors + gaps + sizes, errors)
            is_unseen = is_open & [is_of_rare_states(name) for name in self._names]
            recent = run.floors + (bounds - run.floors) * self._recent_part(run.moved)[:, None]
            errors = np.where(is_unseen, np.maximum(recent, errors), errors)
        return np.asarray(np.fmin(errors, bounds))

    def _memory(self) -> Array:
        """For each interval, the first one that a pool still remembers at its start."""
        schedule, pool = self._schedule, self._schedule.pool
        assert pool is not None
        slowest = min(host.rate for host in pool.kinds) / schedule.speeds[0]
        ends = np.cumsum((schedule.durations + schedule.gaps) * schedule.speeds * slowest)
        return np.searchsorted(ends, np.append(0.0, ends[:-1]) - _MEMORY_SERVICES)

    def _recent_part(self, moved: Array) -> Array:
        return np.asarray(1 - np.append(0.0, moved)[self._memory()] / np.maximum(moved, 1e-300))

    def _finer(self, cuts: Array, run: _Run, needs: Array, is_compared: bool) -> Array:
        """`needs` are the errors over the allowed ones."""
        schedule, finer = self._schedule, cuts.copy()
        if (of_floors := self._figures.needs(run.values, run.floors).max()) > _AIM / 2:
            finer[:, 2] = max(cuts[0, 2] / min(100 * of_floors, 1e12), 1e-32)
        factors = np.clip((needs.max(axis=1) / _AIM) ** (1 / _ERROR_POWER), 1, _MOST_FACTOR)
        if not schedule.is_plain_pool:
            finer[:, 0] /= factors.max()
            return finer
        finer[:, 1] = np.minimum(self._faints(run.values), cuts[:, 1])
        if not is_compared:  # the bound of the first run says little, so the tolerance decides
            rtol = self._tolerance.rtol or self._tolerance.atol
            for_free = (run.work / _SLIGHT_WORK) ** (1 / _WORK_POWER)
            finer[:, 0] *= max(min(100 * rtol, 1 / _COARSER, for_free), 1e-10)
            return finer
        # An interval's error also comes from those that the pool remembers, the nearest most.
        wanted = factors.copy()
        for k, first in enumerate(self._memory()):
            powers = np.linspace(0, 1, k - first + 1)[1:]
            wanted[first:k] = np.maximum(wanted[first:k], factors[k] ** powers)
        if schedule.start == PERIODIC:
            wanted[-1] = max(wanted[-1], factors[0])
        # So does the error in a backlog that has built up for longer.
        finer[:, 0] /= np.maximum(wanted, min(np.sqrt(factors.max()), _COARSER))
        return finer

    def _faints(self, values: Array) -> Array:
        """From the smallest figure of each interval and the next, in mean services or as it is."""
        tolerance, speeds = self._tolerance, self._schedule.speeds[:, None]
        sizes = np.abs(values) + (tolerance.atol / tolerance.rtol if tolerance.rtol else 1.0)
        sizes *= np.where([gives_a_time(name) for name in self._names], speeds, 1.0)
        least = np.where(self._figures.is_asked & (sizes > 0), sizes, 1.0).min(axis=1, initial=1.0)
        return np.asarray(_FAINT * np.minimum(least, np.roll(least, -1)))


def _rounded(cuts: Array) -> list[str]:
    return [f"{each:.6g}" for each in cuts.ravel()]


def _walked(
    schedule: Schedule,
    names: Sequence[str],
    tolerance: Tolerance,
    most_work: float,
    task: tuple[Array, Report | None],
) -> Json | Unfinished:
    """A run that is cut short hands in the intervals that it has finished."""
    (cuts, report), budget = task, TimelineBudget(most_work)
    result: Json = {"figures": [], "moved": [], "shortfall": None}
    try:
        walk = Walk(schedule, names, [Cuts(*row) for row in cuts.tolist()], tolerance, budget)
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
