"""The distinct models of a study, each with its points, and a rough forecast of their cost."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from psa_dist.analysis.studies.points import ARRIVAL_RATE, StudyRequest
from psa_dist.errors import InputError
from psa_dist.methods.names import AUTO
from psa_dist.methods.question import Question
from psa_dist.methods.series import Series
from psa_dist.models.base import Model
from psa_dist.models.parts import Parts
from psa_dist.series.driver.request import Choices, Tolerance
from psa_dist.systems.loads import Loads

# Empirical, and only to put jobs in order. The runner measures the true pace.
_FORMULA_SECONDS, _SOLVE_SECONDS, _SOLVES_TO_SIZE = 1e-4, 0.05, 5
_OVER_FIRST_SWEEP, _OVER_PILOT, _MOST_SECONDS = 100, 10, 1000.0
_USUAL_LOAD, _USUAL_TOLERANCE = 0.9, Tolerance(1e-4, 1e-12)


class Outline(NamedTuple):
    """What the client needs to know of a model, to put its jobs in order and to size them."""

    loads: Loads | None = None  # None if its measures have closed forms
    seconds: float = 0.0  # roughly, for one solve at a usual load


@dataclass(slots=True)
class Case:
    model: Model
    identity: str
    outline: Outline
    places: dict[Any, list[int]] = field(default_factory=dict)  # in the results, by the traffic

    @property
    def is_closed(self) -> bool:
        return self.outline.loads is None


class Cases(dict[str, Case]):
    """By their identity, so points with equal models share a solve wherever they stand.

    If a fair `sample` of the models has closed forms, the others are taken to have them too, since
    asking takes about as long as their answers do.
    """

    def __init__(self, sample: Sequence[Model] = ()) -> None:
        self._are_closed = bool(sample) and all(m._parts().measures.is_closed for m in sample)
        self._defaults: dict[tuple[str, ...], None] = {}

    def add(self, model: Model, points: Mapping[Any, int]) -> None:
        """`points` has the place in the results of each load or arrival rate."""
        facts = model._identity()
        if "alias" in facts:  # which outlasts an upgrade of Python, as the fingerprint does not
            del facts["fingerprint"]
        if (case := self.get(identity := json.dumps(facts, sort_keys=True))) is None:
            outline = _CLOSED
            if not self._are_closed:
                outline = _outline(parts := model._parts())
                self._defaults[tuple(parts.measures.defaults)] = None
            case = self[identity] = Case(model._with_stated_unit(), identity, outline)
        for each, place in points.items():
            case.places.setdefault(each, []).append(place)

    def shared_measures(self) -> list[str]:
        if self._are_closed:
            return shared_measures(case.model for case in self.values())
        return _shared(self._defaults)


_CLOSED = Outline()


def shared_measures(models: Iterable[Model]) -> list[str]:
    """The default measures that all the models have, in the order of the first."""
    return _shared(tuple(model._parts().measures.defaults) for model in models)


def _shared(lists: Iterable[tuple[str, ...]]) -> list[str]:
    first, *others = dict.fromkeys(lists)
    return [name for name in first if all(name in other for other in others)]


def _outline(parts: Parts) -> Outline:
    """It goes by the size of the series' first sweep. A true forecast takes as long as a small
    solve, which one client cannot afford for every point.
    """
    if parts.measures.is_closed:
        return _CLOSED
    seconds = 0.0
    if parts.series is not None:
        measures, choices = dict(parts.measures.defaults), Choices.unset(parts.series)
        load = _USUAL_LOAD * min(parts.loads.limit or 1.0, 1.0)
        series = Series(Question(parts, (load,), measures, _USUAL_TOLERANCE, AUTO, choices))
        with suppress(InputError):
            seconds = _OVER_PILOT * series.pilot_seconds or _OVER_FIRST_SWEEP * series.least_seconds
    return Outline(parts.loads, min(_SOLVE_SECONDS + seconds, _MOST_SECONDS))


def rough_seconds(case: Case, traffic: Sequence[Any], request: StudyRequest) -> float:
    """For one job. A solve gets dearer as its highest stable load nears the limit."""
    (loads, seconds), solves = case.outline, _SOLVES_TO_SIZE if request.targets else 1
    if loads is None:
        return solves * _FORMULA_SECONDS * len(traffic) * (2 + len(request.measures))
    if request.traffic is None:
        return solves * seconds
    scale = (loads.arrival_rate or inf) if request.traffic == ARRIVAL_RATE else 1.0
    if request.targets:  # more traffic takes more servers
        return solves * seconds * (1 + max(traffic) / scale)
    load = max((x / scale for x in traffic if x / scale < (loads.limit or inf)), default=0.0)
    headroom = max(1 - load / min(loads.limit or 1.0, 1.0), 0.01)
    return float(seconds * ((1 - _USUAL_LOAD) / headroom) ** 0.5)
