"""Predicts where the driver will stop, by following it while the lattice is tiny."""

from functools import cache
from math import ceil, inf

from psa_dist.series.acceleration.expansion import Expansion
from psa_dist.series.driver.evidence import Attempt, Evidence, RunGoal, expand
from psa_dist.series.driver.policy import MOST_CHOSEN_ORDER, Miss, Policy, misses_of
from psa_dist.series.driver.request import Request
from psa_dist.series.driver.schedule import Refinement, RefinementSchedule
from psa_dist.series.form import SeriesForm
from psa_dist.series.sweeps.recursion import SweepSettings
from psa_dist.series.sweeps.serial import SerialSweep

# Empirical.
_MOST_STATES, _MOST_SECONDS = 2_000_000, 0.008  # for a trial's last hyperplane
# A small lattice at a high order is dear to accelerate. A cap's error shows only then.
_MOST_TRIAL_SECONDS, _MOST_IF_CAPPED = 2.0, 12.0
_MOST_EXTRA_TERMS = 1.5  # as a share of the last trial's order
# With a cap on the longest queue the digits come evenly from the start, and the cap grows too.
_EVEN_HEAD_START, _MOST_EVEN_TERMS, _ORDERS_PER_CAP = 0.7, 2.5, 30
_BLIND_CAPS = 1  # added where the last trial was too short to show the cap's error
_FRACTION_SECONDS = 4e-7  # for each sum, times the square of the order
_WITH_EARLIER_REFINEMENTS = 1.5
_SAMPLES, _COUNTLESS_STATES = 4, 10**11


def seconds_of(form: SeriesForm, attempt: Attempt) -> float:
    """About how long one core takes to get as far as this attempt, acceleration included."""
    total = 0.0
    for settings, order in attempt.jobs:
        recursion = form.recursion(settings)
        if recursion.states(order) > _COUNTLESS_STATES:
            return inf
        total += sum(recursion.build_seconds(shard, order) for shard in recursion.live(order))
        for m in (order * (2 * k + 1) // (2 * _SAMPLES) for k in range(_SAMPLES)):
            total += order / _SAMPLES * sum(recursion.seconds(s, m) for s in recursion.live(m))
        total += _FRACTION_SECONDS * len(settings.sums) * order**2
    return _WITH_EARLIER_REFINEMENTS * total


def forecast(request: Request, schedule: RefinementSchedule) -> Refinement:
    form, policy, choices = request.form, Policy(schedule), request.choices

    @cache
    def trial(settings: SweepSettings) -> SerialSweep:
        return SerialSweep(form.recursion(settings))

    @cache
    def series(job: RunGoal) -> Expansion:
        return expand(form, job, trial(job.settings).to(job.order))

    def seconds(refinement: Refinement) -> float:
        if schedule.states(refinement) > _MOST_STATES:
            return inf
        recursion = form.recursion(schedule.attempt(refinement).main.settings)
        return sum(
            recursion.seconds(shard, refinement.order) for shard in recursion.live(refinement.order)
        )

    def is_dear(refinement: Refinement) -> bool:
        most = _MOST_TRIAL_SECONDS if refinement.spread_cap is None else _MOST_IF_CAPPED
        return seconds_of(form, schedule.attempt(refinement)) > most

    first = refinement = schedule.first()
    if seconds(refinement) > _MOST_SECONDS and form.caps_the_spread and first.spread_cap:
        refinement = refinement._replace(
            spread_cap=min(first.spread_cap, 3)
        )  # the order hardly depends on it
    if seconds(refinement) > 3 * _MOST_SECONDS or is_dear(refinement):
        return first._replace(order=choices.order or 2 * first.order)
    while True:
        attempt = schedule.attempt(refinement)
        evidence = Evidence(form, attempt, {job: series(job) for job in attempt.jobs})
        misses = misses_of(request, evidence, [max(request.loads)])
        step = next(policy.steps(refinement, misses, evidence.main.has_overflowed), None)
        if step is None or seconds(step) > _MOST_SECONDS or is_dear(step):
            break
        refinement = step

    order, cap = choices.order, first.spread_cap
    if order is None:
        extra = min(max((miss.missing_terms for miss in misses), default=0), _MOST_EXTRA_TERMS)
        if schedule.longest_cap:
            terms = (miss.terms_to_go(_EVEN_HEAD_START) for miss in misses)
            extra = min(max(terms, default=0), _MOST_EVEN_TERMS)
        longer = refinement.order * (1 + extra)
        order = min(ceil(longer / schedule.stride) * schedule.stride, MOST_CHOSEN_ORDER)
    if choices.spread_cap == "auto" and refinement.spread_cap is not None:
        capped = [m for m in misses if m.cap_excess > m.series_excess or choices.order is None]
        cap = refinement.spread_cap + max(map(_further_caps, capped), default=0)
        if (longest := schedule.longest_cap) is not None:
            grown = refinement.spread_cap + (order - refinement.order) // _ORDERS_PER_CAP
            cap = longest.buffer or max(cap, grown)
    return Refinement(order, cap, refinement.precision)


def _further_caps(miss: Miss) -> int:
    return _BLIND_CAPS if (caps := miss.foreseen_caps) is None else caps
