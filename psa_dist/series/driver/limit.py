"""Finds the stability limit of a model that does not know it, from a pilot run's coefficients.

The mean number of customers has a pole there (Blanc 1987, numerical method, last remark). Padé
approximants also continue beyond a pole, where they mean nothing, so the search climbs from light
traffic and stops where the mean explodes or the approximants part. The constants are empirical.
"""

from bisect import bisect_right
from collections.abc import Callable, Hashable
from dataclasses import replace
from math import exp, floor, inf, log, log2, log10

from gmpy2 import mpfr

from psa_dist.errors import InputError
from psa_dist.series.acceleration.expansion import Expansion, precise
from psa_dist.series.driver.pilot import choose_g
from psa_dist.series.form import Limit, SeriesForm
from psa_dist.series.measure import Ratio
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, SweepSettings
from psa_dist.series.sweeps.serial import sweep_serially
from psa_dist.systems.loads import Loads

_CUSTOMERS = "customers"
_MEAN = Ratio(_CUSTOMERS)
_MOST_STATES, _ORDER, _MOST_ORDER = 150_000, 80, 1200
_LATE = 6  # customers, before a rule begins
_FIRST_LOAD, _LAST_LOAD = 1e-2, 1e6  # times the model's own scale
_LEAST_STEP, _MOST_STEP = 1e-8, 0.25  # in the logarithm of the load
_AGREEMENT = 0.1  # the relative error up to which the approximants are believed
_SURPRISE = 0.05  # in the logarithm of the mean, so that no step jumps a weak pole
_NEAR = 0.2  # a pole further ahead than this share of the load is mere growth
_PER_SQUARED_ORDER, _PER_STATE = 5e-6, 1e-5  # the pilot run's seconds
_MOST_REMEMBERED = 64

Curve = list[tuple[float, float]]  # loads and means
_remembered: dict[Hashable, Limit] = {}  # a search solves one model many times


def settled(form: SeriesForm, loads: Loads) -> SeriesForm:
    """The form with a limit, which a pilot run estimates if the model cannot tell."""
    if form.limit is not None:
        return form
    if (limit := _remembered.get(form.key)) is None:
        limit = Limit(inf, inf, _scale(form)) if loads.limit == inf else _estimate(form, loads)
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[form.key] = limit
    return with_limit(form, limit)


def pilot_seconds(form: SeriesForm, loads: Loads) -> float:
    """About what the estimate of a limit takes. Nothing can cut it short."""
    if form.limit is not None or loads.limit is not None:
        return 0.0
    order = _pilot_order(form, 1.0)
    states = form.recursion(SweepSettings((MASS, MAGNITUDE), None, 2, 0.0)).states(order)
    return _PER_SQUARED_ORDER * order**2 + _PER_STATE * states


def with_limit(form: SeriesForm, limit: Limit) -> SeriesForm:
    is_finite = form.shape.is_finite or limit.load == inf
    return replace(form, limit=limit, shape=replace(form.shape, is_finite=is_finite))


def limit_of(form: SeriesForm) -> Limit:
    assert form.limit is not None, "the form is not settled"
    return form.limit


def _estimate(form: SeriesForm, loads: Loads) -> Limit:
    scale = _scale(form)
    shape = replace(form.shape, has_exact_rates=True, late_phases=0, crossing=0)
    is_late = shape.onset > _LATE
    queues = range(form.chain(None).lattice.queues if is_late else 0)
    tails = [(f"reaches:{j}={shape.onset}", f"overshoot:{j}={shape.onset}") for j in queues]
    names, g = (MASS, MAGNITUDE, _CUSTOMERS), choose_g(form, scale)
    settings = SweepSettings(names + sum(tails, ()), None, 4 if is_late else 2, g, scale)
    order = _pilot_order(form, g)
    limit = None
    if order > 2 * shape.onset:
        sums = sweep_serially(form.recursion(settings), order)
        limit = _pole_of(Expansion(sums, settings, shape, complete=False))
    if limit is None:
        raise InputError(
            f"the stability limit cannot be estimated, as a pilot run ends at order {order}: "
            f"{loads.remedy}"
        )
    # A queue that turns unstable only once it is very long hardly shows in the mean, but it does
    # in the mean given that it is that long.
    plain = replace(settings, sums=names), replace(shape, onset=0)
    for reaches, overshoot in (map(settings.sums.index, tail) for tail in tails):
        given = sums[:, [reaches, reaches, overshoot]]
        if len(orders := given[:, 0, 0].nonzero()[0]):
            found = _pole_of(Expansion(given[orders[0] :], *plain, complete=False))
            limit = found if found and found.load < limit.safe else limit
    return limit


def _pilot_order(form: SeriesForm, g: float) -> int:
    shape = form.shape
    return _affordable(form, _ORDER + int(1.5 * max(2, 1 + g) * shape.onset) + 4 * shape.stride)


def _affordable(form: SeriesForm, order: int) -> int:
    states = form.recursion(SweepSettings((MASS, MAGNITUDE), None, 2, 0.0)).states
    return max(bisect_right(range(min(order, _MOST_ORDER) + 1), _MOST_STATES, key=states) - 1, 1)


def _scale(form: SeriesForm) -> float:
    """A power of two near the load at which the last rule is met as often as the empty system.

    At a smaller scale, rounding would hide that rule. The steps keep the coefficient in range.
    """
    scale, count, last = 1.0, 1, _affordable(form, form.shape.onset)
    while True:
        settings = SweepSettings((MASS, MAGNITUDE, f"total_is={count}"), None, 2, 0.0, scale)
        sums = sweep_serially(form.recursion(settings), count)
        if 0 < (rise := sums[count, 2, 0] / sums[0, 0, 0]) < inf:
            scale /= 2.0 ** round(log2(rise) / count)
        if count == last:
            return scale
        count = min(4 * count, last)


def _climb(mean: Callable[[float], float | None], scale: float) -> Curve:
    """The mean at rising loads, as far as it can be followed."""
    load, step, slope = _FIRST_LOAD * scale, _MOST_STEP, None
    if (value := mean(load)) is None:
        return []
    curve = [(load, value)]
    while step > _LEAST_STEP and load < _LAST_LOAD * scale:
        higher = mean(load * exp(step))
        rise = inf if higher is None else log(higher / value)
        if higher is None or (slope is not None and abs(rise - step * slope) > _SURPRISE):
            step /= 2
            continue
        load, value, slope = load * exp(step), higher, rise / step
        curve.append((load, value))
        step = min(1.25 * step, _MOST_STEP)
    return curve


def _pole_of(series: Expansion) -> Limit | None:
    """The inverse of the mean falls to 0 in a straight line at a pole."""

    def mean(load: float) -> float | None:
        found = series.accelerate(_MEAN, mpfr(load))
        return float(found.value) if found.error < _AGREEMENT * found.value else None

    scale = series.settings.unit_load
    with precise(series.settings.words):
        curve = _climb(mean, scale) if series.resolution.shows_all_rules else []
    if len(curve) < 2:
        return None
    last, top = curve[-1]
    before, lower = next((point for point in reversed(curve) if 2 * point[1] <= top), curve[0])
    ahead = (last - before) * lower / (top - lower) if top > lower else inf
    if ahead > _NEAR * last:
        return Limit(inf, last, scale)
    pole = round(last + ahead, 1 - floor(log10(ahead)))
    return Limit(pole, last, pole)
