"""A timeline's figures as a Dataset, beside those of each interval's steady state."""

import json
from collections.abc import Sequence
from contextlib import suppress
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_dist.analysis.solver import Solver
from psa_dist.analysis.studies.dataset import MEASURE, cell_coords
from psa_dist.analysis.studies.points import ARRIVAL_RATE, LOAD, Status
from psa_dist.analysis.timelines.figures import Figures, Shortfall
from psa_dist.analysis.timelines.schedule import Schedule
from psa_dist.analysis.timelines.table import TimelineTable
from psa_dist.direct.transient.region import Array
from psa_dist.errors import InputError
from psa_dist.models.base import Model
from psa_dist.text.numbers import tidy

if TYPE_CHECKING:
    import xarray

INTERVAL = "interval"
_STEADY_RTOL, _LOOSEST = 1e-2, 0.1  # a contrast needs few digits


def dataset_of(
    schedule: Schedule,
    figures: Figures,
    steady: Array | None,
    table: TimelineTable | None,
    attrs: dict[str, Any],
) -> "xarray.Dataset":
    import xarray

    count, first, is_done = len(schedule), schedule.models[0], figures.converged.all(axis=1)
    status = np.where(is_done, Status.DONE.value, Status.MISSED.value).astype(object)
    reason = np.where(is_done, "", str(figures.shortfall or Shortfall.ROUNDING)).astype(object)
    each = {
        "value": figures.values,
        "error": figures.errors,
        "converged": figures.converged,
        "method": figures.methods,
    } | ({} if steady is None else {"steady": steady})
    variables: dict[str, Any] = {name: ((INTERVAL, MEASURE), array) for name, array in each.items()}
    variables |= {"status": (INTERVAL, status), "reason": (INTERVAL, reason)}
    if schedule.pool is not None:
        servers = [schedule.pool_at(k).workers for k in range(count)]
        variables["servers"] = INTERVAL, np.array(servers)
    totals = [1.0 if schedule.pool else model._arrival_rate() or nan for model in schedule.models]
    along = {
        "start": schedule.starts,
        "duration": schedule.durations,
        ARRIVAL_RATE: np.array([tidy(rate) for rate in (schedule.traffic * totals).tolist()]),
        LOAD: np.array([tidy(schedule.load(k)) for k in range(count)]),
    }
    coords: dict[str, Any] = {INTERVAL: np.arange(count), MEASURE: np.array(figures.names, object)}
    coords |= {name: (INTERVAL, array) for name, array in along.items()}
    fields = first.to_dict()
    for model in {id(model): model for model in schedule.models}.values():
        own = model.to_dict()
        fields = {name: value for name, value in fields.items() if own.get(name) == value}
    if schedule.servers is not None:
        fields.pop("queues", None)
    attrs = {"fields": json.dumps(fields, default=str), "start": schedule.start} | attrs
    attrs |= vars(figures.tolerance) | first._unit_field()
    if table is not None:
        rows = [row.cells for row in table.rows]
        cells = cell_coords(table.header, rows, INTERVAL, [*variables, *coords, "steady"])
        coords |= cells
        attrs |= {"columns": json.dumps(list(cells)), "separator": table.separator}
        times = [name for name, cell in cells.items() if cell[2]["header"] in table.time_headers]
        attrs |= {"decimal": table.decimal, "time_columns": json.dumps(times)}
    return xarray.Dataset(variables, coords, attrs)


def steady_states(
    schedule: Schedule, names: Sequence[str], seconds: float, resources: dict[str, Any]
) -> Array:
    """What each interval would give if it lasted for ever. NaN where it is unstable or too slow."""
    solver = Solver("timeline", {"rtol": _STEADY_RTOL, "max_time": seconds} | resources)
    found = np.full((len(schedule), len(names)), nan)
    groups: dict[tuple[int, int], list[int]] = {}
    for k in np.flatnonzero(schedule.traffic).tolist():
        servers = -1 if schedule.servers is None else int(schedule.servers[k])
        groups.setdefault((id(schedule.models[k]), servers), []).append(k)
    for (_, servers), places in groups.items():
        with suppress(InputError):  # such as no servers, or no method that can begin
            model = schedule.models[places[0]]._with_stated_unit()
            if servers >= 0:
                rates = {"service_rate": schedule.speeds[places[0]], "service_rates": None}
                model = model.model_copy(update={"queues": servers} | rates)
            loads = [schedule.load(k) for k in places]
            known = _solved(solver, model, loads, names)
            found[places] = [known.get(load, [nan] * len(names)) for load in loads]
    return found


def _solved(
    solver: Solver, model: Model, loads: Sequence[float], names: Sequence[str]
) -> dict[float, list[float]]:
    parts, stable = model._parts(), []
    for load in dict.fromkeys(loads):
        with suppress(InputError):
            parts.loads.check(load)
            stable.append(load)
    estimates = {load: solver.by_formulas(parts.measures, names, load) for load in stable}
    if None in estimates.values():
        if solver.is_late:
            return {}
        solution = solver(model, stable, names)
        estimates = {load: [solution.at(load)[name] for name in names] for load in stable}
    return {
        load: [x.value if x.converged or x.error <= _LOOSEST * x.value else nan for x in row or ()]
        for load, row in estimates.items()
    }
