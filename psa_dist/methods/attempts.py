"""The attempts that a solve makes, in order. docs/choice.md has the same list in words.

An attempt names a method, the loads that it gets, and its budget. It is skipped if it finds no
method or no load. "The rivals" are all methods but the series.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache
from math import inf
from typing import NamedTuple

from psa_dist.errors import InputError
from psa_dist.methods.base import Method
from psa_dist.methods.budget import Failure, TimeBudget
from psa_dist.methods.series import Series
from psa_dist.methods.simulation import START_SECONDS
from psa_dist.methods.state import SolveState

_BRIEF_SECONDS = 1.5  # the series may take this long, whatever the rivals take
_SLOWER = 10.0  # or else this many times as long as the cheapest rival
_LONG_SECONDS, _SLOWER_IF_LONG = 30.0, 3.0  # and beyond so long, only this many times
_SPARE_SECONDS = 10.0  # worth spending, so that one method answers at every load
_OVERRUN = 3.0  # times its forecast, after which a rival makes way for the first digits
_MOST_LONG_SHOTS = 3  # loads that are solved against a forecast
_MOST_SIMULATED = 32  # loads that are simulated to the tolerance after another method failed


# The budgets.


def _all_the_time(state: SolveState) -> TimeBudget:
    return TimeBudget()


def _two_digits(state: SolveState) -> TimeBudget:
    return TimeBudget(is_rough=True)


def _share(state: SolveState) -> float:
    """A quarter of `max_time`, but up to half of it if a simulation needs that to get going."""
    limit = state.question.max_time
    return inf if limit is None else max(limit / 4, min(limit / 2, 2 * START_SECONDS))


def _one_share_of_series(state: SolveState) -> TimeBudget:
    """It goes on from a pause without loss. The last share is kept in case no stop comes."""
    share = _share(state)
    reserve = share if share > START_SECONDS else 0.0
    return _while_competitive(state)._replace(pause_after=share, reserve=reserve)


def _if_within_one_share(state: SolveState) -> TimeBudget:
    share = _share(state)
    return TimeBudget(lambda seconds: seconds <= share, longest=share, overrun=_OVERRUN)


def _one_share_for_two_digits(state: SolveState) -> TimeBudget:
    """A method that works alone has nobody to leave time for."""
    share = _share(state) if len(state.methods) > 1 else inf
    return TimeBudget(lambda seconds: seconds <= share, longest=share, is_rough=True)


def _short_simulation(state: SolveState) -> TimeBudget:
    """No forecast is asked, as a simulation gives what it has at any time."""
    share = _one_share_for_two_digits(state).longest
    return TimeBudget(longest=max(share, 2 * START_SECONDS), is_rough=True)


def _most_unasked(state: SolveState) -> float:
    """Some models' series grow so steeply that `auto` would sooner simulate than wait for them."""
    form = state.question.parts.series
    is_open_ended = state.simulation is not None and state.question.max_time is None
    return form.most_seconds if form and is_open_ended else inf


def _within_models_limit(state: SolveState) -> TimeBudget:
    return TimeBudget(lambda seconds: seconds <= _most_unasked(state))


def _while_competitive(state: SolveState) -> TimeBudget:
    """The series may be slower than the cheapest rival, since its curve serves every load."""
    loads, limit = state.open, state.question.max_time or inf

    @cache  # a brief series never asks, which spares the rivals' forecasts
    def most() -> float:
        if (rival := state.cheapest(loads)) is None:
            return _most_unasked(state)
        seconds = rival.seconds(loads)
        most = min(_SLOWER * seconds, max(_SLOWER_IF_LONG * seconds, _LONG_SECONDS))
        if rival is state.simulation and _most_unasked(state) < inf:
            most = seconds  # the forecast of such a steep series is far too low
        return min(most, limit / 2 if 3 * seconds < limit else inf)

    return TimeBudget(
        lambda seconds: seconds <= min(_BRIEF_SECONDS, limit / 2) or seconds <= most()
    )


# The methods.


def _only_method(state: SolveState, budget: TimeBudget) -> Method | None:
    """Closed forms, a method that the user named, or the only one that takes the model."""
    return _series(state, budget) if state.series else state.methods[0]


def _series(state: SolveState, budget: TimeBudget) -> Method | None:
    if (series := state.waiting_series) is None:
        return None
    try:
        failure = None if series.is_paused else _hindrance(state, series, budget)
    except InputError:
        # A limit on memory is easily raised, so a simulation does not hide that it is too low.
        may_simulate = state.simulation and state.question.max_memory is None
        if not (state.has_begun or may_simulate or state.cheapest(state.open)):
            raise
        failure = Failure.REFUSED
    if failure is not None:
        state.note(series, (), failure)
    return None if failure else series


def _hindrance(state: SolveState, series: Series, budget: TimeBudget) -> Failure | None:
    """Why the series should not begin. Each question costs more to answer than the one before."""
    loads, first_stop = state.open, max(budget.pause_after, _BRIEF_SECONDS)
    series.check_size()
    if series.has_no_time:
        return Failure.OUT_OF_TIME
    if series.pilot_seconds > first_stop or not budget.allows(series.pilot_seconds):
        return Failure.POSTPONED
    if state.rivals and (beyond := series.beyond(loads)):
        rival = _cheapest_for_most(state, beyond)
        if rival is not None and len(_taken(state, rival, beyond)) == len(loads):
            return Failure.POSTPONED
        if len(beyond) == len(loads) and state.has_rival_tried:
            return Failure.HOPELESS
    if not budget.allows(series.least_seconds):
        return Failure.HOPELESS
    if series.least_seconds > first_stop:
        return Failure.POSTPONED
    series.check_fit(state.engine)
    if not state.rivals or series.first_seconds <= _BRIEF_SECONDS:
        return None
    if series.first_seconds > first_stop:
        return Failure.POSTPONED
    # A first sweep that is dear is worth a forecast of them all, before it is made in vain.
    if state.cheapest(loads) in (None, state.simulation):
        return None
    is_competitive = budget.allows(series.first_seconds) and budget.allows(series.seconds(loads))
    return None if is_competitive else Failure.POSTPONED


def _cheapest_rival(state: SolveState, budget: TimeBudget) -> Method | None:
    rival = _cheapest_for_most(state, state.open)
    if rival is None or not budget.allows(rival.seconds(_within_reach(state, rival))):
        return None
    return rival


def _cheapest_for_most(state: SolveState, loads: Sequence[float]) -> Method | None:
    return next(filter(None, map(state.cheapest, _ever_fewer(loads))), None)


def _ever_fewer(loads: Sequence[float]) -> list[list[float]]:
    """All the loads, and then without more and more of the highest, which are the dearest."""
    lists = [sorted(loads)]
    while count := len(lists[-1]) - 1 - len(lists[-1]) // 8:
        lists.append(lists[-1][:count])
    return lists


def _cheapest_for_two_digits(state: SolveState, budget: TimeBudget) -> Method | None:
    state.gather()
    if not (loads := state.without_digits(state.methods)):
        return None
    rivals = [method for method in state.rivals if method is not state.simulation]
    # One that has just had its time for all these loads would only repeat its first steps.
    rivals = [m for m in rivals if m not in state.failures or len(loads) > m.loads_at_once]
    forecasts = {method: state.rough(method).seconds(loads) for method in rivals}
    best = min(forecasts, key=forecasts.__getitem__, default=None)
    return best if best is not None and budget.allows(forecasts[best]) else None


def _simulation_meanwhile(state: SolveState, budget: TimeBudget) -> Method | None:
    """It is needless where the simulation is about to get all the time, and shares it evenly."""
    simulation, loads = state.simulation, state.open
    if simulation is None or state.deadline - time.monotonic() <= START_SECONDS:
        return None
    is_next = not state.waiting_series and _cheapest_for_most(state, loads) in (None, simulation)
    is_next = is_next and not _given_up(state, simulation)
    return None if is_next and len(loads) <= simulation.loads_at_once else simulation


def _rival_without_forecast(state: SolveState, budget: TimeBudget) -> Method | None:
    return next((method for method in state.rivals if method is not state.simulation), None)


def _simulation(state: SolveState, budget: TimeBudget) -> Method | None:
    state.gather()
    return state.simulation


# The loads.


def _open(state: SolveState, method: Method) -> Sequence[float]:
    return state.open


def _within_reach(state: SolveState, method: Method) -> Sequence[float]:
    return _taken(state, method, state.open)


def _taken(state: SolveState, method: Method, loads: Sequence[float]) -> Sequence[float]:
    """Those that a rival has a forecast for. The first to be tried takes all, if that is cheap."""
    taken = next(fewer for fewer in _ever_fewer(loads) if method.seconds(fewer) < inf)
    spare, asked = max(_SPARE_SECONDS, 2 * method.seconds(taken)), state.question.loads
    is_cheap = not state.has_rival_tried and method.seconds(asked) <= min(spare, _share(state))
    return asked if is_cheap else taken


def _without_digits(state: SolveState, method: Method) -> Sequence[float]:
    loads = state.without_digits(state.methods)
    return [x for x in loads if not state.has_tried(method, x) and (x or not method.is_random)]


def _given_up(state: SolveState, method: Method) -> Sequence[float]:
    """The few loads that no number of terms would settle, or all if nothing else can be tried."""
    loads, series = [x for x in state.open if not state.has_tried(method, x)], state.series
    if series is None or series.evidence is None:
        return () if state.simulation else loads
    given_up = series.given_up(loads)
    return given_up if len(given_up) <= _MOST_LONG_SHOTS else ()


def _left_over(state: SolveState, method: Method) -> Sequence[float]:
    """The loads that nobody has tried, and a few at which the others found under two digits."""
    others = [each for each in state.methods if each is not method]
    loads = [x for x in state.open if not state.has_tried(method, x)]
    left = {x for x in loads if not any(state.has_tried(other, x) for other in others)}
    if len(blank := [x for x in state.without_digits(others) if x]) <= _MOST_SIMULATED:
        left.update(blank)
    return [x for x in loads if x in left]


class MethodAttempt(NamedTuple):
    method: Callable[[SolveState, TimeBudget], Method | None]
    loads: Callable[[SolveState, Method], Sequence[float]]
    budget: Callable[[SolveState], TimeBudget]


# Under `max_time` these come first, so that every load has some digits before any is refined.
_DIGITS_FIRST = (
    MethodAttempt(_series, _open, _one_share_of_series),
    MethodAttempt(_cheapest_rival, _within_reach, _if_within_one_share),
    MethodAttempt(_cheapest_for_two_digits, _without_digits, _one_share_for_two_digits),
    MethodAttempt(_simulation_meanwhile, _without_digits, _short_simulation),
)
_ONLY_METHOD = (MethodAttempt(_only_method, _open, _all_the_time),)
_TO_THE_TOLERANCE = (
    MethodAttempt(_series, _open, _while_competitive),
    MethodAttempt(_cheapest_rival, _within_reach, _all_the_time),
    MethodAttempt(_series, _open, _within_models_limit),
    MethodAttempt(_cheapest_rival, _within_reach, _all_the_time),
    MethodAttempt(_rival_without_forecast, _given_up, _all_the_time),
    MethodAttempt(_simulation, _left_over, _all_the_time),
    MethodAttempt(_simulation, _without_digits, _two_digits),
)


def attempts_for(state: SolveState) -> Sequence[MethodAttempt]:
    """A single method that works on all the loads at once needs no pass for the first digits."""
    question, (first, *others) = state.question, state.methods
    is_shared = bool(others) or len(question.loads) > first.loads_at_once
    digits_first = _DIGITS_FIRST if question.max_time is not None and is_shared else ()
    return (*digits_first, *(_TO_THE_TOLERANCE if others else _ONLY_METHOD))
