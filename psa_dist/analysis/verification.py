"""A second opinion: a direct solve of the truncated chain, or a simulation where none fits."""

import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from psa_dist.analysis.solver import Solver
from psa_dist.api import plan
from psa_dist.direct import DirectValue, TooLarge
from psa_dist.errors import InputError
from psa_dist.methods.answers import LEEWAY
from psa_dist.methods.direct import solve_what_it_has
from psa_dist.methods.names import AUTO, DECOMPOSITION, DIRECT, NAMES, SERIES, SIMULATION
from psa_dist.methods.question import MOST_MEASURES, checked_loads, checked_measures, checked_model
from psa_dist.models.base import Model
from psa_dist.models.registry import system_of
from psa_dist.results.solution import Solution
from psa_dist.results.values import json_row
from psa_dist.text.checks import several, whole
from psa_dist.text.digits import beside, digits_for, load_text, marked, rounded_up
from psa_dist.text.results import describe, simulated_note, unit_notes
from psa_dist.text.table import Displayed, Table

if TYPE_CHECKING:
    import pandas

Verdict = Literal["agree", "undecided", "disagree"]

_SHARPER = 0.1  # the direct solver's tolerance, as a share of the user's
_LEAST_RTOL = 1e-13
_SETTINGS = {"order", "spread_cap", "words", "g", "keep_lattice"}
_MEANINGS: dict[Verdict, str] = {  # the worst first
    "disagree": "the answers differ by more than their errors allow; trust neither",
    "undecided": "no contradiction, but an error estimate is above the tolerance",
    "agree": "the answers meet the tolerance, and differ by no more than their errors allow",
}


class Check(NamedTuple):
    load: float
    measure: str
    value: float
    error: float
    direct: float
    direct_error: float  # from the truncation and the iteration
    difference: float
    verdict: Verdict


@dataclass(frozen=True, repr=False)
class Verification(Displayed):
    """Made by `verify`. `unchecked` names the measures that the second opinion lacks.

    Where `second` is "simulation", a check's `direct` and `direct_error` are simulated.
    """

    solution: Solution
    checks: tuple[Check, ...]
    unchecked: tuple[str, ...]
    second: str = DIRECT  # the method of the second opinion

    @property
    def verdict(self) -> Verdict:
        """The worst of the checks' verdicts."""
        found = {check.verdict for check in self.checks}
        return next(verdict for verdict in _MEANINGS if verdict in found)

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        named = self.solution._labels().fields(self.solution.measures)
        results = [
            json_row(dict(zip(self._columns(), check, strict=True))) | named[check.measure]
            for check in self.checks
        ]
        about = {"verdict": self.verdict, "unchecked": list(self.unchecked), "results": results}
        return self.solution.to_dict() | {"second": self.second} | about

    def to_pandas(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.checks, columns=self._columns())

    def _columns(self) -> list[str]:
        return [name.replace(DIRECT, self.second) for name in Check._fields]

    def _table(self) -> Table:
        most = digits_for(self.solution.rtol) + 2
        labels, is_simulated = self.solution._labels(), self.second != DIRECT
        rows = [
            (
                load_text(check.load),
                labels[check.measure],
                marked(*self.solution._estimate(check.load, check.measure), most),
                rounded_up(check.error),
                *beside(check.direct, check.direct_error, True, most, is_simulated),
                f"{check.difference:.0e}" if isfinite(check.difference) else "?",
                check.verdict,
            )
            for check in self.checks
        ]
        count = Counter(check.verdict for check in self.checks)[self.verdict]
        how = "solved directly" if self.second == DIRECT else "simulated"
        unchecked = ", ".join(labels[name] for name in self.unchecked)
        notes = [f"Not {how}: {unchecked}"] if unchecked else []
        notes += simulated_note(rows) + unit_notes(self.solution.model)
        notes.append(f"Verdict: {self.verdict} ({count} of {len(rows)}): {_MEANINGS[self.verdict]}")
        method = self.solution._answers.methods[0]
        first = "formula" if method.is_exact else method.name
        header = ("load", "measure", first, "error", self.second, "error", "difference", "verdict")
        return Table(describe(self.solution.model), header, rows, notes)


def verify(
    model: Model,
    loads: float | Iterable[float] | None = None,
    *,
    arrival_rates: float | Iterable[float] | None = None,
    measures: str | Iterable[str] | None = None,
    max_states: int | None = None,
    **options: Any,
) -> Verification:
    """Solve a model by the power series and directly, and compare. `options` are `solve`'s.

    The second opinion comes first, and gets half of `max_time`. It is a simulation if the model is
    too large for `max_states`, or with `method="simulation"`. A model's closed forms take the place
    of the series, and so does the decomposition where it is named, or a fleet is simulated. A model
    with none of these is solved directly, and simulated.
    """
    solver = Solver("verify", options)
    parts = checked_model(model)._parts()
    solver.bounds_later_solves = False
    chosen = checked_loads(parts, loads, arrival_rates)
    typed = None if measures is None else several("measures", measures, MOST_MEASURES)
    names = list(checked_measures(parts.measures, typed))
    model = model._with_stated_unit()
    method = str(options.get("method", AUTO)).strip().lower()
    has_curve = bool(parts.series or parts.with_phases or parts.measures.is_closed)
    if method in NAMES and method != DECOMPOSITION:
        is_direct = (parts.measures.is_closed or not has_curve) and not _steers_series(options)
        solver.options["method"] = DIRECT if is_direct else SERIES
    most = None if max_states is None else whole("max_states", max_states, 1, 2**31 - 1)
    rtol = max(_SHARPER * solver.tolerance.rtol, _LEAST_RTOL)
    asked = None if measures is None else names
    system = model._parts().reference or system_of(model._direct_spec())
    halfway = time.monotonic() + solver.seconds_left / 2
    direct, second = {}, DIRECT
    if not has_curve and not _fits(DIRECT, model, chosen, names, solver):
        raise InputError(
            f"only a simulation can take {describe(model)} at load {max(chosen):g}, so there is no "
            "second opinion: verify fewer queues, or solve with another seed"
        )
    if method != SIMULATION and has_curve:
        with suppress(TooLarge):
            direct = {
                x: solve_what_it_has(system, x, asked, rtol=rtol, max_states=most, deadline=halfway)
                for x in sorted(chosen, reverse=True)
            }
    if not direct or (asked and not direct[chosen[0]]):
        if solver.options.get("method") == SERIES and method != SERIES:
            solver.options["method"] = _first_opinion(model, chosen, names, solver)
        direct, second = _simulated(model, chosen, names, solver, halfway, not asked), SIMULATION
    shared = [k for k in names if k in direct[chosen[0]]]
    solution = solver(model, chosen, shared or names)
    solution._typed = typed or ()
    checks = (
        _check(solution, load, name, direct[load].get(name, DirectValue(nan, inf)))
        for load in chosen
        for name in solution.measures
    )
    unchecked = (name for name in names if name not in shared)
    return Verification(solution, tuple(checks), tuple(unchecked), second)


def _steers_series(options: dict[str, Any]) -> bool:
    """The command line always passes `keep_lattice`."""
    return any(options[key] is not False for key in _SETTINGS & options.keys())


def _first_opinion(model: Model, loads: tuple[float, ...], names: list[str], solver: Solver) -> str:
    """The decomposition, for a fleet that it takes."""
    is_fleet = getattr(model, "service_rates", None) and not _steers_series(solver.keywords())
    takes_it = is_fleet and _fits(DECOMPOSITION, model, loads, names, solver)
    return DECOMPOSITION if takes_it else SERIES


def _fits(
    method: str, model: Model, loads: tuple[float, ...], names: list[str], solver: Solver
) -> bool:
    options = {key: value for key, value in solver.keywords().items() if key != "progress"}
    options["method"] = method
    with suppress(InputError):
        plan(model, loads, measures=names, **options)
        return True
    return False


def _simulated(
    model: Model,
    loads: tuple[float, ...],
    names: list[str],
    solver: Solver,
    end: float,
    may_skip: bool,
) -> dict[float, dict[str, DirectValue]]:
    """Only its own figures. It may skip those that it bounds at no load, unless all are so."""
    left = max(end - time.monotonic(), 0.0) if isfinite(end) else None
    unset = dict.fromkeys(("order", "words", "g", "store", "checkpoint_every"))
    changes = unset | {"spread_cap": "auto", "keep_lattice": False, "max_time": left}
    found = solver(model, loads, names, method=SIMULATION, **changes)
    own = [k for k in names if any(found._is_simulated(x, k) for x in loads)]
    seen = [k for k in own if any(isfinite(found._estimate(x, k).error) for x in loads)]
    kept = seen if seen and may_skip else own
    return {x: {k: DirectValue(*found._estimate(x, k)[:2]) for k in kept} for x in loads}


def _check(solution: Solution, load: float, name: str, direct: DirectValue) -> Check:
    value, error, converged = solution._estimate(load, name)
    other, other_error = map(float, direct)
    verdict: Verdict = "undecided"
    if abs(value - other) > error + LEEWAY * other_error:
        verdict = "disagree"
    elif converged and isfinite(other) and other_error <= solution._tolerance.allowed(other):
        verdict = "agree"
    return Check(load, name, value, error, other, other_error, value - other, verdict)
