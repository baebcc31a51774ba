"""Servers for each interval of a common queue, so that every interval meets the targets.

1. Interval by interval, take the fewest servers that would do if they stayed, given the backlog.
2. Customers who arrive late in an interval meet the next one's servers. Add servers until each
   interval meets the targets with those too.
3. Take single servers away while all intervals still meet them, until none can go.

Step 3 runs every interval that a change reaches, since more servers need not help everywhere. The
result is a local minimum: moving a server from one interval to another might save more.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil, inf, isnan
from typing import Any, NamedTuple

from psa_dist.analysis.targets import Standing, Target
from psa_dist.analysis.timelines.customers import Doubt
from psa_dist.analysis.timelines.figures import Report, Shortfall
from psa_dist.analysis.timelines.measures import is_of_customers
from psa_dist.analysis.timelines.refinement import first_cuts
from psa_dist.analysis.timelines.schedule import PERIODIC, STEADY, Schedule
from psa_dist.analysis.timelines.walk import TimelineBudget, Walk
from psa_dist.direct.transient.evolution import RegionTooLarge
from psa_dist.direct.transient.settling import Law
from psa_dist.errors import InputError
from psa_dist.results.values import Estimate
from psa_dist.runtime.clusters.base import OutOfTime
from psa_dist.runtime.jobs import Unfinished
from psa_dist.series.driver.request import Tolerance

STEPS = 3
_TOLERANCE = Tolerance(1e-7, 1e-12)  # of the search, so that few targets lie within the error
_FORGOTTEN = 1e-10  # a change of the law that later intervals need not be run for
_MOST_DAYS = 200  # that a change may go round a periodic schedule


class _Verdict(NamedTuple):
    """On one interval."""

    missed: Target | None
    slack: float  # of that target
    reach: int
    end: Law


class Staffing:
    def __init__(self, schedule: Schedule, targets: Sequence[Target], most: int) -> None:
        assert schedule.servers is not None
        self.servers = schedule.servers.copy()
        self._schedule, self._targets = replace(schedule, servers=self.servers), targets
        self._names, self._most = list(dict.fromkeys(each.measure for each in targets)), most
        cuts = [first_cuts(schedule, _TOLERANCE)] * len(schedule)
        self._walk = Walk(self._schedule, self._names, cuts, _TOLERANCE, TimelineBudget())
        self._rest, self._count = self._walk.law, len(schedule)
        self._laws = [self._rest] * self._count  # at the start of each interval
        self._reaches = [0] * self._count

    def _judged(self, k: int, law: Law, is_frozen: bool = False) -> _Verdict:
        walk, schedule = self._walk, self._schedule
        walk.doubt = Doubt()
        if k == 0 and schedule.start == STEADY:
            if not schedule.keeps_up():
                return _Verdict(self._targets[0], -inf, 0, law)
            walk.go_to(0, self._rest)
            walk.settle()
        else:
            walk.go_to(k, law)
        seen = walk.interval(k, is_frozen)
        figures = dict(zip(self._names, walk.figures(seen.sums), strict=True))
        for target in self._targets:
            value, _, error = figures[target.measure]
            is_void = not schedule.traffic[k] and (isnan(value) or is_of_customers(target.measure))
            if not is_void and target.standing(Estimate(value, error, True)) != Standing.MET:
                slack = -inf if isnan(value) else target.slack(value)
                return _Verdict(target, slack, seen.reach, walk.law)
        return _Verdict(None, 0.0, seen.reach, walk.law)

    def guess(self, told: Report) -> None:
        """Step 1. The search widens from what the last interval needed beside its own work."""
        schedule, law, spare = self._schedule, self._rest, 0
        for k in range(self._count):
            work = ceil(schedule.traffic[k] / schedule.speeds[k])
            low, high, step, best = -1, self._most + 1, 1, None
            count = min(max(work + spare, 0), self._most) if work else 0
            while high - low > 1:
                self.servers[k] = count
                verdict = self._judged(k, law, is_frozen=True)
                if verdict.missed:
                    low, count = count, min(count + step, (count + high + 1) // 2)
                else:
                    high, best, count = count, verdict, max(count - step, (low + count) // 2)
                step *= 2
                if verdict.missed and self._is_hopeless(k, low, verdict.end):
                    break
            if best is None:
                raise self._impossible(k, verdict)
            self.servers[k], law, spare = high, best.end, high - work if work else spare
            told(k + 1)

    def _is_hopeless(self, k: int, servers: int, end: Law) -> bool:
        """Whether a further server would never have a customer."""
        work = self._schedule.traffic[k] / self._schedule.speeds[k]
        return bool(servers > 2 * max(end.states.lengths.max(), work) + 100)

    def _impossible(self, k: int, verdict: _Verdict) -> InputError:
        return InputError(
            f"no staffing was found that meets {verdict.missed} in interval {k}, even with "
            f"{self.servers[k]} servers: loosen the target"
            + ", or raise max_queues or capacity"
            * bool(self.servers[k] >= self._most)
        )

    def repair(self, told: Report) -> None:
        """Step 2. A periodic schedule goes round until its start no longer changes."""
        schedule = self._schedule
        while schedule.start == PERIODIC and not schedule.keeps_up():
            if self.servers.min() >= self._most:
                raise InputError("no staffing can keep up: raise max_queues")
            self.servers[self.servers < self._most] += 1
        while True:
            before, law = self.servers.copy(), self._laws[0]
            for k in range(self._count):
                self._laws[k] = law
                while (verdict := self._judged(k, law)).missed:
                    self._add_server(k, verdict)
                law, self._reaches[k] = verdict.end, verdict.reach
                told(self._count + k + 1)
            is_same = schedule.start != PERIODIC or self._is_near(law, self._laws[0])
            if is_same and (before == self.servers).all():
                return
            if schedule.start == PERIODIC:
                self._laws[0] = law

    def _add_server(self, k: int, verdict: _Verdict) -> None:
        """Where it does most for the target that interval k misses."""
        gains = {}
        for j in range(k, min(k + max(verdict.reach, 1) + 1, self._count)):
            if self.servers[j] < self._most:
                self.servers[j] += 1
                tried = self._judged(k, self._laws[k])
                self.servers[j] -= 1
                gains[j] = tried.slack if tried.missed == verdict.missed else inf
                if gains[j] == inf:
                    break
        # An endless wait, behind a last interval without servers, hides what any one server gains.
        best = max(gains, key=lambda j: (gains[j], j * (gains[j] == -inf)), default=None)
        if best is None or not (gains[best] > verdict.slack or verdict.slack == -inf):
            raise self._impossible(k, verdict)
        self.servers[best] += 1

    def prune(self, told: Report) -> None:
        """Step 3. It ends after a whole round of intervals that can each spare no server."""
        k, kept, tried = 0, 0, 0
        while kept < self._count:
            if self.servers[k] and self._takes_one_from(k):
                kept = 0
                continue
            k, kept, tried = (k + 1) % self._count, kept + 1, tried + 1
            told(2 * self._count + min(tried // 2, self._count))

    def _takes_one_from(self, k: int) -> bool:
        self.servers[k] -= 1
        is_done = False
        try:
            is_done = self._still_meets(k)
        finally:  # also if the time runs out, so that the servers meet the targets
            self.servers[k] += not is_done
        return is_done

    def _still_meets(self, k: int) -> bool:
        """After a change in interval k. The new laws are kept only if it does."""
        schedule, count = self._schedule, self._count
        if schedule.start == PERIODIC and not schedule.keeps_up():
            return False
        laws, reaches = list(self._laws), list(self._reaches)
        for step in range(k, k + _MOST_DAYS * count if schedule.start == PERIODIC else count):
            j, later = step % count, (step + 1) % count
            if (verdict := self._judged(j, laws[j])).missed:
                return False
            reaches[j] = verdict.reach
            if (later == 0 and schedule.start != PERIODIC) or self._is_near(
                verdict.end, laws[later]
            ):
                break
            laws[later] = verdict.end
        else:
            return False
        for j in (j for j in reversed(range(k)) if j + reaches[j] >= k):
            if (verdict := self._judged(j, laws[j])).missed:
                return False
            reaches[j] = verdict.reach
        self._laws, self._reaches = laws, reaches
        return True

    def _is_near(self, law: Law, other: Law) -> bool:
        return law.distance(other, 1e-3) <= _FORGOTTEN


def staffed(
    schedule: Schedule, targets: Sequence[Target], most: int, told: Report
) -> dict[str, Any] | Unfinished:
    """As a job. If it is cut short in the last step, the servers still meet the targets."""
    result: dict[str, Any] = {"servers": None, "shortfall": Shortfall.TIME}
    with suppress(OutOfTime):
        try:
            staffing = Staffing(schedule, targets, most)
            staffing.guess(told)
            staffing.repair(told)
            try:
                staffing.prune(told)
            finally:
                result["servers"] = staffing.servers.tolist()
            return result | {"shortfall": None}
        except (RegionTooLarge, MemoryError):
            result["shortfall"] = Shortfall.MEMORY
    return Unfinished(result)
