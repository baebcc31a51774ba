"""Finds the stability limit of a model that does not know it, from a pilot run's coefficients.

The mean number of customers has a pole there (Blanc 1987, numerical method, last remark). Padé
approximants also continue beyond a pole, where they mean nothing, so the search climbs from light
traffic and stops where the mean explodes or the approximants part. The constants are empirical.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from math import exp, floor, inf, log, log10

from gmpy2 import mpfr

from psa_dist.driver.pilot import choose_g
from psa_dist.errors import InputError
from psa_dist.models.base import Limit, Model
from psa_dist.series.expansion import Expansion, precise
from psa_dist.series.measure import Ratio
from psa_dist.sweeps.recursion import MAGNITUDE, MASS, SweepSettings
from psa_dist.sweeps.serial import sweep_serially

_MEAN = Ratio("customers")
_MOST_STATES, _ORDER, _MOST_ORDER = 150_000, 80, 1200
_FIRST_LOAD, _LAST_LOAD = 1e-3, 1e6  # times the model's own scale
_LEAST_STEP, _MOST_STEP = 1e-8, 0.25  # in the logarithm of the load
_AGREEMENT = 0.1  # the relative error up to which the approximants are believed
_SURPRISE = 0.05  # in the logarithm of the mean, so that no step jumps a weak pole
_NEAR = 0.2  # a pole further ahead than this share of the load is mere growth

Curve = list[tuple[float, float]]  # loads and means


def settle_limit(model: Model) -> None:
    """Give the model an estimate of its limit, if it needs one and has none yet."""
    if model._load_limit() is None and model._estimated_limit is None:
        model._estimated_limit = _estimate(model)


def limit_record(model: Model) -> list[str] | None:
    """The estimate for a store. It is text, since JSON has no infinity."""
    return None if model._estimated_limit is None else [str(x) for x in model._estimated_limit]


def restore_limit(model: Model, record: list[str] | None) -> None:
    if record is not None:
        model._estimated_limit = Limit(*map(float, record))


def _estimate(model: Model) -> Limit:
    scale, shape = _scale(model), replace(model._shape(), has_exact_rates=True)
    words = 4 if shape.onset > 8 else 2  # a late rule shows only in the last digits at first
    g = choose_g(model, scale)
    settings = SweepSettings((MASS, MAGNITUDE, _MEAN.top), None, words, g, scale)
    recursion = model._recursion(settings)
    wanted = min(_ORDER + int(1.5 * max(2, 1 + g) * shape.onset) + 4 * shape.stride, _MOST_ORDER)
    order = max(bisect_right(range(wanted + 1), _MOST_STATES, key=recursion.states) - 1, 1)
    series = Expansion(sweep_serially(recursion, order), settings, shape, complete=False)

    def mean(load: float) -> float | None:
        found = series.accelerate(_MEAN, mpfr(load))
        return float(found.value) if found.error < _AGREEMENT * found.value else None

    with precise(words):
        curve = _climb(mean, scale) if series.shows_all_rules else []
    if len(curve) < 2:
        raise InputError(
            f"the stability limit cannot be estimated, as a pilot run ends at order {order}: "
            f"{model._limit_remedy()}"
        )
    return _limit_of(curve, scale)


def _scale(model: Model) -> float:
    """A power of two near the load at which the empty system is left half of the time."""
    settings = SweepSettings((MASS, MAGNITUDE), None, 2, 0.0)
    first, second = sweep_serially(model._recursion(settings), 1)[:, 1, 0]
    return 2.0 ** round(log(first / second, 2)) if 0 < second < inf else 1.0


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


def _limit_of(curve: Curve, scale: float) -> Limit:
    """The inverse of the mean falls to 0 in a straight line at a pole."""
    last, top = curve[-1]
    before, lower = next((point for point in reversed(curve) if 2 * point[1] <= top), curve[0])
    ahead = (last - before) * lower / (top - lower) if top > lower else inf
    if ahead > _NEAR * last:
        return Limit(inf, last, scale)
    pole = round(last + ahead, 1 - floor(log10(ahead)))
    return Limit(pole, last, pole)
