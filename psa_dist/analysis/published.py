"""Recomputes the figures in the papers' tables. data/CREDITS.md names the papers."""

import csv
import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib.resources import files
from math import floor, log10
from typing import Any, NamedTuple

from psa_dist.api import solve
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.models.registry import from_dict
from psa_dist.models.shortest_queue.heavy import NEARLY_FULL_LOAD, HeavyTraffic
from psa_dist.results.values import json_row
from psa_dist.runtime.progress import watcher_of
from psa_dist.text.names import choice_named
from psa_dist.text.results import describe
from psa_dist.text.table import Table

# The error that is asked for, in units of the last printed digit. Only a figure that lies just
# over one unit from its computed value needs the later ones.
_SHARES = (0.5, 0.15, 0.03)
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII")
# Of Table V, by direct solves near load 1: tests/analysis/test_asymptotics.py.
_ERRATA = {
    ("8", "sd_customers^2-load/e^2"): "14.21",
    ("8", "sd_wait^2-1/e^2-(queues-1)/e"): "22.09",
}


class PublishedFigure(NamedTuple):
    """A line of data/published.csv. `corrected` is empty unless the status is "erratum"."""

    paper: str
    table: str
    model: str  # as JSON
    load: float
    measure: str
    printed: str
    status: str
    corrected: str

    @property
    def unit(self) -> float:
        """Of the last printed digit."""
        return 10.0 ** int(Decimal(self.printed).as_tuple().exponent)

    @property
    def expected(self) -> float:
        return float(self.corrected or self.printed)


@dataclass(frozen=True)
class Recomputed:
    figure: PublishedFigure
    value: float
    error: float

    @property
    def verdict(self) -> str:
        """Whether the value is within one unit of the figure, or of its correction."""
        gap, unit = abs(self.value - self.figure.expected), self.figure.unit
        if gap <= unit and self.error <= _SHARES[0] * unit:
            return "matches"
        return "differs" if gap - self.error > unit else "undecided"

    def to_dict(self) -> dict[str, Any]:
        figure = self.figure._asdict() | {"corrected": self.figure.corrected or None}
        numbers = json_row({"value": self.value, "error": self.error})
        return figure | {"model": json.loads(self.figure.model), **numbers, "verdict": self.verdict}


def figures(paper: str | None = None, table: str | None = None) -> list[PublishedFigure]:
    """All figures, or those of one paper or table."""
    with (files("psa_dist") / "data" / "published.csv").open(encoding="utf-8") as lines:
        found = [
            PublishedFigure(a, b, c, float(x), *rest)
            for a, b, c, x, *rest in list(csv.reader(lines))[1:]
        ]
    sixth = next(k for k, figure in enumerate(found) if figure[:2] == ("blanc-1992", "VI"))
    found[sixth:sixth] = _limits()
    for field, wanted in (("paper", paper), ("table", table)):
        known = dict.fromkeys(getattr(figure, field) for figure in found)
        if wanted is not None:
            name = choice_named(wanted, known) or choice_named(_other_numeral(wanted), known)
            if not (found := [figure for figure in found if getattr(figure, field) == name]):
                remedy = f"choose from {', '.join(known)}"
                raise InputError(f"{field} {wanted!r:.60} is not known: {remedy}")
    return found


def _limits() -> Iterator[PublishedFigure]:
    """Table V of 1992, whose figures are limits at load 1."""
    with (files("psa_dist") / "data" / "heavy_traffic.csv").open(encoding="utf-8") as lines:
        for row in csv.DictReader(lines):
            queues = row.pop("queues")
            model = json.dumps({"kind": "shortest-queue", "queues": int(queues)})
            for name, printed in row.items():
                corrected = _ERRATA.get((queues, name), "")
                status = "erratum" if corrected else "reproduced"
                yield PublishedFigure(
                    "blanc-1992", "V", model, NEARLY_FULL_LOAD, name, printed, status, corrected
                )


def _other_numeral(word: str) -> str:
    arabic = {numeral: str(k) for k, numeral in enumerate(_NUMERALS, 1)}
    return (arabic | {k: numeral for numeral, k in arabic.items()}).get(word.upper(), word)


def recompute(wanted: Sequence[PublishedFigure], **options: Any) -> list[Recomputed]:
    """In the order given. `options` go to `solve`."""
    options = {"method": "series"} | options  # which the papers are about
    by_model: dict[tuple[str, bool], list[PublishedFigure]] = {}
    for figure in wanted:
        by_model.setdefault((figure.model, figure.load == NEARLY_FULL_LOAD), []).append(figure)
    watcher_of(options.get("progress")).expect(len(by_model))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        found = {r.figure: r for each in by_model.values() for r in _of_one_model(each, options)}
    return [found[figure] for figure in wanted]


def _of_one_model(pending: list[PublishedFigure], options: dict[str, Any]) -> Iterator[Recomputed]:
    """A solve aims at the highest load that is left, and usually settles all lower ones too."""
    model, tries = from_dict(json.loads(pending[0].model)), dict.fromkeys(pending, 0)
    if pending[0].load == NEARLY_FULL_LOAD:
        model = HeavyTraffic(**model.model_dump(exclude_defaults=True))
    while pending:
        load = max(figure.load for figure in pending)
        aim = {f: f.unit * _SHARES[tries[f]] for f in pending if f.load == load}
        measures = list(dict.fromkeys(figure.measure for figure in pending))
        solution = solve(model, load, measures=measures, **_tolerance(aim), **options)
        for figure in list(pending):
            value, error, _ = solution._estimate(figure.load, figure.measure)
            found = Recomputed(figure, value, error)
            tries[figure] += figure in aim
            is_last = figure in aim and (tries[figure] == len(_SHARES) or not solution.converged)
            if found.verdict != "undecided" or is_last:
                pending.remove(figure)
                yield found


def _tolerance(aim: dict[PublishedFigure, float]) -> dict[str, Any]:
    """Absolute for figures with the same decimals, and else relative."""
    if len(set(aim.values())) == 1 or not all(figure.expected for figure in aim):
        return {"rtol": 0, "atol": min(aim.values())}
    return {"rtol": min(error / abs(figure.expected) for figure, error in aim.items()), "atol": 0}


def table_of(results: Sequence[Recomputed]) -> Table:
    """The models are numbered, and listed below the figures."""
    models = list(dict.fromkeys(found.figure.model for found in results))
    rows = [(*r.figure[:2], str(models.index(r.figure.model) + 1), *_line(r)) for r in results]
    key = [f"Model {k}: {describe(from_dict(json.loads(m)))}" for k, m in enumerate(models, 1)]
    header = ("paper", "table", "model", "load", "measure", "printed", "computed", "")
    return Table("Published figures", header, rows, [*key, "", _summary(results)])


def _line(found: Recomputed) -> tuple[str, ...]:
    figure = found.figure
    remarks = [f"erratum: should be {figure.corrected}"] * bool(figure.corrected)
    remarks += [f"{found.verdict.upper()} (error {found.error:.0e})"] * (found.verdict != "matches")
    digits = floor(log10(abs(figure.expected) or figure.unit)) - round(log10(figure.unit)) + 1
    computed = f"{found.value:#.{max(digits + (found.error < figure.unit / 10), 1)}g}"
    return f"{figure.load:g}", figure.measure, figure.printed, computed, "; ".join(remarks)


def _summary(results: Sequence[Recomputed]) -> str:
    verdicts = [found.verdict for found in results]
    errata = sum(bool(found.figure.corrected) for found in results)
    return (
        f"{verdicts.count('matches'):,} of {len(results):,} figures match within one unit of the "
        f"last printed digit. Errata, compared with their corrections: {errata}. Differing: "
        f"{verdicts.count('differs')}. Undecided: {verdicts.count('undecided')}."
    )
