"""The one loop that makes the attempts of `attempts.py`, for a solve and for its plan."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain
from math import inf
from typing import NamedTuple

from psa_dist.errors import InputError
from psa_dist.methods.answers import Answers
from psa_dist.methods.attempts import attempts_for
from psa_dist.methods.base import Json, Method
from psa_dist.methods.budget import Failure, TimeBudget
from psa_dist.methods.question import Question
from psa_dist.methods.state import SolveState
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.series.engine.engine import Engine

_HOPELESS_SECONDS = 100.0  # as a bound on the series' first sweep, which gives no digit yet
_TOO_DEAR = "the series would take minutes or more: give method 'series' to go on, after a plan"


class Assignment(NamedTuple):
    """An attempt that has found its method and its loads."""

    method: Method
    loads: Sequence[float]
    budget: TimeBudget


class Choice:
    """Raises InputError if no method can begin. Nothing is written or sent to workers by then."""

    def __init__(self, question: Question, engine: Engine) -> None:
        self._state, self._engine = SolveState(question, engine), engine
        assignments = self._assign()
        # The first attempt is the one that may refuse.
        self._assignments = filter(None, chain([next(assignments)], assignments))

    def _assign(self) -> Iterator[Assignment | None]:
        """None for an attempt that is skipped. Each is looked at once the last has been made."""
        state = self._state
        for attempt in attempts_for(state):
            if not state.open or (state.has_begun and time.monotonic() >= state.deadline):
                return
            budget = attempt.budget(state)
            method = attempt.method(state, budget)
            loads = attempt.loads(state, method) if method and state.open else ()
            yield Assignment(method, loads, budget) if method and loads else None

    def answer(self, deadline: float, earlier: Callable[[], Json]) -> Answers:
        """Call it with the engine entered. `earlier` gives the record that the store holds."""
        state, engine = self._state, self._engine
        state.deadline, state.stored_record = deadline, cache(earlier)
        answers = Answers(state.question, [state.methods[0], *state.checkers])
        engine.watcher.solving()
        for method, loads, budget in self._assignments:
            state.has_begun = True
            failure = self._make(method, loads, budget)
            is_series_done = method is state.series and failure is not Failure.POSTPONED
            if is_series_done and time.monotonic() < deadline:
                answers.cross_check(state.question.loads, engine, deadline)
            state.note(method, loads, failure)
        return self._finished(answers)

    def _make(self, method: Method, loads: Sequence[float], budget: TimeBudget) -> Failure | None:
        state = self._state
        state.recall(method)
        longest = max(budget.longest, budget.overrun and budget.overrun * method.seconds(loads))
        end = min(time.monotonic() + longest, state.deadline - budget.reserve)
        if budget.is_rough:
            rough = state.rough(method)
            rough.attempt(loads, state.open_measures(loads), self._engine, end, budget)
            method.adopt(rough)
            return Failure.POSTPONED
        self._tell_if_alone(method, loads)
        if method is state.simulation and len(loads) <= method.loads_at_once:
            end = state.deadline  # it has its first digits as soon as any attempt would
        failure = method.attempt(loads, state.open_measures(loads), self._engine, end, budget)
        is_cut_early = failure is Failure.OUT_OF_TIME and end < state.deadline
        return Failure.POSTPONED if is_cut_early else failure

    def _tell_if_alone(self, method: Method, loads: Sequence[float]) -> None:
        """A simulation that has these loads to itself may take as long as if it had been named."""
        state, simulation = self._state, self._state.simulation
        if simulation is method and not any(
            state.has_tried(other, load) for other in state.methods for load in loads
        ):
            is_refused = Failure.REFUSED in state.failures.values()
            simulation.is_alone |= is_refused or state.question.max_time is not None

    def _finished(self, answers: Answers) -> Answers:
        """Leaves out the methods that had no part in it, and says what kept the others back."""
        state, series = self._state, self._state.series
        if state.open and series is not None:
            series.show_so_far(state.deadline)
        if series is None or series.evidence is None:
            took_part = [m for m in answers.methods if m.found or m in state.failures]
            took_part = [m for m in took_part if m is not series] or state.methods[:1]
            answers = Answers(state.question, took_part)
        answers.choose_leader()
        if state.open:
            obstacles = answers.methods[0].obstacles
            if series is not None and (why := series.why_not(max(state.open))):
                obstacles.insert(0, why)
            elif series is not None and series.is_paused and state.deadline == inf:
                obstacles.insert(0, _TOO_DEAR)
            if time.monotonic() >= state.deadline or Failure.OUT_OF_TIME in state.failures.values():
                obstacles.append(OUT_OF_TIME)
        return answers

    def plan(self) -> Json:
        """Of the first attempt that is expected to meet the tolerance at every load."""
        state = self._state
        chosen = state.simulation or state.methods[0]
        for method, loads, budget in self._assignments:
            if budget.is_rough or len(loads) < len(state.question.loads):
                continue
            if method is state.series and state.rivals and not budget.allows(method.seconds(loads)):
                continue
            chosen = method
            self._tell_if_alone(method, loads)
            break
        planned = {"method": chosen.name} | chosen.plan(self._engine)
        forecasts = {each.name: self._forecast(each, chosen) for each in state.methods}
        if chosen is state.simulation:  # to the tolerance, though it may give up sooner
            forecasts[chosen.name] = {"seconds": planned["seconds"], "jobs": planned["tasks"]}
        return planned | {"forecasts": forecasts}

    def _forecast(self, method: Method, chosen: Method) -> Json:
        """The seconds on one core, or None if it is not expected to answer, and the jobs."""
        loads, series = self._state.question.loads, self._state.series
        out_of_reach = {"seconds": None, "jobs": None}
        try:
            if series is method:
                series.check_size()
                is_spared = series is not chosen and (not series.is_settled or series.beyond(loads))
                if is_spared or series.least_seconds > _HOPELESS_SECONDS:
                    return out_of_reach
                series.check_fit(self._engine)
            seconds = method.seconds(loads)
        except InputError:
            return out_of_reach
        return {"seconds": seconds, "jobs": method.jobs(loads)} if seconds < inf else out_of_reach
