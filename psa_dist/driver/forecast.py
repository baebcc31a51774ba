"""Predicts where the driver will stop, by following it while the lattice is tiny."""

from functools import cache
from math import ceil, inf

from psa_dist.driver.evidence import Attempt, Evidence, Job, expand
from psa_dist.driver.ladder import Ladder, Rung
from psa_dist.driver.policy import MOST_CHOSEN_ORDER, Miss, Policy, misses_of
from psa_dist.driver.request import Request
from psa_dist.models.parts import SeriesForm
from psa_dist.series.expansion import Expansion
from psa_dist.sweeps.recursion import SweepSettings
from psa_dist.sweeps.serial import SerialSweep

# Empirical.
_MOST_STATES, _MOST_SECONDS = 2_000_000, 0.008  # for a trial's last hyperplane
# A small lattice at a high order is dear to accelerate. A cap's error shows only then.
_MOST_TRIAL_SECONDS, _MOST_IF_CAPPED = 2.0, 12.0
_MOST_EXTRA_TERMS = 1.5  # as a share of the last trial's order
_BLIND_CAPS = 1  # added where the last trial was too short to show the cap's error
_FRACTION_SECONDS = 4e-7  # for each sum, times the square of the order
_WITH_EARLIER_RUNGS = 1.5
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
    return _WITH_EARLIER_RUNGS * total


def forecast(request: Request, ladder: Ladder) -> Rung:
    form, policy, choices = request.form, Policy(ladder), request.choices

    @cache
    def trial(settings: SweepSettings) -> SerialSweep:
        return SerialSweep(form.recursion(settings))

    @cache
    def series(job: Job) -> Expansion:
        return expand(form, job, trial(job.settings).to(job.order))

    def seconds(rung: Rung) -> float:
        if ladder.states(rung) > _MOST_STATES:
            return inf
        recursion = form.recursion(ladder.attempt(rung).main.settings)
        return sum(recursion.seconds(shard, rung.order) for shard in recursion.live(rung.order))

    def is_dear(rung: Rung) -> bool:
        most = _MOST_TRIAL_SECONDS if rung.spread_cap is None else _MOST_IF_CAPPED
        return seconds_of(form, ladder.attempt(rung)) > most

    first = rung = ladder.first()
    if seconds(rung) > _MOST_SECONDS and rung.spread_cap is not None:
        rung = rung._replace(spread_cap=min(rung.spread_cap, 3))  # the order hardly depends on it
    if seconds(rung) > 3 * _MOST_SECONDS or is_dear(rung):
        return first._replace(order=choices.order or 2 * first.order)
    while True:
        attempt = ladder.attempt(rung)
        evidence = Evidence(form, attempt, {job: series(job) for job in attempt.jobs})
        misses = misses_of(request, evidence, [max(request.loads)])
        step = next(policy.steps(rung, misses, evidence.main.has_overflowed), None)
        if step is None or seconds(step) > _MOST_SECONDS or is_dear(step):
            break
        rung = step

    order, cap = choices.order, first.spread_cap
    if order is None:
        extra = max((miss.missing_terms for miss in misses), default=0)
        longer = rung.order * (1 + min(extra, _MOST_EXTRA_TERMS))
        order = min(ceil(longer / ladder.stride) * ladder.stride, MOST_CHOSEN_ORDER)
    if choices.spread_cap == "auto" and rung.spread_cap is not None:
        capped = [m for m in misses if m.cap_excess > m.series_excess or choices.order is None]
        cap = rung.spread_cap + max(map(_further_caps, capped), default=0)
    return Rung(order, cap, rung.precision)


def _further_caps(miss: Miss) -> int:
    return _BLIND_CAPS if (caps := miss.foreseen_caps) is None else caps
