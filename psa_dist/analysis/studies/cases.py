"""The distinct models of a study, each with its points, and a rough forecast of their cost."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import Any

from psa_dist.analysis.studies.points import ARRIVAL_RATE, StudyRequest
from psa_dist.errors import InputError
from psa_dist.methods.names import AUTO
from psa_dist.methods.question import Question
from psa_dist.methods.series import Series
from psa_dist.models.base import Model
from psa_dist.series.driver.request import Choices, Tolerance

# Empirical, and only to put jobs in order. The runner measures the true pace.
_FORMULA_SECONDS, _SOLVE_SECONDS, _SOLVES_TO_SIZE = 1e-4, 0.05, 5
_OVER_FIRST_SWEEP, _OVER_PILOT, _MOST_SECONDS = 100, 10, 1000.0
_USUAL_LOAD, _USUAL_TOLERANCE = 0.9, Tolerance(1e-4, 1e-12)


@dataclass(slots=True)
class Case:
    model: Model
    identity: str
    is_closed: bool  # its measures have formulas. Only the order and the size of jobs depend on it
    places: dict[Any, list[int]] = field(default_factory=dict)  # in the results, by the traffic


class Cases(dict[str, Case]):
    """By their identity, so points with equal models share a solve wherever they stand.

    If a fair sample of the models has closed forms, the others are not asked, as that takes about
    as long as their answers do.
    """

    def __init__(self, sample: Sequence[Model] = ()) -> None:
        self._are_closed = bool(sample) and all(map(_is_closed, sample))

    def add(self, model: Model, points: Mapping[Any, int]) -> None:
        """`points` has the place in the results of each load or arrival rate."""
        facts = model._identity()
        if "alias" in facts:  # which outlasts an upgrade of Python, as the fingerprint does not
            del facts["fingerprint"]
        identity = json.dumps(facts, sort_keys=True)
        if (case := self.get(identity)) is None:
            is_closed = self._are_closed or _is_closed(model)
            case = self[identity] = Case(model._with_stated_unit(), identity, is_closed)
        for each, place in points.items():
            case.places.setdefault(each, []).append(place)


def _is_closed(model: Model) -> bool:
    return model._parts().measures.is_closed


def shared_measures(models: Iterable[Model]) -> list[str]:
    """The default measures that all the models have, in the order of the first."""
    first, *others = dict.fromkeys(tuple(model._parts().measures.defaults) for model in models)
    return [name for name in first if all(name in other for other in others)]


def rough_seconds(case: Case, traffic: Sequence[Any], request: StudyRequest) -> float:
    """A true forecast takes as long as a small solve, which one client cannot afford for all."""
    solves = _SOLVES_TO_SIZE if request.targets else 1
    if case.is_closed:
        return solves * _FORMULA_SECONDS * len(traffic) * (2 + len(request.measures))
    parts, seconds = case.model._parts(), _SOLVE_SECONDS
    loads, load = parts.loads, _USUAL_LOAD
    if request.traffic is not None:
        scale = (loads.arrival_rate or inf) if request.traffic == ARRIVAL_RATE else 1.0
        load = max((x / scale for x in traffic if x / scale < (loads.limit or inf)), default=0.0)
    if request.targets and request.traffic is not None:
        return solves * seconds * (1 + max(traffic) / (loads.arrival_rate or inf))
    if parts.series is not None:
        with suppress(InputError):
            choices = Choices.unset(parts.series)
            measures = dict(parts.measures.defaults)
            series = Series(Question(parts, (load,), measures, _USUAL_TOLERANCE, AUTO, choices))
            seconds += (
                _OVER_PILOT * series.pilot_seconds or _OVER_FIRST_SWEEP * series.least_seconds
            )
    headroom = max(1 - load / min(loads.limit or 1.0, 1.0), 0.01)
    return solves * min(seconds, _MOST_SECONDS) * ((1 - _USUAL_LOAD) / headroom) ** 0.5
