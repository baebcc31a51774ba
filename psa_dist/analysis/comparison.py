"""Several models at the same loads: a study whose one axis lists the models."""

import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from psa_dist.analysis.studies.cases import Cases, shared_measures
from psa_dist.analysis.studies.dataset import Results
from psa_dist.analysis.studies.grid import Axis
from psa_dist.analysis.studies.points import ARRIVAL_RATE, LOAD, Answer, Status, StudyRequest
from psa_dist.analysis.studies.running import StudyRunner
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.measures.labels import Labels
from psa_dist.methods.names import SIMULATION
from psa_dist.methods.question import MOST_MEASURES, checked_loads, checked_measures, checked_model
from psa_dist.models.base import Model, check_one_unit
from psa_dist.models.parts import Parts
from psa_dist.text.checks import several
from psa_dist.text.numbers import MOST_LOADS

if TYPE_CHECKING:
    import xarray

Models = Mapping[Any, Model] | Iterable[Model]


def compare(
    models: Models,
    loads: float | Iterable[float] | None = None,
    *,
    arrival_rates: float | Iterable[float] | None = None,
    measures: str | Iterable[str] | None = None,
    **options: Any,
) -> "xarray.Dataset":
    """`value`, `error` and `converged` by model, load and measure. `options` are `solve`'s.

    `models` is a list, or a mapping from labels. The default measures are those that all share.
    With `arrival_rates`, these are the second dimension, and `load` depends on the model too.
    The models run side by side, and a `store` keeps them, as in a `study`. Where a load balancer's
    rule overloads some hosts, the values are NaN, and the attribute `unstable` says why.
    """
    runner = StudyRunner("compare", options)
    comparison = Comparison(models, loads, arrival_rates, measures)
    found = comparison.run(runner)
    for label, reason in comparison.misses(found).items():
        warnings.warn(f"{label}: {reason}", ConvergenceWarning, stacklevel=2)
    if (is_simulated := found["method"] == SIMULATION).any():
        found = found.assign(simulated=is_simulated)
    return found.drop_vars(["method", "status", "reason"])


class ComparisonRequest(NamedTuple):
    model: Model
    loads: tuple[float, ...]
    stable: tuple[float, ...]
    refusal: str | None  # of the lowest load that is not


class Comparison:
    """Unlike a study, it refuses any model or load that is not valid, before it solves one."""

    def __init__(self, models: Models, loads: Any, arrival_rates: Any, measures: Any) -> None:
        labelled = _labelled(models)
        loads, arrival_rates, measures = map(_repeatable, (loads, arrival_rates, measures))
        if loads is None and arrival_rates is None:
            raise InputError("the load is missing: give the loads to compare at, such as 0.9")
        check_one_unit(labelled)
        names = shared_measures(labelled.values()) if measures is None else measures
        typed = None if measures is None else several("measures", measures, MOST_MEASURES)
        self.asked: dict[Any, ComparisonRequest] = {}
        for label, model in labelled.items():
            try:
                parts = model._parts()
                self.asked[label] = _asked_of(model, parts, loads, arrival_rates)
                self.measures = tuple(checked_measures(parts.measures, names))
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
        self.labels = Labels(model._clock(), typed)
        self.refusals = [f"{k}: {each.refusal}" for k, each in self.asked.items() if each.refusal]
        if not any(each.stable for each in self.asked.values()):
            raise InputError(self.refusals[0])
        self.traffic = LOAD if arrival_rates is None else ARRIVAL_RATE
        self.runs: dict[Any, Mapping[str, Any]] = {}  # of each model's solution, once it has run

    def run(self, runner: StudyRunner, **resources: Any) -> "xarray.Dataset":
        """The Dataset of a study."""
        first, labels, tolerance = next(iter(self.asked.values())), [*self.asked], runner.tolerance
        axis = first.loads
        if self.traffic == ARRIVAL_RATE:
            axis = tuple(float(f"{x * first.model._loads().total_rate():.15g}") for x in axis)
        attrs = {"rtol": tolerance.rtol, "atol": tolerance.atol} | first.model._unit_field()
        attrs |= {"unstable": "\n".join(self.refusals)} if self.refusals else {}
        request, cases = StudyRequest(LOAD, self.measures, keeps_runs=True), Cases()
        axes = [Axis("model", labels, labels), Axis(self.traffic, axis, axis)]
        results = Results(axes, request, attrs)
        specs = [json.dumps(each.model.to_dict()) for each in self.asked.values()]
        results.coords["spec"] = "model", specs
        if self.traffic == ARRIVAL_RATE:
            loads = [list(each.loads) for each in self.asked.values()]
            results.coords[LOAD] = ("model", ARRIVAL_RATE), loads
        for row, (model, asked, stable, refusal) in enumerate(self.asked.values()):
            places = {load: row * len(axis) + k for k, load in enumerate(asked)}
            cases.add(model, {load: places.pop(load) for load in stable})
            results.put(places.values(), Answer(Status.UNSTABLE, refusal or ""))
        found = runner.dataset(cases.values(), request, results, **resources)
        for status, error in ((Status.REFUSED, InputError), (Status.FAILED, RuntimeError)):
            for reason in found["reason"].to_numpy()[found["status"].to_numpy() == status][:1]:
                raise error(reason)
        self.runs = {labels[place // len(axis)]: run for place, run in results.runs.items()}
        return found

    def misses(self, found: "xarray.Dataset") -> dict[Any, str]:
        """Why a model's results miss the tolerance, by its label."""
        rows = zip(self.asked, found["status"].to_numpy(), found["reason"].to_numpy(), strict=True)
        return {
            label: self.labels.within(reason)
            for label, statuses, reasons in rows
            for status, reason in zip(statuses, reasons, strict=True)
            if status in (Status.MISSED, Status.LATE)
        }


def _asked_of(model: Model, parts: Parts, loads: Any, arrival_rates: Any) -> ComparisonRequest:
    """Some routing rules cannot take loads that others can. What no rule could take is refused."""
    own, wider = parts.loads, parts
    if model.kind == "load-balancer" and own.ceiling and (own.limit or 1) < 1:
        wider = parts._replace(
            loads=replace(own, limit=1.0, ceiling=own.ceiling._replace(load=1.0))
        )
    chosen, stable, refusal = checked_loads(wider, loads, arrival_rates), set(), None
    try:
        for load in sorted(chosen):
            own.check(load)
            stable.add(load)
    except InputError as error:
        refusal = str(error)
    return ComparisonRequest(model, chosen, tuple(x for x in chosen if x in stable), refusal)


def _repeatable(values: Any) -> Any:
    """A generator would serve the first model only."""
    return list(islice(values, MOST_LOADS + 1)) if hasattr(values, "__next__") else values


def _labelled(models: Any) -> dict[Any, Model]:
    if isinstance(models, Model | str) or not isinstance(models, Iterable):
        raise InputError(f"models = {models!r:.60} is not valid: give a list or a dict of models")
    if isinstance(models, Mapping):
        plain = all(isinstance(label, int | float) for label in models)
        pairs = [(label if plain else str(label), model) for label, model in models.items()]
    else:
        pairs = [(repr(model), model) for model in models]
    labelled = {label: checked_model(model) for label, model in pairs}
    if not pairs or len(labelled) < len(pairs):
        problem = "two models have the same label" if pairs else "there are no models"
        raise InputError(f"{problem}: give a dict with a label for each model")
    return labelled
