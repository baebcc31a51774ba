"""Simulation as a method: rounds of seeded replications, as independent jobs."""

import time
from collections.abc import Sequence
from dataclasses import astuple
from functools import partial
from math import ceil, inf, sqrt

from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Found, Json, Measures, Method, Sums
from psa_dist.methods.closed_form import evaluated
from psa_dist.methods.names import SIMULATION
from psa_dist.methods.question import Question
from psa_dist.runtime.jobs import JobRunner, key_of
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.series.engine.engine import Engine
from psa_dist.simulation import domain, forecast
from psa_dist.simulation.forecast import LOOK, PATIENCE
from psa_dist.simulation.refining import earlier_studies

_UNASKED_SECONDS = 60.0  # the most for one load, unless the user chose this method
START_SECONDS = 1.5  # to import numba, and to warm up
_LOADS_AT_ONCE = 16
_LEAST_SHARE = 5.0  # seconds of a time limit, for those loads


class Simulation(Method):
    name, key, title = SIMULATION, SIMULATION, "simulation"
    handicap, is_random, loads_at_once = 10.0, True, _LOADS_AT_ONCE

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.is_alone = question.method == SIMULATION  # so all of a time limit is its own
        self._events: dict[str, int] = {}  # by key, so that resumed ones count once
        self.lacks: set[str] = set()  # measures that it gives, if at all, by their closed forms

    def objection(self) -> str | None:
        reference = self.question.parts.reference
        if reference is None:
            return "this model states no moves to simulate: use the series"
        return domain.objection(reference)

    def _forecast(self, load: float) -> float:
        parts, tolerance = self.question.parts, self.question.tolerance
        if parts.reference is None:
            return inf
        rtol = max(tolerance.rtol, min(tolerance.atol, 1e-2))
        names, limit = list(self.question.measures), parts.loads.limit
        return forecast.seconds(parts.reference, load, limit, names, rtol)

    def seconds(self, loads: Sequence[float]) -> float:
        """Alone, it spends little on what is out of reach. As a rival it then does not offer."""
        most, instead = (PATIENCE, LOOK) if self.is_alone else (_UNASKED_SECONDS, inf)
        if not self.is_alone and self.question.parts.loads.limit is None:
            return inf  # how slowly such a system forgets its past is not known
        total = START_SECONDS
        for load in loads:
            if total < inf:
                total += seconds if (seconds := self._forecast(load)) <= most else instead
        return total

    def jobs(self, loads: Sequence[float]) -> int:
        return forecast.REPLICATIONS * len(loads)

    def plan(self, engine: Engine) -> Json:
        """The time to meet the tolerance, however long."""
        seconds = START_SECONDS + sum(map(self._forecast, self.question.loads))
        return super().plan(engine) | ({"seconds": seconds} if seconds < inf else {})

    def estimate(
        self, loads: Sequence[float], measures: Measures, engine: Engine | None, deadline: float
    ) -> None:
        if self.question.parts.reference is None:
            raise InputError("a store does not hold a model's functions: make the CustomModel anew")
        look = LOOK / min(sqrt(len(loads) or 1), 10)
        loads = [x for x in loads if not all(self.is_converged(x, name) for name in measures)]
        if 0 in loads:
            loads.remove(0)
            self._take(0.0, {}, measures, "load 0 has nothing to simulate: use another method")
        for start in range(0, len(loads), _LOADS_AT_ONCE):
            now = time.monotonic()
            if now >= deadline:
                return self._note(OUT_OF_TIME)
            share = (deadline - now) / ceil((len(loads) - start) / _LOADS_AT_ONCE)
            end = min(now + max(share, _LEAST_SHARE), deadline)
            self._simulate(loads[start : start + _LOADS_AT_ONCE], measures, engine, end, look)

    def _simulate(
        self, loads: list[float], measures: Measures, engine: Engine | None, end: float, look: float
    ) -> None:
        from psa_dist.simulation import replications, stopping
        from psa_dist.simulation.checkpoints import Checkpoints
        from psa_dist.simulation.loops import loop_for

        question, series = self.question, self.question.parts.series
        assert question.parts.reference is not None
        last_rule = series.shape.onset if series else 0
        loops = [loop_for(question.parts.reference, x, list(measures), last_rule) for x in loads]
        patience = _UNASKED_SECONDS if not self.is_alone else PATIENCE if end == inf else inf
        if (kept := earlier_studies()) is None:
            kept = {}
        elif end == inf and question.method != SIMULATION:  # one point of many in a search
            patience = _UNASKED_SECONDS
        places = [(load, question.seed, *measures) for load in loads]
        studies = [kept.pop(place, None) for place in places]
        runner = JobRunner() if engine is None else engine.jobs
        course = question.seed, list(measures), astuple(question.tolerance), look, patience
        keys = [key_of(load, *course) for load in loads]
        outcomes = replications.simulate(
            loops,
            question.tolerance.allowed,
            seed=question.seed,
            deadline=None if end == inf else end,
            look=look,
            patience=patience,
            run=partial(runner.run, in_order=True),
            checkpoints=Checkpoints(runner.keeper, keys),
            earlier=studies,
        )
        kept.update(zip(places, studies, strict=True))
        for load, key, (values, events, reasons) in zip(loads, keys, outcomes, strict=True):
            self._events[key] = events
            self.lacks |= measures.keys() - values.keys()
            self._take(load, values, measures, "a simulation gives no {}: use another method")
            for reason in reasons if load == max(loads) or not self.obstacles else ():
                self._note(OUT_OF_TIME if reason == stopping.OUT_OF_TIME else reason)

    def _take(self, load: float, values: Json, measures: Measures, lacking: str) -> None:
        """A measure that the loop lacks may have a closed form."""
        row = self.found.setdefault(load, {})
        for name, measure in measures.items():
            row[name] = Found(*values[name]) if name in values else evaluated(measure, load)
        if missing := [name for name in measures if row[name] is NOTHING]:
            self._note(lacking.format(", ".join(missing[:3])))

    def is_simulated(self, name: str) -> bool:
        return name not in self.lacks

    def setting_text(self) -> str:
        return f"{sum(self._events.values()):.2g} events with seed {self.question.seed}"

    def record(self) -> Json:
        own: Json = {"seed": self.question.seed, "events": sum(self._events.values())}
        own["events_by_key"] = self._events
        return super().record() | own | {"not_simulated": sorted(self.lacks)}

    def restore(self, record: Json, sums: Sums) -> None:
        """Another seed asks for other replications."""
        if record["seed"] == self.question.seed:
            super().restore(record, sums)
            self._events = dict(record.get("events_by_key", {"": record["events"]}))
            self.lacks = set(record.get("not_simulated", ()))
