"""What a worker does with one model: it solves or sizes it under each load or arrival rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf, nan
from typing import Any, NamedTuple

from psa_dist.analysis.sizing import size
from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Targets
from psa_dist.errors import InputError
from psa_dist.methods.names import DIRECT
from psa_dist.methods.question import checked_load, checked_loads, checked_measures
from psa_dist.models.base import Model
from psa_dist.models.parts import Parts
from psa_dist.results.solution import Solution
from psa_dist.results.values import RunInfo
from psa_dist.runtime import running_job
from psa_dist.text.numbers import tidy

LOAD, ARRIVAL_RATE = "load", "arrival_rate"


class Status(StrEnum):
    DONE = "done"
    IDLE = "idle"  # there are no arrivals, and so nothing to work out
    UNSTABLE = "unstable"
    INVALID = "invalid"
    MISSED = "missed"  # the tolerance, or a decision on the targets
    IMPOSSIBLE = "impossible"  # nothing meets the targets
    REFUSED = "refused"  # no method could begin
    FAILED = "failed"  # by an exception that was not foreseen
    LATE = "late"  # the time ran out before it began


class Answer(NamedTuple):
    """Of one point. The last four have an entry for each measure, or none. It is plain JSON."""

    status: str
    reason: str = ""
    load: float = nan
    arrival_rate: float = nan
    servers: float = nan
    is_decided: bool = False
    run: Mapping[str, Any] | None = None
    values: Sequence[float] = ()
    errors: Sequence[float] = ()
    converged: Sequence[bool] = ()
    methods: Sequence[str] = ()


LATE = Answer(Status.LATE, "the time ran out, or the study was stopped, before this point")


@dataclass(frozen=True)
class StudyRequest:
    """What is asked of every point. Its times and rates are in the models' unit."""

    traffic: str | None  # LOAD or ARRIVAL_RATE. None takes the model's own load, or finds one
    measures: tuple[str, ...]  # those of the targets come first
    targets: tuple[str, ...] = ()
    sizing: Mapping[str, Any] = field(default_factory=dict)  # the further keywords of `size`
    keeps_runs: bool = False  # whether an answer has the `run` of its solution

    def answers(self, model: Model, traffic: Sequence[Any], solver: Solver) -> list[Answer]:
        """A point that cannot be answered says why, and spoils no other."""
        parts = model._parts()
        try:
            checked_measures(parts.measures, self.measures)
            if self.targets:
                Targets(self.targets, model)
                return [self._sized(model, rate, solver) for rate in traffic]
            loads = [self._load(parts, each) for each in traffic]
        except InputError as error:
            return [Answer(Status.INVALID, str(error))] * len(traffic)
        found, passed = dict[float, Answer](), 0.0
        for load in sorted(loads, reverse=True):  # a stable load spares the lower ones the test
            try:
                passed = max(passed, checked_load(parts, load, passed))
            except InputError as error:
                found[load] = Answer(Status.UNSTABLE, str(error))
        stable = [load for load in loads if load not in found]
        found |= self._by_formulas(parts, stable, solver) or self._solved(model, stable, solver)
        if self.traffic == ARRIVAL_RATE:
            rates = traffic
        else:
            rates = [tidy(load * (parts.loads.arrival_rate or nan)) for load in loads]
        return [
            found[x]._replace(load=x, arrival_rate=r) for x, r in zip(loads, rates, strict=True)
        ]

    def _load(self, parts: Parts, traffic: Any) -> float:
        if self.traffic is None:
            return checked_loads(parts, None)[0] if parts.loads.own is None else parts.loads.own
        return float(traffic if self.traffic == LOAD else parts.loads.load_at(traffic))

    def _by_formulas(self, parts: Parts, loads: list[float], solver: Solver) -> dict[float, Answer]:
        """Empty unless they settle every load. A solve then says why they do not."""
        if not solver.takes_formulas or not parts.measures.is_closed:
            return {}
        run = RunInfo(method=DIRECT).to_dict() if self.keeps_runs else None
        found, methods = {}, [DIRECT] * len(self.measures)
        for load in loads:
            running_job.check_stop()
            if solver.is_late:
                found[load] = LATE
                continue
            try:
                row = solver.by_formulas(parts.measures, self.measures, load)
            except Exception:
                return {}
            if row is None or not all(each.converged for each in row):
                return {}
            values, errors, converged = zip(*row, strict=True)
            found[load] = Answer(
                Status.DONE, "", load, nan, nan, False, run, values, errors, converged, methods
            )
        return found

    def _solved(self, model: Model, loads: list[float], solver: Solver) -> dict[float, Answer]:
        """One solve for all loads. If that is refused, the lower half may still be within reach."""
        if not loads:
            return {}
        running_job.check_stop()
        try:
            solution = solver(model, loads, self.measures)
        except Exception as error:
            if len(loads) == 1 or not isinstance(error, InputError):
                return dict.fromkeys(loads, _refusal(error))
            loads, half = sorted(loads), len(loads) // 2
            lower = self._solved(model, loads[:half], solver)
            return lower | self._solved(model, loads[half:], solver)
        run = solution.run.to_dict() if self.keeps_runs else None
        return {load: _answer(solution, load, self.measures, run) for load in loads}

    def _sized(self, model: Model, rate: float | None, solver: Solver) -> Answer:
        running_job.check_stop()
        try:
            found = size(model, self.targets, arrival_rate=rate, **solver.keywords(), **self.sizing)
        except Exception as error:
            return _refusal(error)._replace(arrival_rate=rate or nan)
        if found.load is None:
            status = Status.IMPOSSIBLE if found.decided else Status.MISSED
            return Answer(status, found.verdict, nan, rate or nan, is_decided=found.decided)
        values, errors, converged = zip(*found.estimates.values(), strict=True)
        best = next(t for t in found._trials if t.model is found.model and t.load == found.load)
        answer = Answer(
            Status.DONE if found.decided else Status.MISSED,
            "" if found.decided else found.verdict,
            found.load,
            nan if found.arrival_rate is None else found.arrival_rate,
            nan if found.queues is None else found.queues,
            found.decided,
            values=list(map(float, values)),
            errors=list(map(float, errors)),
            converged=list(map(bool, converged)),
            methods=[best.methods[name] for name in found.estimates],
        )
        if not (others := self.measures[len(values) :]):
            return answer
        rest = replace(self, measures=others)._solved(found.model, [found.load], solver)[found.load]
        blank = {"values": nan, "errors": inf, "converged": False, "methods": ""}
        joined: dict[str, Any] = {
            name: [*getattr(answer, name), *(getattr(rest, name) or [each] * len(others))]
            for name, each in blank.items()
        }
        worse = rest if found.decided else answer
        return answer._replace(status=worse.status, reason=worse.reason, **joined)


PER_MEASURE = Answer._fields[-4:]


def _answer(solution: Solution, load: float, names: Sequence[str], run: Any = None) -> Answer:
    values, errors, converged = zip(*(solution._estimate(load, k) for k in names), strict=True)
    return Answer(
        Status.DONE if all(converged) else Status.MISSED,
        "" if all(converged) else solution.reason or "",
        load,
        run=run,
        values=list(map(float, values)),
        errors=list(map(float, errors)),
        converged=list(map(bool, converged)),
        methods=[solution._method(load, name) for name in names],
    )


def _refusal(error: Exception) -> Answer:
    if isinstance(error, InputError):
        return Answer(Status.REFUSED, str(error))
    return Answer(Status.FAILED, f"it failed with {error!r:.300}: please report this model")
