"""light_traffic and heavy_traffic: the two ends of the load curve."""

import time
from bisect import bisect_right
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

from psa_dist.analysis.solver import Solver
from psa_dist.api import solve
from psa_dist.errors import InputError
from psa_dist.methods.question import checked_measures, checked_model
from psa_dist.models.base import Model
from psa_dist.models.shortest_queue import ShortestQueue
from psa_dist.models.shortest_queue.heavy import NEARLY_FULL_LOAD, HeavyTraffic
from psa_dist.results.values import Estimate
from psa_dist.series.acceleration.formula import sums_of
from psa_dist.series.acceleration.light_traffic import LightTrafficSeries, fit, fit_seconds
from psa_dist.series.measure import ONLY_DIRECT
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, SweepSettings
from psa_dist.series.sweeps.serial import SerialSweep
from psa_dist.text.checks import duration, whole
from psa_dist.text.digits import time_text
from psa_dist.text.results import describe

_MOST_TERMS, _MOST_STATES = 50, 1_000_000
_MOST_ORDER = 80  # beyond the first wait. The fit's work grows with its fourth power
_ORDERS_AT_ONCE = 4  # between two looks at the clock


class Term(NamedTuple):
    """coefficient * load**power, with the coefficient's estimated absolute error."""

    power: float
    coefficient: float
    error: float


class _OutOfTime(Exception):
    pass


def light_traffic(
    model: Model, measure: str, terms: int = 5, *, max_time: float | str | None = None
) -> list[Term]:
    """A measure's series in powers of the load, from its first term that is not 0.

    A standard deviation can have powers such as 1.5. The list is empty if the measure is 0 at
    all light loads, as a quantile of the wait is. Terms that `max_time` does not suffice for are
    refused, at once if a forecast shows it.
    """
    seconds = duration("max_time", max_time)
    deadline = inf if seconds is None else time.monotonic() + seconds
    return light_terms(model, measure, terms, deadline)


def light_terms(
    model: Model, measure: str, terms: int, deadline: float, longest_fit: float = inf
) -> list[Term]:
    """`deadline` is a `time.monotonic()`. No fit is begun that would take over `longest_fit` s."""

    def check_time() -> None:
        if time.monotonic() > deadline:
            raise _OutOfTime

    parts = checked_model(model)._parts()
    [formula], form = checked_measures(parts.measures, [measure]).values(), parts.series
    if form is None or formula is ONLY_DIRECT:
        raise InputError(f"{measure} of this model has no power series: solve at a light load")
    terms, shape = whole("terms", terms, 1, _MOST_TERMS), form.shape
    names = tuple(dict.fromkeys([MASS, MAGNITUDE, *sums_of(formula)]))
    recursion = form.recursion(SweepSettings(names, None, words=4, g=0.0))
    orders = range(1, _MOST_ORDER + shape.stride + 1)
    most = bisect_right(orders, _MOST_STATES, key=recursion.states)
    order, sweep = min(terms + 1, most), SerialSweep(recursion)
    found: list[Term] = []
    refusal = f"terms = {terms} of {measure}"
    while True:
        fewer = f"ask for {len(found)} at most" if found else "ask for fewer terms or queues"
        if (seconds := fit_seconds(order)) > min(
            longest_fit, max(deadline - time.monotonic(), 0.1)
        ):
            raise InputError(
                f"{refusal} would take over {time_text(seconds)}, as they need order {order}: "
                f"{fewer}, or allow for that with max_time"
            )
        try:
            for step in range(0, order, _ORDERS_AT_ONCE) if deadline < inf else ():
                check_time()
                sweep.to(step)
            if not np.isfinite(sums := sweep.to(order)).all():
                break
            fitted = fit(formula, sums, names, shape.has_exact_rates, check_time)
        except _OutOfTime:
            raise InputError(
                f"the time ran out for {refusal}: {fewer}, or raise max_time"
            ) from None
        found = _terms(fitted)
        if len(found) >= terms or fitted.is_zero:
            return found[:terms]
        if order == most:
            break
        more = terms - len(found) if found else max(ceil(order / 2), shape.stride)
        order = min(order + more, most)
    remedy = f"ask for {len(found)} at most" if found else "it is 0 within rounding that far"
    raise InputError(f"{refusal} are out of reach, as the series ends at order {order}: {remedy}")


def _terms(fitted: LightTrafficSeries) -> list[Term]:
    """A coefficient within its error of 0 is given as 0."""

    def term(k: int) -> Term:
        value, error = fitted.coefficients[k], fitted.errors[k]
        shown = float(value) if abs(value) > error or k == fitted.lead else 0.0
        lost = abs(shown) * 2.0**-52 if shown else abs(value)
        return Term(k / 2 if k % 2 else k // 2, shown, float(error + lost))

    every = [term(k) for k in range(fitted.lead, len(fitted.coefficients))]
    return every if any(term.coefficient for term in every[1::2]) else every[::2]


def heavy_traffic(
    model: Model, *, rtol: float = 1e-4, atol: float = 1e-6, **options: Any
) -> dict[str, Estimate]:
    """The limits of identical shortest queues as e = 1 - load goes to 0, by their formulas.

    Time is counted so that the total service rate is 1. The options are those of `solve`, without
    loads, measures and a store. Some limits are near 0, hence the larger `atol`.
    """
    if not isinstance(model, ShortestQueue) or not model._fleet().is_tuned:
        raise InputError(
            f"{describe(model)} has no heavy-traffic limits here: give two or more identical "
            "shortest queues without a capacity, or solve at a load such as 0.9999"
        )
    options |= {"rtol": rtol, "atol": atol}
    solver = Solver("heavy_traffic", options, without=("measures", "store"))
    limits = HeavyTraffic(queues=model._fleet().queues)
    solution = solve(limits, NEARLY_FULL_LOAD, **solver.keywords())
    return dict(solution.at(NEARLY_FULL_LOAD))
