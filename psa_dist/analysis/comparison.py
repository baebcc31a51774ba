"""Several models at the same loads, in one Dataset."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from math import inf, nan
from typing import TYPE_CHECKING, Any

from psa_dist.analysis.overloads import Compared, asked_of
from psa_dist.analysis.side_by_side import Case, solve_all
from psa_dist.analysis.solver import Solver
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.methods.question import checked_measures, checked_model
from psa_dist.models.base import Model, check_one_unit
from psa_dist.runtime.progress import watcher_of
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
    On a Dask cluster the models run side by side. Where a load balancer's rule overloads some
    hosts, the values are NaN, and the attribute `unstable` says why.
    """
    solutions = solve_each(models, loads, arrival_rates=arrival_rates, measures=measures, **options)
    for label, solution in solutions.items():
        if solution.reason is not None:
            warnings.warn(f"{label}: {solution.reason}", ConvergenceWarning, stacklevel=2)
    return _dataset(solutions, by_rate=arrival_rates is not None)


def solve_each(
    models: Models, loads: Any, *, arrival_rates: Any, measures: Any, **options: Any
) -> Compared:
    """All input is checked before the first sweep."""
    solver = Solver("compare", options, without=("store", "checkpoint_every", "keep_lattice"))
    labelled = _labelled(models)
    loads, arrival_rates, measures = map(_repeatable, (loads, arrival_rates, measures))
    if loads is None and arrival_rates is None:
        raise InputError("the load is missing: give the loads to compare at, such as 0.9")
    check_one_unit(labelled)
    names = shared_measures(list(labelled.values())) if measures is None else measures
    cases, compared = {}, Compared()
    compared.asked = {}
    for label, model in labelled.items():
        try:
            parts = model._parts()
            compared.asked[label] = asked_of(model, parts, loads, arrival_rates)
            proper = list(checked_measures(parts.measures, names))
            cases[label] = Case(model._with_stated_unit(), compared.asked[label].stable, proper)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    if not (cases := {label: case for label, case in cases.items() if case.loads}):
        raise InputError(compared.refusals[0])
    watcher_of(options.get("progress")).expect(len(cases))
    compared.update(zip(cases, solve_all(list(cases.values()), solver), strict=True))
    return compared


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


def shared_measures(models: Sequence[Model]) -> list[str]:
    first, *others = (model.measures for model in models)
    return [name for name in first if all(name in other for other in others)]


def _dataset(solutions: Compared, by_rate: bool) -> "xarray.Dataset":
    import xarray

    first, axis = next(iter(solutions.values())), "arrival_rate" if by_rate else "load"
    points, parts = solutions.axis(by_rate), []
    missing = {"value": nan, "error": inf, "converged": False, "simulated": False}
    for label, asked in solutions.asked.items():
        part = solutions[label].to_xarray() if asked.stable else first.to_xarray().isel(load=[])
        part = part.reindex(load=list(asked.loads), fill_value=missing)
        parts.append(part.assign_coords({axis: ("load", points)}).swap_dims(load=axis))
    if any("simulated" in part for part in parts):
        parts = [
            p if "simulated" in p else p.assign(simulated=p["converged"] & False) for p in parts
        ]
    varying = ["load"] if by_rate else "minimal"
    joined = xarray.concat(parts, "model", data_vars="all", coords=varying, join="exact")
    joined.attrs = {"rtol": first.rtol, "atol": first.atol} | first.model._unit_field()
    joined.attrs |= {"unstable": "\n".join(solutions.refusals)} if solutions.refusals else {}
    specs = [json.dumps(asked.model.to_dict()) for asked in solutions.asked.values()]
    return joined.assign_coords(model=list(solutions.asked), spec=("model", specs))
