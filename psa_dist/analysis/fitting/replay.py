"""The log itself, sent through a model's servers, beside the answer for the fitted traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any

import numpy as np

from psa_dist.analysis.fitting.requests import Requests
from psa_dist.api import solve
from psa_dist.errors import InputError
from psa_dist.measures.labels import Labels
from psa_dist.methods.names import SEED
from psa_dist.methods.question import MOST_MEASURES, checked_measures, checked_model
from psa_dist.models.traffic import Traffic
from psa_dist.results.solution import Solution
from psa_dist.results.values import Estimate, json_row
from psa_dist.simulation.replay import replayed
from psa_dist.systems.pool import Pool
from psa_dist.text.checks import several
from psa_dist.text.digits import MISSED
from psa_dist.text.results import MISSED_NOTE, describe, simulated_note, unit_notes
from psa_dist.text.table import Displayed, Table
from psa_dist.text.units import seconds_in

_RTOL = 0.1  # a log tells no more
_USUAL = ("mean_wait", "mean_sojourn", "sojourn_quantile:0.5", "sojourn_quantile:0.99")
_DIGITS = 4
_NO_BURSTS = {"burst_rates": None, "burst_durations": None}
_NO_LAW = {"service_scv": 1, "service_law": "phase-type"}


@dataclass(frozen=True, repr=False)
class Replay(Displayed):
    """Both map each measure to its figure. A replay is one history, so it has no error estimate."""

    model: Traffic
    replayed: dict[str, float]
    solution: Solution | None  # None if the fitted traffic overloads the servers
    notes: list[str] = field(default_factory=list)
    _typed: Sequence[str] = ()  # the measures as the user spelled them

    @property
    def fitted(self) -> dict[str, Estimate]:
        if self.solution is None:
            return dict.fromkeys(self.replayed, Estimate(nan, np.inf, False))
        return dict(self.solution.at(self.solution.loads[0]))

    def to_dict(self) -> dict[str, Any]:
        rows = [
            json_row({"measure": name, "replayed": self.replayed[name], **found._asdict()})
            for name, found in self.fitted.items()
        ]
        return {"results": rows, "notes": self.notes}

    def _table(self) -> Table:
        solution, rows, labels = self.solution, [], Labels(self.model._clock(), self._typed)
        for name, found in self.fitted.items():
            cell = "?"
            if solution and isfinite(found.value):
                cell = solution._cell(solution.loads[0], name, _DIGITS)
            replayed = self.replayed[name]
            rows.append(
                (labels[name], f"{replayed:.{_DIGITS}g}" if isfinite(replayed) else "?", cell)
            )
        missed = [MISSED_NOTE] * any(row[2].endswith(MISSED) for row in rows)
        notes = [*missed, *simulated_note(rows), *unit_notes(self.model), *self.notes]
        return Table(describe(self.model), ("measure", "log replayed", "fitted model"), rows, notes)


def replay(
    requests: Requests,
    fields: dict[str, Any],
    arrival_rate: float,
    model: Any,
    measures: Any,
    options: dict[str, Any],
) -> Replay:
    model, notes = _under(fields, checked_model(model))
    parts, unit = model._parts(), seconds_in(fields["time_unit"])
    if not isinstance(pool := parts.reference, Pool):
        raise InputError(f"{describe(model)} has rules of its own: replay through a built-in model")
    if measures is None:
        losses = ["p_blocked"] * bool(pool.capacity or pool.room) + ["p_abandon"] * bool(
            pool.patience
        )
        measures = [
            name for name in _USUAL if parts.measures.defaults.get(name) or ":" in name
        ] + losses
    typed = several("measures", measures, MOST_MEASURES)
    names, load = list(checked_measures(parts.measures, typed)), arrival_rate / pool.speed
    random = np.random.default_rng(options.get("seed", SEED))
    if requests.durations is None:
        sizes = pool.service.sample(random, len(requests.times))
        notes.append("The log has no durations, so they were drawn from the model's law.")
    else:
        sizes = requests.durations / requests.durations.mean()
    found = replayed(pool, load, names, np.diff(requests.times) / unit, sizes, random)
    try:
        parts.loads.check(load)
    except InputError:
        notes.append(f"The fitted model is not stable at the log's load, {load:.3g}: add servers.")
        return Replay(model, found, None, notes, typed)
    options = {"rtol": _RTOL, **options}
    solution = solve(model, load, measures=names, **options)
    return Replay(model, found, solution, [f"The load is {load:.3g}.", *model.notes, *notes], typed)


def _under(fields: dict[str, Any], model: Any) -> tuple[Traffic, list[str]]:
    """The model with the fitted traffic in place of its own, and a note if it had another."""
    if not isinstance(model, Traffic):
        raise InputError(
            f"{describe(model)} takes no log: give a shortest queue, common queue or load balancer"
        )
    changes, own = _NO_BURSTS | fields, model.to_dict()
    has_service = bool(model.service_rate or model.service_rates)
    if "service_durations" in fields:
        changes |= _NO_LAW
    elif not (has_service or model.service_durations):
        raise InputError("the log has no durations: give the model a service_time, such as '80ms'")
    replaced = [k for k, new in changes.items() if k in own and own[k] != new and k != "time_unit"]
    notes = [f"The log takes the place of the model's {', '.join(replaced)}."] if replaced else []
    return model.model_copy(update=changes), notes
