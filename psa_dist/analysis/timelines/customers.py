"""The sums over the customers who arrive at a pool in one interval, from its chain."""

from collections.abc import Sequence
from math import inf, nan

import numpy as np

from psa_dist.analysis.timelines.measures import Sum
from psa_dist.analysis.timelines.schedule import Schedule
from psa_dist.direct.transient.cohort import Cohort, CohortTotals, Roster
from psa_dist.direct.transient.evolution import Trace
from psa_dist.direct.transient.region import Array
from psa_dist.measures.quantiles import crossing, log_excess

_COUNTS = ("@offered", "@admitted", "@joined")


def follows_customers(name: str) -> bool:
    """Whether a sum depends on what happens to a customer after arriving."""
    return name.startswith(("@wait", "@sojourn", "@begun", "@gave_up"))


def horizon_of(name: str) -> float:
    """For how long after arriving a customer is followed for a sum."""
    word, _, time = name.partition(":")
    if word in ("@begun", "@wait_above", "@sojourn_above"):
        return float(time)
    return inf if follows_customers(name) else 0.0


def is_of_arrivals(name: str) -> bool:
    return name.startswith(_COUNTS) or follows_customers(name)


def chain_lacks(schedule: Schedule, name: str) -> bool:
    """Whether a pool's chain leaves a sum open, as it does not follow from the customers ahead."""
    if (pool := schedule.pool) is None or not follows_customers(name):
        return False
    is_unequal_line = schedule.is_common and schedule.servers is None
    return bool(pool.is_sharing or pool.transfer or (is_unequal_line and "sojourn" in name))


class Doubt:
    """What has been cut off so far, as probabilities, and a relative error of all sums."""

    def __init__(self) -> None:
        self.moved = self.dropped = self.relative = self._unsettled = 0.0

    def unsettled(self, distance: float) -> None:
        """A stretch that settles has forgotten its start, and earlier errors of this kind."""
        if distance:
            self.relative += distance - self._unsettled
            self._unsettled = distance

    def around(self, value: float, most: float, error: float = 0.0) -> Sum:
        """`most` is the largest weight that a path which was cut off can have."""
        floor = error + self.relative * abs(value) + self.dropped * most
        return Sum(value, floor, floor + self.moved * most)


class Customers:
    """`found` and the traces are by the schedule's labels, and in the chain's unit of time."""

    def __init__(
        self,
        schedule: Schedule,
        k: int,
        found: Array,
        traces: Sequence[Trace],
        doubt: Doubt,
        longest_line: int,
        precision: float,
    ) -> None:
        lines, speed, self._doubt = schedule.lines, float(schedule.speeds[k]), doubt
        rosters = [schedule.roster(k, line) for line in range(lines)]
        self._cohorts = [
            Cohort(
                found[line::lines],
                [_of_line(trace, line, lines, speed) for trace in traces],
                roster if traces else roster.frozen(),
                precision,
            )
            for line, roster in enumerate(rosters)
        ]
        assert schedule.pool is not None
        offered = 1.0 if schedule.is_common else schedule.pool_at(k).speed / speed
        self._most_rate = offered * max(schedule.pool.arrivals.rates)
        self._longest = max(_longest_stay(roster, longest_line) for roster in rosters)
        self._admitted, self._service = float(found.sum()), 1 / speed
        # Only a customer who is handed back can give up once the wait has ended.
        self._hands_back = bool(traces) and bool((np.diff(rosters[0].servers) < 0).any())
        self._known: dict[tuple[float, bool], CohortTotals] = {}

    @property
    def reach(self) -> int:
        """How many later intervals have had a say in the sums so far."""
        return max(cohort.reach for cohort in self._cohorts)

    def _totals(self, time: float, is_wait: bool) -> CohortTotals:
        """A cache around this method would be a cycle, which would keep the traces in memory."""
        if (time, is_wait) not in self._known:
            parts = (
                cohort.within(time, is_wait) if time < inf else cohort.whole(is_wait)
                for cohort in self._cohorts
            )
            self._known[time, is_wait] = CohortTotals(
                *map(float, map(sum, zip(*parts, strict=True)))
            )
        return self._known[time, is_wait]

    def sum(self, name: str) -> Sum:
        word, _, text = name.removeprefix("@").partition(":")
        around, most, is_wait = self._doubt.around, self._most_rate, word.startswith("wait")
        match word:
            case "offered":  # the weight "blocked" is a share of the mean rate already
                return Sum(1.0, 0.0, 0.0)
            case "admitted":
                return around(self._admitted, most)
            case "joined":
                return around(float(self._cohorts[int(text)].found.sum()), most)
            case "gave_up":
                return around(self._totals(inf, not self._hands_back).gave_up, most)
            case "begun":
                totals = self._totals(float(text), True)
                return around(totals.begun, most, totals.begun_error)
            case "wait" | "sojourn":
                totals, power = self._totals(inf, is_wait), int(text)
                value = totals.time if power == 1 else 2 * totals.aged_time
                return around(value, most * self._longest**power)
            case "wait_above" | "sojourn_above":
                return self._above(float(text), is_wait)
        return self._quantile(float(text), is_wait)

    def _above(self, time: float, is_wait: bool) -> Sum:
        totals = self._totals(time, is_wait)
        return self._doubt.around(totals.left, self._most_rate, totals.left_error)

    def _quantile(self, level: float, is_wait: bool) -> Sum:
        """Its errors are the distances to the quantiles of the tail with its own errors."""
        if not self._admitted > 0:
            return Sum(nan, 0.0, 0.0)

        def solved(shift: float, first: float) -> float:
            def excess(time: float) -> float:
                if time > 1e3 * self._longest:  # some customers are never served
                    return nan
                tail = self._above(time, is_wait).value / self._admitted
                return log_excess(tail, level + shift)

            if level + shift >= 1:
                return inf
            found = float(crossing(excess, first, close=1e-13)) if excess(0.0) > 0 else 0.0
            return inf if np.isnan(found) else found

        if (value := solved(0.0, self._service)) == inf:
            return Sum(inf, 0.0, 0.0)
        errors = [
            max(abs(solved(sign * shift, value or self._service) - value) for sign in (-1, 1))
            for shift in (2 * each / self._admitted for each in self._above(value, is_wait)[1:])
        ]
        return Sum(value, *(error + 1e-12 * value for error in errors))


def _of_line(trace: Trace, line: int, lines: int, speed: float) -> Trace:
    """By the number of customers ahead, and in the model's unit of time."""
    skipped = (line - trace.first_label) % lines
    first, rates = (trace.first_label + skipped) // lines, trace.rates[:, skipped::lines]
    return Trace(
        trace.start / speed, trace.duration / speed, trace.clock_rate * speed, first, rates
    )


def _longest_stay(roster: Roster, ahead: int) -> float:
    """Twice the mean stay behind so many customers at the slowest pace, and through all breaks."""
    speeds = roster.servers * roster.rates
    closed = np.diff(roster.ends[:-1], prepend=0.0)[speeds[:-1] == 0].sum()
    slowest = speeds[speeds > 0].min(initial=inf)
    patience = 1 / roster.quittings.min() if slowest == inf and roster.quittings.all() else 0.0
    return float(2 * (closed + ahead / slowest + patience + 1 / roster.rates.min()))
