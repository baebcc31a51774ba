"""Which method answers. docs/accuracy.md says it in plain words.

The choice reads forecasts and results, never a clock or the workers, so a solve repeats it.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache
from math import inf

from psa_dist.errors import InputError
from psa_dist.methods import last_resort
from psa_dist.methods.answers import Answers
from psa_dist.methods.base import Json, Method
from psa_dist.methods.names import AUTO, SERIES
from psa_dist.methods.question import Question
from psa_dist.methods.registry import METHODS
from psa_dist.methods.series import Series
from psa_dist.methods.simulation import Simulation
from psa_dist.series.driver.loop import GRACE_SECONDS, Patience
from psa_dist.series.engine.engine import Engine

_SLOWER = 10.0  # the series may take this many times as long as another method
_LONG_SECONDS, _SLOWER_IF_LONG = 30.0, 3.0  # and beyond so long, only this many times
_BRIEF_SECONDS = 1.5  # it may take this long, whatever the others take
_HOPELESS_SECONDS = 100.0  # as a bound on the series' first sweep, which gives no digit yet
_SPARE_SECONDS = 10.0  # worth spending, so that one method answers at every load
_MOST_LONG_SHOTS = 3  # loads that the series cannot reach are tried even against a forecast


class Choice:
    """Raises InputError if no method can begin. Nothing is written or sent to workers by then."""

    def __init__(self, question: Question, engine: Engine) -> None:
        self._question, self._engine = question, engine
        self._passed_over: Series | None = None  # it may yet serve where the first method misses
        self._earlier: Callable[[], Json] = dict
        methods = [kind(question) for kind in METHODS]
        self._able = able = [method for method in methods if method.objection() is None]
        name = SERIES if question.choices.given else question.method
        named = [method for method in methods if name in (AUTO, method.name)]
        if not (chosen := [method for method in named if method in able]):
            raise InputError(named[-1].objection())
        self._first = chosen[0]
        is_checked = question.method == AUTO and not self._first.is_exact
        self._others = [each for each in able if is_checked and each is not self._first]
        self._rivals = self._others if question.may_switch else []
        self._able = [self._first, *self._rivals]
        self._simulation = next((m for m in self._rivals if isinstance(m, Simulation)), None)
        if isinstance(self._first, Series):
            self._first = self._series_or_rival(self._first)
        elif self._rivals:
            self._first = min(chosen, key=lambda each: each.handicap * each.seconds(question.loads))
            if self._first.seconds(question.loads) == inf and self._simulation is not None:
                self._first = self._simulation
        if self._simulation is self._first and question.max_time is not None:
            self._simulation.is_alone = True

    def _series_or_rival(self, series: Series) -> Method:
        loads = self._question.loads
        try:
            if self._rivals and not self._patience()(series.pilot_seconds):
                self._passed_over = series
                if (rival := self._cheapest(loads)) is not None:
                    return rival
            if series.has_no_time:
                return series
            if self._rivals and (beyond := series.beyond(loads)):
                rival, taken = self._successor(beyond)
                if rival is not None and len(taken) == len(loads):
                    self._passed_over = series
                    return rival
            if self._rivals and not self._patience()(series.least_seconds):
                instead = self._simulation if self._most_unasked() < inf else None
                return self._cheapest(loads) or instead or series
            series.check_fit(self._engine)
        except InputError:
            if (rival := self._cheapest(loads)) is not None:
                return rival
            if self._simulation is None or not last_resort.may_replace(self._question):
                raise
            self._simulation.is_alone = True
            return self._simulation
        return series

    def _cheapest(self, loads: Sequence[float]) -> Method | None:
        best = min(self._rivals, key=lambda each: each.handicap * each.seconds(loads), default=None)
        return best if best is not None and best.seconds(loads) < inf else None

    def _successor(self, missed: Sequence[float]) -> tuple[Method | None, Sequence[float]]:
        """Who takes over where the series misses, and at which loads."""
        missed, loads = sorted(missed), self._question.loads
        while missed and (rival := self._cheapest(missed)) is None:
            missed = missed[: len(missed) - 1 - len(missed) // 8]  # the highest are the dearest
        if not missed or rival is None:
            return None, ()
        spare = max(_SPARE_SECONDS, 2 * rival.seconds(missed))
        return rival, loads if rival.seconds(loads) <= spare else missed

    def _time_share(self) -> float:
        return last_resort.time_share(self._question) if self._simulation else 0.0

    def _most_unasked(self) -> float:
        form = self._question.parts.series
        is_open = form and self._simulation and self._question.max_time is None
        return form.most_seconds if form and is_open else inf

    def _patience(self) -> Patience:
        loads, max_time = self._question.loads, self._question.max_time or inf

        @cache
        def most() -> float:
            if (rival := self._cheapest(loads)) is None:
                return self._time_share() or self._most_unasked()
            seconds = rival.seconds(loads)
            most = min(_SLOWER * seconds, max(_SLOWER_IF_LONG * seconds, _LONG_SECONDS))
            if rival is self._simulation and self._most_unasked() < inf:
                most = seconds  # such a series grows so steeply that its forecast is far too low
            return min(most, max_time / 2 if 3 * seconds < max_time else inf)

        return lambda seconds: seconds <= min(_BRIEF_SECONDS, max_time / 2) or seconds <= most()

    def plan(self) -> Json:
        method, loads = self._first, self._question.loads
        may_switch = isinstance(method, Series) and self._rivals
        if may_switch and not self._patience()(method.seconds(loads)):
            method = self._cheapest(loads) or method
        chosen = {"method": method.name} | method.plan(self._engine)
        forecasts = {each.name: self._forecast(each) for each in self._able}
        if isinstance(method, Simulation):  # to the tolerance, though it may give up sooner
            forecasts[method.name] = {"seconds": chosen["seconds"], "jobs": chosen["tasks"]}
        return chosen | {"forecasts": forecasts}

    def _forecast(self, method: Method) -> Json:
        """The seconds on one core, or None if it is not expected to answer, and the jobs."""
        loads = self._question.loads
        try:
            if isinstance(method, Series):
                is_spared = method is self._passed_over and method is not self._first
                if is_spared or method.least_seconds > _HOPELESS_SECONDS:
                    return {"seconds": None, "jobs": None}
                method.check_fit(self._engine)
            seconds = method.seconds(loads)
        except InputError:
            seconds = inf
        if seconds == inf:
            return {"seconds": None, "jobs": None}
        return {"seconds": seconds, "jobs": method.jobs(loads)}

    def answer(self, deadline: float, earlier: Callable[[], Json]) -> Answers:
        """Call it with the engine entered. `earlier` gives the record that the store holds."""
        self._earlier = cache(earlier)
        answers = self._answer(deadline)
        if self._simulation is not None and self._simulation is not self._first:
            last_resort.rescue(answers, self._simulation, self._engine, deadline)
        return answers

    def _answer(self, deadline: float) -> Answers:
        self._engine.watcher.solving()
        first, question = self._first, self._question
        if isinstance(first, Series) and (rival := self._outrunning(first)):
            self._passed_over, self._first, first = first, rival, rival
        if isinstance(first, Series):
            return self._by_series(first, None, deadline)
        self._run(first, question.loads, deadline + GRACE_SECONDS * first.is_exact)
        missed = first.missed(question.loads) if question.may_switch else []
        passed = self._passed_over if missed and time.monotonic() < deadline else None
        if passed is not None and self._can_serve(passed, missed):
            return self._by_series(passed, first, deadline)
        for series in (each for each in self._able if missed and isinstance(each, Series)):
            first.obstacles[:0] = filter(None, [series.why_not(max(missed))])
        return Answers(question, [first, *self._second_try(first, deadline)])

    def _outrunning(self, series: Series) -> Method | None:
        """A first sweep that is dear is worth a forecast of all, before it is made in vain."""
        loads = self._question.loads
        if not self._rivals or series.has_no_time or series.first_seconds <= _BRIEF_SECONDS:
            return None
        rival, patience = self._cheapest(loads), self._patience()
        if rival is None or rival is self._simulation:
            return None
        return None if patience(series.first_seconds) and patience(series.seconds(loads)) else rival

    def _can_serve(self, series: Series, loads: Sequence[float]) -> bool:
        try:
            if series.has_no_time or len(series.beyond(loads)) == len(loads):
                return False
            series.check_fit(self._engine)
        except InputError:
            return False
        return True

    def _by_series(self, first: Series, rival: Method | None, deadline: float) -> Answers:
        """A rival that is given has had its turn, and missed somewhere."""
        question = self._question
        loads, end = question.loads, deadline + GRACE_SECONDS
        if rival is None:
            first.sweep(self._engine, deadline, self._patience() if self._rivals else None)
            if first.is_paused and (rival := self._cheapest(loads)) is not None:
                self._run(rival, loads, deadline)
                if not rival.missed(loads):
                    return Answers(question, [rival])
        if rival is not None:
            first.leave_to(rival, self._engine)
            first.sweep(self._engine, deadline)
        elif first.is_paused and self._simulation and self._most_unasked() < inf:
            return last_resort.instead(first, self._simulation, self._engine)
        elif first.is_paused and self._simulation:
            end_of_share = min(time.monotonic() + self._time_share(), deadline)
            last_resort.meanwhile(first, self._simulation, self._engine, end_of_share)
        self._run(first, loads, end)
        if rival is None and time.monotonic() < deadline and (missed := first.missed(loads)):
            rival, taken = self._successor(missed)
            given_up = first.given_up(missed)
            if rival is None and self._rivals and 0 < len(given_up) <= _MOST_LONG_SHOTS:
                rival, taken = self._rivals[0], given_up
            if rival is not None:
                self._run(rival, taken, deadline)
        methods = [first, *self._others]
        if rival is not None and len(rival.missed(loads)) < len(first.missed(loads)):
            methods.sort(key=lambda method: method is not rival)
        answers = Answers(question, methods)
        if time.monotonic() < deadline:
            answers.cross_check(loads, self._engine, deadline)
        return answers

    def _second_try(self, first: Method, deadline: float) -> list[Method]:
        """The next cheapest method, at the loads where the cheapest missed."""
        if not self._rivals or time.monotonic() >= deadline:
            return []
        if not (missed := first.missed(self._question.loads)):
            return []
        others = [
            each
            for each in self._able
            if each is not first and not isinstance(each, Series) and each.seconds(missed) < inf
        ]
        others.sort(key=lambda method: method.seconds(missed))
        for method in others[:1]:
            self._run(method, missed, deadline)
        return others[:1]

    def _run(self, method: Method, loads: Sequence[float], deadline: float) -> None:
        """The series resumes from the store's runs, and the others from its record."""
        if not isinstance(method, Series) and method.key in self._earlier():
            method.restore(self._earlier(), {})
            for load, row in method.found.items():
                method.found[load] = {k: row[k] for k in row if method.is_converged(load, k)}
        if not isinstance(method, Series):
            self._engine.watcher.working(method.title, lambda: method.seconds(loads))
        method.estimate(loads, self._question.measures, self._engine, deadline)
