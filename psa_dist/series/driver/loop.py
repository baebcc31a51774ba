"""Sweeps, assesses and steps, until the tolerance is met or a budget ends."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import takewhile
from math import inf, log10
from typing import NamedTuple

from psa_dist.errors import InputError
from psa_dist.series.acceleration.expansion import Expansion
from psa_dist.series.driver.evidence import Attempt, Evidence, RunGoal, expand
from psa_dist.series.driver.forecast import seconds_of
from psa_dist.series.driver.policy import MOST_CHOSEN_ORDER, Miss, Policy, misses_of
from psa_dist.series.driver.request import MOST_CAP, Request
from psa_dist.series.driver.schedule import Refinement, RefinementSchedule
from psa_dist.series.engine.engine import Engine
from psa_dist.series.engine.run import Run
from psa_dist.series.measure import Measure
from psa_dist.series.planning.cost import Cost, size
from psa_dist.series.sweeps.recursion import Recursion, SweepSettings

OUT_OF_TIME = "the time ran out: raise max_time, or loosen the tolerance"
GRACE_SECONDS = 0.6  # after the deadline, to evaluate what there is
_TINY_STATES = 20_000  # not worth costing
_MANY_LOADS = 10

Patience = Callable[[float], bool]  # whether a solve of so many seconds is worth the wait


class DriverOutcome(NamedTuple):
    refinement: Refinement
    evidence: Evidence
    misses: list[Miss]

    @property
    def badness(self) -> tuple[float, int]:
        """The missing digits of all results together."""
        return sum(log10(min(miss.excess, 1e30)) for miss in self.misses), len(self.misses)


def recursions_of(request: Request, attempt: Attempt) -> list[Recursion]:
    return [request.form.recursion(each) for each in {job.settings: 0 for job in attempt.jobs}]


def cost_of(request: Request, engine: Engine, attempt: Attempt) -> Cost:
    return engine.cost(recursions_of(request, attempt), attempt.main.order)


def refuse_if_too_large(request: Request, engine: Engine, attempt: Attempt) -> None:
    reason = engine.refusal(cost_of(request, engine, attempt))
    if reason is not None:
        cap, order = attempt.main.settings.spread_cap, attempt.main.order
        is_capped = request.form.takes_spread_cap
        lattice = f" with spread cap {cap or 'none'}" if is_capped else ""
        given = [name for name in ("order", "spread_cap") if name in request.choices.given]
        remedy = f"lower {' or '.join(given)}" if given else "allow more memory"
        raise InputError(
            f"order {order}{lattice} cannot fit, as {reason}: {remedy}, or use fewer queues"
        )


class Driver:
    """A deadline is a `time.monotonic()`, or inf."""

    def __init__(
        self, request: Request, schedule: RefinementSchedule, engine: Engine, may_stream: bool
    ) -> None:
        self._request, self._engine, self._may_stream = request, engine, may_stream
        schedule.adopt_unit_load(engine.stored_unit_load)
        self.schedule, self.policy = schedule, Policy(schedule)
        self._refinement: Refinement | None = schedule.first()
        self._runs: dict[SweepSettings, Run] = {}
        self._series: dict[RunGoal, Expansion] = {}
        self._watched = [max(request.loads)]  # the loads that have been hard so far
        self._slowest: dict[str, Measure] = {}
        # A later attempt can be worse: the deadline cut it short, or it began anew in more words.
        self._latest: deque[DriverOutcome] = deque(maxlen=3)
        self._by_precision: dict[int, DriverOutcome] = {}
        self._evaluation = 0.0  # seconds for all results at the latest order, over its square
        self.obstacles: list[str] = []
        self.is_paused = self.is_late = False  # why the last drive ended early, if it did

    def drive(self, deadline: float, patience: Patience | None = None) -> Evidence | None:
        """The first evidence that meets the tolerance, or else the best. `obstacles` say why.

        It is None if no sweep began in time, or if it paused since the patience would not last.
        """
        self.is_paused = self.is_late = False
        self.obstacles, most_reserve = [], (deadline - time.monotonic()) / 2
        while (refinement := self._refinement) is not None:
            if patience and not patience(self._seconds_to_finish(refinement)):
                self.is_paused = True
                return None
            self._announce(refinement)
            reserve = min(self._evaluation * refinement.order**2 - GRACE_SECONDS, most_reserve)
            stop, outcome = deadline - max(reserve, 0), None
            if not self._latest or time.monotonic() < stop:
                outcome = self._try(refinement, stop, deadline)
            if outcome is not None:
                if not outcome.misses:
                    return outcome.evidence
                self._latest.appendleft(outcome)
                self._by_precision[refinement.precision] = outcome
            if outcome is None or time.monotonic() >= stop:
                self.obstacles, self.is_late = [OUT_OF_TIME], True
                break
            self._refinement = self._next(outcome) or self._next(self._whole(outcome, deadline))
        return self.best(deadline)

    @property
    def has_swept(self) -> bool:
        return bool(self._latest)

    def best(self, deadline: float) -> Evidence | None:
        """The evidence so far that lacks the fewest digits."""
        tried = [*self._latest, *self._by_precision.values()]
        whole = [self._whole(each, deadline + GRACE_SECONDS) for each in tried]
        return min(whole, key=lambda each: each.badness).evidence if whole else None

    def _announce(self, refinement: Refinement) -> None:
        self._engine.watcher.sweeping(
            lambda: seconds_of(self._request.form, self.schedule.attempt(refinement)),
            lambda: self._seconds_to_finish(refinement),
        )

    def narrow(self, loads: Sequence[float], names: Iterable[str]) -> None:
        """From now on only these results need to meet the tolerance."""
        measures = {name: self._request.measures[name] for name in names}
        self._request = replace(self._request, loads=tuple(loads), measures=measures)
        self._watched, self._slowest = [max(loads)], {}

    def _seconds_to_finish(self, refinement: Refinement) -> float:
        """A low forecast: the digits grow in proportion to the order, and all rules must show."""
        shown = min(2 * self._request.form.shape.onset, MOST_CHOSEN_ORDER)
        order = max(refinement.order, shown * bool(self._latest))
        if self._latest and (last := self._latest[0]).refinement[1:] == refinement[1:]:
            missing = max(miss.missing_terms for miss in last.misses)
            order = max(order, int(last.refinement.order * (1 + min(missing, 1))))
            if refinement.spread_cap is not None and self._request.choices.spread_cap == "auto":
                caps = max(miss.foreseen_caps or 0 for miss in last.misses)
                refinement = refinement._replace(
                    spread_cap=min(refinement.spread_cap + caps, MOST_CAP)
                )
        return seconds_of(
            self._request.form, self.schedule.attempt(refinement._replace(order=order))
        )

    def _whole(self, outcome: DriverOutcome, deadline: float) -> DriverOutcome:
        misses = misses_of(self._request, outcome.evidence, self._watched, deadline)
        return outcome._replace(misses=misses)

    def _try(self, refinement: Refinement, stop: float, deadline: float) -> DriverOutcome | None:
        """Lists some of the misses, if there are any: assessing all takes as long as a sweep."""
        request, attempt = self._request, self._sweep(self.schedule.attempt(refinement), stop)
        if min(job.order for job in attempt.jobs) < 0:
            return None
        self._series = {
            job: self._series.get(job) or expand(request.form, job, self._runs[job.settings].sums)
            for job in attempt.jobs
        }
        evidence, end = Evidence(request.form, attempt, self._series), deadline + GRACE_SECONDS
        started, assessed = time.monotonic(), len(self._slowest)
        misses = misses_of(replace(request, measures=self._slowest), evidence, self._watched, end)
        if not any(miss.series_excess > 1 for miss in misses):
            misses, assessed = misses_of(request, evidence, self._watched, end), 0
        if misses and deadline < inf:
            share = max(assessed / len(request.measures), 0.25) if assessed else 1.0
            seconds = (time.monotonic() - started) / share + self._other_loads_seconds(
                evidence, end
            )
            self._evaluation = seconds / max(attempt.main.order, 1) ** 2
        if not misses:
            others = (load for load in request.loads if load not in self._watched)
            in_time = takewhile(lambda _: time.monotonic() < deadline, others)
            misses = misses_of(request, evidence, in_time, end)
            self._watched += [max(misses, key=lambda miss: miss.excess).load] if misses else []
        slowest = sorted(misses, key=lambda miss: -miss.series_excess)[:2]
        self._slowest = {miss.measure: request.measures[miss.measure] for miss in slowest}
        return DriverOutcome(refinement, evidence, misses)

    def _other_loads_seconds(self, evidence: Evidence, deadline: float) -> float:
        request, started = self._request, time.monotonic()
        if len(request.loads) < _MANY_LOADS or not self._slowest:
            return 0.0
        misses_of(
            replace(request, measures=self._slowest), evidence, [min(request.loads)], deadline
        )
        share = max(len(self._slowest) / len(request.measures), 0.25)
        return (time.monotonic() - started) / share * len(request.loads)

    def _sweep(self, attempt: Attempt, deadline: float) -> Attempt:
        """The attempt, as far as the deadline let its runs come."""
        attempt = attempt.changed(self._as_stored)
        wanted = {job.settings for job in attempt.jobs}
        for settings in self._runs.keys() - wanted:
            self._runs.pop(settings).release()
        for settings in wanted - self._runs.keys():
            self._runs[settings] = self._engine.run(self._request.form.recursion(settings))
        runs = [self._runs[job.settings] for job in attempt.jobs]
        if deadline < inf and not self._latest:  # so that there is something to show, if late
            self._engine.advance(runs, 0)
        self._engine.advance(runs, [job.order for job in attempt.jobs], deadline)
        return attempt.changed(
            lambda j: j._replace(order=min(j.order, self._runs[j.settings].order))
        )

    def _as_stored(self, job: RunGoal) -> RunGoal:
        """A run that was begun with all its levels goes on so."""
        is_begun = job.settings.is_closed and self._engine.has_stored(job.opened().settings)
        return job.opened() if is_begun else job

    def _next(self, outcome: DriverOutcome) -> Refinement | None:
        refusal = None
        overflowed = outcome.evidence.main.has_overflowed
        for refinement in self.policy.steps(outcome.refinement, outcome.misses, overflowed):
            if (refusal := self._refusal(refinement := self._past_three_words(refinement))) is None:
                return refinement
        self.obstacles = self.policy.obstacles + ([refusal] if refusal else [])
        return None

    def _past_three_words(self, refinement: Refinement) -> Refinement:
        """A stored run in four words goes on, unless there is one in three too."""

        def is_stored(refinement: Refinement) -> bool:
            main = self._as_stored(self.schedule.attempt(refinement).main)
            return self._engine.has_stored(main.settings)

        precisions, finer = (
            self.schedule.precisions,
            refinement._replace(precision=refinement.precision + 1),
        )
        is_between = [words for words, _ in precisions[refinement.precision :][:2]] == [3, 4]
        return (
            finer if is_between and is_stored(finer) and not is_stored(refinement) else refinement
        )

    def _refusal(self, refinement: Refinement) -> str | None:
        if self.schedule.states(refinement) <= _TINY_STATES:
            return None
        cost = cost_of(self._request, self._engine, self.schedule.attempt(refinement))
        reason = self._engine.refusal(cost)
        if reason is None and cost.streamed and not self._may_stream:
            reason = f"it exceeds the memory, and only solve with a store streams {size(cost.disk)}"
        if reason is None:
            return None
        cap = f" at spread cap {refinement.spread_cap}" if refinement.spread_cap else ""
        return (
            f"order {refinement.order}{cap} cannot fit, as {reason}: raise max_memory, use a "
            "cluster, or ask for fewer measures or digits"
        )
