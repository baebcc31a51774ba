"""The function `size`, and what it returns."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from psa_dist.analysis.sizing.fewest_servers import fewest_servers
from psa_dist.analysis.sizing.highest_load import highest_load
from psa_dist.analysis.sizing.knowledge import obstacle
from psa_dist.analysis.sizing.search import Search
from psa_dist.analysis.sizing.sizes import Sizes
from psa_dist.analysis.sizing.trials import Trial
from psa_dist.analysis.sizing.verdicts import load_verdict, servers_verdict
from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Standing, Targets
from psa_dist.errors import ConvergenceWarning, InputError, UnusedFieldWarning
from psa_dist.measures.labels import Labels
from psa_dist.methods.question import checked_model, checked_rate
from psa_dist.models.base import Model
from psa_dist.models.servers import Servers
from psa_dist.results.values import Estimate, json_row
from psa_dist.runtime.progress import watcher_of
from psa_dist.text.digits import MISSED, SIMULATED, deciding, digits_for
from psa_dist.text.numbers import tidy
from psa_dist.text.results import describe, simulated_note, unit_notes
from psa_dist.text.table import Displayed, Table
from psa_dist.text.units import RATE

_MOST_ROWS = 12
_USUAL_SOLVES = 3


@dataclass(frozen=True, repr=False)
class Sizing(Displayed):
    """Made by `size`. The answer meets the targets even at the bad end of the error estimates.

    `load`, `arrival_rate` and `queues` are None if nothing that was tried does so. The exact
    answer lies within `bounds`. `decided` says that they meet: to `rtol` for a load. Where a
    target is not known to be monotone, the range was sampled, and the `verdict` says how.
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
    _typed: str = field(default="", compare=False)  # the targets, as the user spelled them

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        hidden = ("_trials", "_typed", *["added"] * (self.added is None))
        plain = {name: value for name, value in vars(self).items() if name not in hidden}
        is_simulated = any(trial.simulated for trial in self._trials)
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
        typed = self._typed or " and ".join(self.targets)
        title = f"{describe(self.model)} with {typed}"
        if not self._trials:
            return Table(title, [], [], _sentences(self.verdict))
        most = digits_for(min(trial.rtol for trial in self._trials)) + 2
        names, has_queues = list(self._trials[0].estimates), isinstance(self.model, Servers)
        rows = [
            [
                *([str(_queues(trial.model))] if has_queues else []),
                f"{trial.load:.{most}g}",
                *(_cell(trial, name, most) for name in names),
                str(trial.standing),
            ]
            for trial in self._trials
        ]
        labels = Labels(self.model._clock(), typed.split(" and "))
        header = [
            *(["queues"] if has_queues else []),
            "load",
            *(labels[k] for k in names),
            "target",
        ]
        notes = [*simulated_note(rows), *unit_notes(self.model), *_sentences(self.verdict)]
        return Table(title, header, rows, notes)


def _sentences(verdict: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z])", verdict)


def _cell(trial: Trial, name: str, most: int) -> str:
    value, error, converged = trial.estimates[name]
    bounds = [target.bound for target in trial.standings if target.measure == name]
    figure = deciding(value, error, bounds, most, name in trial.simulated)
    return SIMULATED * (name in trial.simulated and error < inf) + figure + MISSED * (not converged)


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
    targets, clock = Targets(target, checked_model(model)), model._clock()
    model, texts = model._with_stated_unit(), tuple(map(str, targets.each))
    rate, sizes, typed = None, None, str(targets)
    if arrival_rate is not None:
        add = None if add is None else clock.read("add", add, RATE)
        rate = checked_rate(replace(model._loads(), clock=clock), arrival_rate)
        sizes = Sizes(model, max_queues, add)
    elif add is not None:
        raise InputError(f"add = {add!r:.60} needs an arrival rate to size for: give one")
    elif max_queues is not None:
        warnings.warn(
            f"max_queues = {max_queues!r:.60} has no effect on the highest load: leave it out, or "
            "give an arrival rate to count the servers",
            UnusedFieldWarning,
            stacklevel=2,
        )
    if why := obstacle(model, targets, sizes.added if sizes else None, rate):
        verdict = f"No {'number of servers' if sizes else 'load'} can meet {why}."
        nowhere = (sizes.most + 1, inf) if sizes else (0.0, 0.0)
        return Sizing(model, texts, None, None, None, nowhere, True, verdict, {}, (), None, typed)

    watcher_of(options.get("progress")).expect(_USUAL_SOLVES)
    if sizes is None or rate is None:
        highest = highest_load(model, targets, solver)
        search, bounds, is_decided, lower = highest
        verdict = load_verdict(highest, model, digits_for(solver.tolerance.rtol))
        edges = sorted({*bounds, *(lower or ())} & search.trials.keys())
        shown = _nearest(search) if search.best is None else edges
    else:
        search, bounds, is_decided = fewest = fewest_servers(sizes, rate, targets, solver)
        verdict, shown = servers_verdict(fewest, sizes), _nearest(search)
    if not is_decided:
        warnings.warn(verdict, ConvergenceWarning, stacklevel=2)
    trials = tuple(search.trials[point] for point in shown)
    if search.best is None:
        last = trials[-1].model
        return Sizing(
            last, texts, None, None, None, bounds, is_decided, verdict, {}, trials, None, typed
        )
    best = search.trials[search.best]
    # A rough figure may have decided, and is then short of the tolerance that was asked for.
    estimates = {
        name: Estimate(value, error, error <= solver.tolerance.allowed(value))
        for name, (value, error, _) in best.estimates.items()
    }
    return Sizing(
        model=best.model,
        targets=texts,
        load=best.load,
        arrival_rate=rate if sizes else _rate(model, best.load),
        queues=_queues(best.model) if sizes else None,
        bounds=bounds,
        decided=is_decided,
        verdict=verdict,
        estimates=estimates,
        _trials=trials,
        added=_queues(best.model) - _queues(model) if add is not None else None,
        _typed=typed,
    )


def _nearest(search: Search) -> list[float]:
    """The points for a table: those around the answer, or else those that came closest to one."""
    best, trials = search.best, search.trials

    def distance(point: float) -> float:
        if best is not None:
            return abs(point - best)
        missed = [it for it, how in trials[point].standings.items() if how == Standing.MISSED]
        return max((-trials[point].slack(it) / (abs(it.bound) or 1) for it in missed), default=0.0)

    return sorted(sorted(trials, key=distance)[:_MOST_ROWS])


def _rate(model: Model, load: float) -> float | None:
    """None if the arrival rate depends on the state."""
    rate = model._loads().arrival_rate
    return None if rate is None else tidy(load * rate)


def _queues(model: Any) -> int:
    return int(model.queues or len(model.service_rates))
