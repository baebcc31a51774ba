"""Predicts where the driver will stop, by following it while the lattice is tiny."""

from functools import cache
from math import ceil

from psa_dist.driver.evidence import Evidence, Job, expand
from psa_dist.driver.ladder import Ladder, Rung
from psa_dist.driver.policy import MOST_ORDER, Policy, misses_of
from psa_dist.driver.request import Request
from psa_dist.series.expansion import Expansion
from psa_dist.sweeps.serial import sweep_serially

_MOST_STATES = 300_000
_FALLING_RATIO = 0.8  # empirical: the share of the caps that a constant ratio would call for


def forecast(request: Request, ladder: Ladder) -> Rung:
    model, policy, choices = request.model, Policy(ladder), request.choices

    @cache
    def series(job: Job) -> Expansion:
        return expand(model, job, sweep_serially(model._recursion(job.settings), job.order))

    first = rung = ladder.first()
    if ladder.states(rung) > _MOST_STATES and rung.spread_cap is not None:
        rung = rung._replace(spread_cap=min(rung.spread_cap, 3))  # the order hardly depends on it
    if ladder.states(rung) > 3 * _MOST_STATES:
        return first._replace(order=choices.order or 2 * first.order)
    while True:
        attempt = ladder.attempt(rung)
        evidence = Evidence(model, attempt, {job: series(job) for job in attempt.jobs})
        misses = misses_of(request, evidence, [max(request.loads)])
        step = next(policy.steps(rung, misses, evidence.main.has_overflowed), None)
        if step is None or ladder.states(step) > _MOST_STATES:
            break
        rung = step

    order, cap = choices.order, first.spread_cap
    if order is None:
        longer = rung.order * (1 + max((miss.missing_terms for miss in misses), default=0))
        order = min(ceil(longer / ladder.stride) * ladder.stride, MOST_ORDER)
    if choices.spread_cap == "auto" and rung.spread_cap is not None:
        capped = [m for m in misses if m.cap_excess > m.series_excess or choices.order is None]
        more = max((miss.missing_caps for miss in capped), default=0)
        cap = rung.spread_cap + ceil(_FALLING_RATIO * more)
    return Rung(order, cap, rung.precision)
