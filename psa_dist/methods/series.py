"""The power series as a method. One sweep gives a curve, which then serves every load."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from math import inf

from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Found, Json, Measures, Method, Sums
from psa_dist.methods.budget import Failure, TimeBudget
from psa_dist.methods.names import SERIES
from psa_dist.methods.question import Question
from psa_dist.runtime.clusters.base import GRACE_SECONDS
from psa_dist.series.acceleration.formula import sums_of
from psa_dist.series.driver.evidence import Attempt, Evidence, expand
from psa_dist.series.driver.forecast import forecast, seconds_of
from psa_dist.series.driver.limit import limit_of, pilot_seconds, settled, with_limit
from psa_dist.series.driver.loop import OUT_OF_TIME, Driver, Patience, cost_of, refuse_if_too_large
from psa_dist.series.driver.old_critical_load import critical_load_by_errors
from psa_dist.series.driver.request import Request
from psa_dist.series.driver.schedule import Refinement, RefinementSchedule, first_order
from psa_dist.series.driver.stiffness import critical_load, why_not_past
from psa_dist.series.engine.engine import Engine
from psa_dist.series.form import Limit, SeriesForm, Survey
from psa_dist.series.measure import ONLY_DIRECT
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, SweepSettings
from psa_dist.text.results import settings_text

_PILOT_GRACE = 0.5  # seconds beyond max_time
_LEAST_STATE_SECONDS = 1e-7  # over all hyperplanes
_COUNTLESS_STATES = 1e13  # their tables would fill petabytes


class Series(Method):
    name, key, title = SERIES, SERIES, "the power series"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.evidence: Evidence | None = None
        self.is_paused = False  # `sweep` ran out of patience, and can go on
        self._driver: Driver | None = None
        self._statistics: Json = {}

    def objection(self) -> str | None:
        if self.question.parts.series is None:
            usual = "this model has no power series: leave out method and the series' settings"
            return self.question.parts.declined or usual
        if all(measure is ONLY_DIRECT for measure in self.question.measures.values()):
            return _no_formula(next(iter(self.question.measures)))
        return None

    @cached_property
    def critical_load(self) -> float:
        """By the model's rates, the series is not to be trusted from this load on."""
        assert self.question.parts.series is not None
        return critical_load(self.question.parts.series)

    @cached_property
    def _form(self) -> SeriesForm:
        """It may take a pilot run."""
        parts = self.question.parts
        assert parts.series is not None
        form = replace(settled(parts.series, parts.loads), turn=self.critical_load)
        return form.with_survey(form.find_survey()) if form.find_survey else form

    @property
    def is_settled(self) -> bool:
        """Whether its stability limit is known, so that a forecast takes no pilot run."""
        return "_form" in vars(self) or not self.pilot_seconds

    @cached_property
    def pilot_seconds(self) -> float:
        parts = self.question.parts
        assert parts.series is not None
        return pilot_seconds(parts.series, parts.loads)

    @property
    def has_no_time(self) -> bool:
        """Whether the pilot run alone would overrun `max_time`."""
        most = self.question.max_time
        return most is not None and self.pilot_seconds > most + _PILOT_GRACE

    def beyond(self, loads: Sequence[float]) -> list[float]:
        """The loads that no number of terms would settle."""
        if ONLY_DIRECT in self.question.measures.values():
            return list(loads)
        if self.evidence is None:
            past = [load for load in loads if load >= self.critical_load]
            if past or self.has_no_time:
                return past  # which spares a pilot run
        form = self.evidence.form if self.evidence else self._form
        return [load for load in loads if load >= _reach(form)]

    def given_up(self, loads: Sequence[float]) -> list[float]:
        """After the last sweep: those loads, and the ones at which rounding may hide a rule."""
        beyond, evidence = set(self.beyond(loads)), self.evidence
        return [x for x in loads if x in beyond or (evidence and evidence.is_drowned(x))]

    @cached_property
    def _request(self) -> Request:
        """If no load is within reach, a short series still gives the closed forms."""
        question, reach = self.question, _reach(self._form)
        loads = tuple(load for load in question.loads if load < reach) or (0.0,)
        measures = {k: each for k, each in question.measures.items() if each is not ONLY_DIRECT}
        request = Request(self._form, loads, measures, question.tolerance, question.choices)
        return request.with_useful_cap()

    @cached_property
    def _schedule(self) -> RefinementSchedule:
        return RefinementSchedule(self._request)

    @cached_property
    def least_seconds(self) -> float:
        """A bound from the first sweep's states. A forecast would build some of its tables."""
        return _LEAST_STATE_SECONDS * self._schedule.states(self._schedule.first())

    @cached_property
    def first_seconds(self) -> float:
        return seconds_of(self._form, self._schedule.attempt(self._schedule.first()))

    def check_size(self) -> None:
        """Raises InputError if no cluster could hold the first sweep. It takes no time to tell.

        For a model of that size, even the search of its rates and a forecast take many seconds.
        """
        form, choices = self.question.parts.series, self.question.choices
        if form is not None and not form.takes_spread_cap and choices.order is None:
            order = first_order(form)
            recursion = form.recursion(SweepSettings((MASS, MAGNITUDE), None, 2, 0.0))
            if recursion.states(order) > _COUNTLESS_STATES:
                raise InputError(
                    f"order {order} cannot fit, as it has over {_COUNTLESS_STATES:.0e} states: use "
                    "fewer queues, or another method"
                )

    def check_fit(self, engine: Engine) -> None:
        """Raises InputError if not even the first sweep can be made."""
        self.check_size()
        refuse_if_too_large(self._request, engine, self._schedule.attempt(self._schedule.first()))

    @property
    def _is_predicted(self) -> bool:
        return self._request.choices.order is None or self._request.choices.spread_cap == "auto"

    @cached_property
    def _last_refinement(self) -> Refinement:
        return (
            forecast(self._request, self._schedule)
            if self._is_predicted
            else self._schedule.first()
        )

    def seconds(self, loads: Sequence[float]) -> float:
        """Once there is a curve, this is what it took."""
        attempt = (
            self.evidence.attempt
            if self.evidence
            else self._schedule.attempt(self._last_refinement)
        )
        return seconds_of(self.evidence.form if self.evidence else self._form, attempt)

    def plan(self, engine: Engine) -> Json:
        self.check_fit(engine)
        attempt = self._schedule.attempt(self._last_refinement)
        refuse_if_too_large(self._request, engine, attempt)
        cost = cost_of(self._request, engine, attempt)
        return _settings(attempt) | cost._asdict() | {"is_predicted": self._is_predicted}

    def sweep(self, engine: Engine, deadline: float, patience: Patience | None = None) -> None:
        """Makes the curve, or goes on with it."""
        if self.has_no_time:
            self.obstacles = [OUT_OF_TIME]
            return
        driver = self._driver_on(engine)
        engine.watcher.working(self.title, None)
        self.evidence = driver.drive(deadline, patience)
        self.is_paused, self.obstacles = driver.is_paused, list(driver.obstacles)
        main = self.evidence.attempt.main.settings if self.evidence else None
        self._statistics, self.found = asdict(engine.statistics_for(main)), {}

    def _continue_uncapped_run(self, engine: Engine) -> None:
        """Earlier releases had no cap on the longest queue. A run that they began goes on."""
        is_free = self._form.longest_cap and self._request.choices.spread_cap == "auto"
        if is_free and engine.has_uncapped_runs():
            schedule = RefinementSchedule(request := self._request.without_cap())
            if engine.has_stored(schedule.attempt(schedule.first()).main.settings):
                self._request, self._schedule = request, schedule

    def _driver_on(self, engine: Engine) -> Driver:
        if self._driver is None:
            self._continue_uncapped_run(engine)
            self._driver = Driver(self._request, self._schedule, engine, self.question.has_store)
        return self._driver

    def attempt(
        self,
        loads: Sequence[float],
        names: Sequence[str],
        engine: Engine,
        deadline: float,
        budget: TimeBudget,
    ) -> Failure | None:
        """It sweeps only as far as the open results need, but then evaluates them all."""
        driver, question, request = self._driver_on(engine), self.question, self._request
        if len(loads) < len(question.loads) or len(names) < len(question.measures):
            needed = sorted(set(loads).intersection(request.loads))
            names = [name for name in names if name in request.measures]
            driver.narrow(needed if needed and names else [0.0], names or request.measures)
        pause, was_shown = time.monotonic() + budget.pause_after, self.evidence is not None

        def goes_on(seconds: float) -> bool:
            return budget.allows(seconds) and not (driver.has_swept and time.monotonic() > pause)

        self.sweep(engine, deadline, goes_on if budget != TimeBudget() else None)
        if self.is_paused:
            if was_shown:
                self.show_so_far(deadline)
            return Failure.POSTPONED
        self.estimate(question.loads, question.measures, engine, deadline + GRACE_SECONDS)
        if not self.missed(loads):
            return None
        is_late = driver.is_late or time.monotonic() >= deadline
        return Failure.OUT_OF_TIME if is_late else Failure.TOO_ROUGH

    def show_so_far(self, deadline: float) -> None:
        """Evaluates a paused sweep as it stands. That is put off, as it is seldom needed."""
        if self.is_paused and self.evidence is None and self._driver is not None:
            self.evidence = self._driver.best(deadline)
            question = self.question
            self.estimate(question.loads, question.measures, None, deadline + GRACE_SECONDS)

    def estimate(
        self, loads: Sequence[float], measures: Measures, engine: Engine | None, deadline: float
    ) -> None:
        if engine is not None and (self._driver is None or self.is_paused):
            self.sweep(engine, deadline)
        if (evidence := self.evidence) is None or not loads:
            return
        known = {name: each for name, each in measures.items() if self.has(name)}
        if engine is not None and len(known) < len(measures):
            self._note(_no_formula(next(name for name in measures if name not in known)))
        limit = limit_of(evidence.form)
        for load in loads:
            if time.monotonic() >= deadline and not evidence.has_seen(load):
                continue
            row = self.found.setdefault(load, {})
            for name in measures:
                if name not in known or load >= limit.safe:
                    row[name] = NOTHING
                elif found := evidence.assess_by(deadline, known[name], load):
                    row[name] = Found(found.value, found.error)
        if self.missed([max(loads)]) and (why := self.why_not(max(loads))):
            self._note(why)

    def why_not(self, load: float) -> str | None:
        """Why a load is beyond the series, as far as that is known without further work."""
        form = self.evidence.form if self.evidence else vars(self).get("_form")
        if form is not None and load >= limit_of(form).safe:
            return _why_not_beyond(limit_of(form), self.question.parts.loads.remedy)
        critical = vars(self).get("critical_load", inf) if form is None else form.turn
        return why_not_past(critical) if load >= critical else None

    def has(self, name: str) -> bool:
        """Whether the sweep kept the sums that a measure reads."""
        if self.evidence is None:
            return False
        if (measure := self.question.measures.get(name)) is not None:
            return measure is not ONLY_DIRECT
        measure = self.question.parts.measures[name]
        kept = set(self.evidence.main.settings.sums)
        return measure is not ONLY_DIRECT and set(sums_of(measure)) <= kept

    @property
    def is_whole(self) -> bool:
        """Whether its curve serves all that was asked."""
        question = self.question
        return all(map(self.has, question.measures)) and not self.beyond(question.loads)

    @property
    def caps_the_longest(self) -> bool:
        """Whether its curve rests on a cap on the longest queue."""
        found = self.evidence
        return bool(found and found.form.longest_cap and found.attempt.main.settings.spread_cap)

    def stopped_at(self, order: int) -> "Series":
        """What the same runs would have given, had they ended at this order."""
        assert self.evidence is not None
        other = Series(self.question)
        other.evidence = self.evidence.stopped_at(order)
        return other

    def settings(self) -> Json:
        if self.evidence is None:
            return self._statistics
        settings, order = self.evidence.attempt.main
        shards = len(self.evidence.form.recursion(settings).live(order))
        return _settings(self.evidence.attempt) | {"shards": shards} | self._statistics

    def setting_text(self) -> str:
        return settings_text(**_settings(self.evidence.attempt)) if self.evidence else ""

    def record(self) -> Json:
        """Numbers that may be infinite are text, since JSON has no infinity."""
        if self.evidence is None:
            return {"attempt": None}
        form, given = self.evidence.form, self.question.parts.series
        is_estimated = given is not None and given.limit is None
        return {
            "attempt": self.evidence.attempt.to_dict(),
            "estimated_limit": list(map(str, limit_of(form))) if is_estimated else None,
            "turn": str(form.turn),
        } | ({"survey": form.survey} if form.survey else {})

    def restore(self, record: Json, sums: Sums) -> None:
        parts = self.question.parts
        if record["attempt"] is None or parts.series is None:
            return
        if (limit := record.get("estimated_limit")) is None:
            form = settled(parts.series, parts.loads)
        else:
            form = with_limit(parts.series, Limit(*map(float, limit)))
        if "survey" in record:  # a store does not hold the rule's code
            form = form.with_survey(Survey.from_list(record["survey"]))
        attempt = Attempt.from_dict(record["attempt"])
        series = {job: expand(form, job, sums[job.settings]) for job in attempt.jobs}
        if "turn" in record:
            critical = float(record["turn"])
        elif parts.reference is None and form.may_turn:
            critical = critical_load_by_errors(
                Evidence(form, attempt, series), self.question.tolerance.rtol
            )
        else:
            critical = self.critical_load
        self.evidence = Evidence(replace(form, turn=critical), attempt, series)

    def sums(self) -> Sums:
        series = self.evidence.series if self.evidence else {}
        return {job.settings: series[job].given for job in sorted(series, key=lambda j: j.order)}


def _reach(form: SeriesForm) -> float:
    return min(form.turn, limit_of(form).safe)


def _settings(attempt: Attempt) -> Json:
    settings, order = attempt.main
    chosen = {name: getattr(settings, name) for name in ("spread_cap", "words", "g")}
    return {"order": order, **chosen}


def _no_formula(name: str) -> str:
    return f"the series has no formula for {name}: leave out method and the series' settings"


def _why_not_beyond(limit: Limit, remedy: str) -> str:
    where = (
        f"estimated at {limit.load:.10g}" if limit.load < inf else "out of a pilot run's resolution"
    )
    return (
        f"the system may not be stable, as the limit is {where}: give a load below "
        f"{limit.safe:.10g}, or {remedy}"
    )
