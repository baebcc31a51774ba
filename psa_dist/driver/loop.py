"""Sweeps, assesses and steps, until the tolerance is met or a budget ends."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from math import log10
from typing import NamedTuple

from psa_dist.driver.evidence import Attempt, Evidence, Job, expand
from psa_dist.driver.ladder import Ladder, Rung
from psa_dist.driver.policy import Miss, Policy, misses_of
from psa_dist.driver.request import Request
from psa_dist.engine.engine import Engine
from psa_dist.engine.run import Run
from psa_dist.errors import InputError
from psa_dist.planning.cost import Cost, size
from psa_dist.series.expansion import Expansion
from psa_dist.series.measure import Measure
from psa_dist.sweeps.recursion import Recursion, SweepSettings

_TINY_STATES = 20_000  # not worth costing


class Outcome(NamedTuple):
    rung: Rung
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
        remedy = "lower the order or the cap" if is_capped else "lower the order"
        raise InputError(
            f"order {order}{lattice} cannot fit, as {reason}: {remedy}, or use fewer queues"
        )


class Driver:
    def __init__(self, request: Request, engine: Engine, may_stream: bool) -> None:
        self._request, self._engine, self._may_stream = request, engine, may_stream
        self.ladder = Ladder(request)
        self.policy = Policy(self.ladder)
        self._runs: dict[SweepSettings, Run] = {}
        self._series: dict[Job, Expansion] = {}
        self._watched = [max(request.loads)]  # the loads that have been hard so far
        self._slowest: dict[str, Measure] = {}
        self.obstacles: list[str] = []

    def drive(self, deadline: float | None) -> Outcome:
        """The first outcome that meets the tolerance, or else the best. See `obstacles` for why."""
        rung: Rung | None = self.ladder.first()
        # A later attempt can be worse: the deadline cut it short, or it began anew in more words.
        latest: deque[Outcome] = deque(maxlen=3)
        by_precision: dict[int, Outcome] = {}
        while rung is not None:
            outcome = self.try_rung(rung, deadline)
            if not outcome.misses:
                return outcome
            latest.appendleft(outcome)
            by_precision[rung.precision] = outcome
            if deadline is not None and time.monotonic() >= deadline:
                self.obstacles = ["the time ran out: raise max_time, or loosen the tolerance"]
                break
            rung = self._next(outcome) or self._next(self._whole(outcome, self._watched))
        tried = (self._whole(each, self._watched) for each in [*latest, *by_precision.values()])
        return self._whole(min(tried, key=lambda each: each.badness), self._request.loads)

    def _whole(self, outcome: Outcome, loads: Sequence[float]) -> Outcome:
        return outcome._replace(misses=misses_of(self._request, outcome.evidence, loads))

    def try_rung(self, rung: Rung, deadline: float | None) -> Outcome:
        """Lists some of the misses, if there are any: assessing all takes as long as a sweep."""
        attempt = self._sweep(self.ladder.attempt(rung), deadline)
        self._series = {
            job: self._series.get(job)
            or expand(self._request.form, job, self._runs[job.settings].sums)
            for job in attempt.jobs
        }
        evidence = Evidence(self._request.form, attempt, self._series)
        misses = misses_of(replace(self._request, measures=self._slowest), evidence, self._watched)
        if not any(miss.series_excess > 1 for miss in misses):
            misses = misses_of(self._request, evidence, self._watched)
        if not misses:
            misses = misses_of(
                self._request, evidence, [x for x in self._request.loads if x not in self._watched]
            )
            self._watched += [max(misses, key=lambda miss: miss.excess).load] if misses else []
        slowest = sorted(misses, key=lambda miss: -miss.series_excess)[:2]
        self._slowest = {miss.measure: self._request.measures[miss.measure] for miss in slowest}
        return Outcome(rung, evidence, misses)

    def _sweep(self, attempt: Attempt, deadline: float | None) -> Attempt:
        """The attempt, as far as the deadline let its runs come."""
        wanted = {job.settings for job in attempt.jobs}
        for settings in self._runs.keys() - wanted:
            self._runs.pop(settings).release()
        for settings in wanted - self._runs.keys():
            self._runs[settings] = self._engine.run(self._request.form.recursion(settings))
        runs = [self._runs[job.settings] for job in attempt.jobs]
        if deadline is not None:  # so that there is something to show, however late it is
            self._engine.advance(runs, 0)
        self._engine.advance(runs, [job.order for job in attempt.jobs], deadline)
        return attempt.changed(
            lambda j: j._replace(order=min(j.order, self._runs[j.settings].order))
        )

    def _next(self, outcome: Outcome) -> Rung | None:
        refusal = None
        overflowed = outcome.evidence.main.has_overflowed
        for rung in self.policy.steps(outcome.rung, outcome.misses, overflowed):
            if (refusal := self._refusal(rung)) is None:
                return rung
        self.obstacles = self.policy.obstacles + ([refusal] if refusal else [])
        return None

    def _refusal(self, rung: Rung) -> str | None:
        if self.ladder.states(rung) <= _TINY_STATES:
            return None
        cost = cost_of(self._request, self._engine, self.ladder.attempt(rung))
        reason = self._engine.refusal(cost)
        if reason is None and cost.streamed and not self._may_stream:
            reason = f"it exceeds the memory, and streaming it takes {size(cost.disk)} in a store"
        if reason is None:
            return None
        cap = f" at spread cap {rung.spread_cap}" if rung.spread_cap else ""
        return (
            f"order {rung.order}{cap} cannot fit, as {reason}: raise max_memory, give a store or a "
            "cluster, or ask for fewer measures or digits"
        )
