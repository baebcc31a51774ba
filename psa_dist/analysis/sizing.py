"""The highest load, or the fewest servers, that meets a service target."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import inf
from typing import Any

from psa_dist.analysis.fewest_servers import fewest_servers
from psa_dist.analysis.searches import Search, Trial, highest_load
from psa_dist.analysis.sizes import Sizes
from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Targets
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.methods.question import checked_model, checked_rate
from psa_dist.models.base import Model
from psa_dist.models.servers import Servers
from psa_dist.results.values import Estimate, json_row
from psa_dist.runtime.progress import watcher_of
from psa_dist.text.digits import digits_for
from psa_dist.text.results import describe, simulated_note, unit_notes
from psa_dist.text.table import Displayed, Table
from psa_dist.text.units import RATE

_REMEDY = "tighten rtol, or allow more time or memory"
_USUAL_SOLVES = 3


@dataclass(frozen=True, repr=False)
class Sizing(Displayed):
    """Made by `size`. The answer meets the targets even at the bad end of the error estimates.

    `load`, `arrival_rate` and `queues` are None if nothing that was tried does so. The exact
    answer lies within `bounds`. `decided` says that they meet: to `rtol` for a load.
    """

    model: Model
    targets: tuple[str, ...]
    load: float | None
    arrival_rate: float | None
    queues: int | None  # None in a search for the load
    bounds: tuple[float, float]
    decided: bool
    verdict: str
    estimates: Mapping[str, Estimate]  # of the targets' measures, at the answer
    _trials: tuple[Trial, ...] = field(compare=False)
    added: int | None = None  # of `queues`, if servers were to be added

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        hidden = ("_trials", *["added"] * (self.added is None))
        plain = {name: value for name, value in vars(self).items() if name not in hidden}
        is_simulated = any(trial.solution.run.seed is not None for trial in self._trials)
        return (
            plain
            | ({"simulated": True} if is_simulated else {})
            | {
                "model": self.model.to_dict(),
                "targets": list(self.targets),
                "bounds": [None if bound == inf else bound for bound in self.bounds],
                "estimates": {name: json_row(e._asdict()) for name, e in self.estimates.items()},
            }
        )

    def _table(self) -> Table:
        first = min((trial.solution for trial in self._trials), key=lambda each: each.rtol)
        most, has_queues = digits_for(first.rtol), isinstance(self.model, Servers)
        rows = [
            [
                *([str(_queues(solution.model))] if has_queues else []),
                f"{load:.{most + 2}g}",
                *(solution._cell(load, name, most + 2) for name in first.measures),
                str(standing),
            ]
            for solution, load, standing in self._trials
        ]
        header = [*(["queues"] if has_queues else []), "load", *first.measures, "target"]
        title = f"{describe(self.model)} with {' and '.join(self.targets)}"
        notes = [*simulated_note(rows), *unit_notes(self.model), self.verdict]
        return Table(title, header, rows, notes)


def size(
    model: Model,
    target: str | Iterable[str],
    *,
    arrival_rate: float | str | None = None,
    max_queues: int | None = None,
    add: float | str | None = None,
    **options: Any,
) -> Sizing:
    """The highest load that meets a target such as "wait_quantile:0.99 <= 2", or several.

    With an `arrival_rate`, the fewest servers instead, whatever the model's own `queues`. They
    go up to `max_queues`: by default 100 shortest queues, or all that a common queue can have.
    A common queue keeps its `capacity`, unless that equals its servers: a loss system stays one.
    With `add`, shortest queues keep their servers and get as few as possible of that rate.
    `options` are `solve`'s, and all solves share `max_time`.
    """
    solver = Solver("size", options, ("measures", "store", "checkpoint_every", "keep_lattice"))
    targets, loads = Targets(target, checked_model(model)), model._parts().loads
    model = model._with_stated_unit()
    watcher_of(options.get("progress")).expect(_USUAL_SOLVES)
    if arrival_rate is None and add is not None:
        raise InputError(f"add = {add!r:.60} needs an arrival rate to size for: give one")
    if arrival_rate is None:
        search = highest_load(model, targets, solver)
        verdict = _load_verdict(search, model, digits_for(solver.tolerance.rtol))
    else:
        add = None if add is None else loads.clock.read("add", add, RATE)
        rate, sizes = checked_rate(loads, arrival_rate), Sizes(model, max_queues, add)
        search = fewest_servers(sizes, rate, targets, solver)
        verdict = _servers_verdict(search, sizes)
    if not search.is_decided:
        warnings.warn(verdict, ConvergenceWarning, stacklevel=2)
    best, counts = search.best, arrival_rate is not None
    solution, load, _ = best or search.trials[-1]

    def estimate(name: str) -> Estimate:
        """A rough figure may have decided, and is then short of the tolerance that was asked."""
        value, error, converged = solution._estimate(load, name)
        return Estimate(value, error, converged and error <= solver.tolerance.allowed(value))

    return Sizing(
        model=solution.model,
        targets=tuple(map(str, targets.each)),
        load=load if best else None,
        arrival_rate=(rate if counts else _rate(model, load)) if best else None,
        queues=_queues(solution.model) if best and counts else None,
        bounds=search.bounds,
        decided=search.is_decided,
        verdict=verdict,
        estimates={name: estimate(name) for name in targets.measures if best},
        _trials=tuple(search.trials),
        added=_queues(solution.model) - _queues(model) if best and add is not None else None,
    )


def _rate(model: Model, load: float) -> float | None:
    """None if the arrival rate depends on the state."""
    rate = model._loads().arrival_rate
    return None if rate is None else load * rate


def _queues(model: Any) -> int:
    return int(model.queues or len(model.service_rates))


def _load_verdict(search: Search, model: Model, digits: int) -> str:
    def rounded(value: float, way: str = ROUND_FLOOR) -> str:
        return f"{float(Context(digits, way).create_decimal(repr(value))):.{digits}g}"

    low, high = search.bounds
    if search.best is None and search.is_decided:
        return "There is no answer: the target is missed even in light traffic."
    if search.best is None:
        return f"Undecided: the error estimates show no load that meets the target; {_REMEDY}."
    rate, per = _rate(model, low), f"/{model.time_unit}" if model.time_unit else ""
    answer = rounded(low) + ("" if rate is None else f" (arrival rate {rounded(rate)}{per})")
    if len(search.trials) == 1:
        opening = "The" if search.is_decided else "Undecided: the"
        return f"{opening} target holds up to load {answer}, and no load was shown to miss it."
    if search.is_decided:
        return f"The highest load is {answer}."
    return (
        f"Undecided: load {answer} meets the target, and the highest load may be up to "
        f"{rounded(high, ROUND_CEILING)}; {_REMEDY}."
    )


def _servers_verdict(search: Search, sizes: Sizes) -> str:
    least, enough = search.bounds
    if search.best is None and search.is_decided:
        if all(_queues(trial.solution.model) < sizes.most for trial in search.trials):
            return "No number of servers meets all of the target: loosen it."
        return f"Even {sizes.most} servers miss the target: {sizes.remedy}loosen the target."
    if search.best is None:
        return f"Undecided: it takes at least {least}, but no size surely suffices; {_REMEDY}."
    if search.is_decided and sizes.own:
        count = int(enough) - len(sizes.own)
        advice = f"Add {count} server{'s' * (count > 1)}" if count else "Add no server"
        return f"{advice}: {enough} in all, at load {search.best.load:.4g}."
    if search.is_decided:
        room = ", with no place to wait" * sizes.is_loss_system
        return f"The fewest servers is {enough}, at load {search.best.load:.4g}{room}."
    return f"Undecided: {enough} servers meet the target, and {least} may do so; {_REMEDY}."
