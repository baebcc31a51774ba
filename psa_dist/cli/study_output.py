"""A study's Dataset on stdout, as a table, JSON or CSV."""

import csv
import json
import sys
from collections.abc import Iterator, Sequence
from itertools import product
from math import isfinite
from typing import TYPE_CHECKING, Any

from psa_dist.analysis.studies.dataset import MEASURE, OPEN, ROW, places_with, point_text
from psa_dist.analysis.studies.points import ARRIVAL_RATE, LOAD, Status
from psa_dist.cli.output import as_text, write
from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.errors import InputError
from psa_dist.measures.labels import labels_of
from psa_dist.measures.names import proper_name
from psa_dist.methods.names import SIMULATION
from psa_dist.text.digits import digits_for, marked
from psa_dist.text.results import MISSED_NOTE, simulated_note
from psa_dist.text.table import Table
from psa_dist.text.units import RATE, Clock, unit_word

if TYPE_CHECKING:
    import xarray

_MOST_REASONS = 10


class Points:
    """A Dataset as flat lists. A point's place counts through its dimensions, the last fastest."""

    def __init__(self, dataset: "xarray.Dataset", typed: Sequence[str] | None = None) -> None:
        self.labels = labels_of(dataset, typed)
        self.dataset, self.dims = dataset, [str(name) for name in dataset["status"].dims]
        self.measures: list[str] = dataset[MEASURE].to_numpy().tolist()
        self.status = self._flat("status")
        self.reason = [each and self.labels.within(each) for each in self._flat("reason")]
        self._results = [
            dataset[name].to_numpy().reshape(len(self.status), -1)
            for name in ("value", "error", "converged", "method")
        ]
        self._digits = digits_for(dataset.attrs["rtol"])
        columns = json.loads(dataset.attrs.get("columns", "[]"))
        self.header = [dataset[name].attrs["header"] for name in columns]
        self._cells = [self._flat(name) for name in columns]
        # What the study varied, and what it found out about each point besides its measures.
        self.varied = [name for name in self.dims if name != ROW]
        found = ["servers", LOAD, ARRIVAL_RATE, "decided"]
        self.found = [k for k in found if k in dataset.variables and k not in self.dims]
        self._found = [self._flat(name) for name in self.found]

    def _flat(self, name: str) -> list[Any]:
        spread = self.dataset[name].variable.set_dims(self.dataset["status"].sizes)
        return list(spread.to_numpy().ravel().tolist())

    def __iter__(self) -> Iterator[tuple[int, list[str], list[Any]]]:
        """Each place, its row of the table, and the values of `varied` and `found`."""
        labels = [self.dataset[name].to_numpy().tolist() for name in self.dims]
        for place, point in enumerate(product(*labels)):
            varied = [_label(x) for name, x in zip(self.dims, point, strict=True) if name != ROW]
            found = [_plain(each[place]) for each in self._found]
            yield place, [column[place] for column in self._cells], varied + found

    def results(self, place: int) -> list[dict[str, Any]]:
        rows = zip(self.measures, *(each[place].tolist() for each in self._results), strict=True)
        return [
            {
                "measure": name,
                "value": value if isfinite(value) else None,
                "error": error if isfinite(value) and isfinite(error) else None,
                "converged": converged,
                "method": method,
            }
            for name, value, error, converged, method in rows
        ]

    def cell(self, place: int, name: str) -> str:
        """For a table, with the digits that are sure."""
        if (status := self.status[place]) not in (Status.DONE, Status.MISSED, Status.LATE):
            return "-" if status == Status.IDLE else str(status)
        value, error, converged, method = (
            x[place, self.measures.index(name)] for x in self._results
        )
        return marked(float(value), float(error), converged, self._digits, method == SIMULATION)


def _plain(value: Any) -> Any:
    """None for NaN, and no fraction for a count."""
    if not isinstance(value, float):
        return value
    return None if not isfinite(value) else int(value) if value.is_integer() else value


def _label(value: Any) -> Any:
    return "none" if (label := _plain(value)) is None else label


def selected(
    dataset: "xarray.Dataset", measures: Sequence[str] | None, loads: Any, arrival_rates: Any
) -> "xarray.Dataset":
    """A part of a stored study, which has only what was solved."""
    clock = Clock(dataset.attrs.get("time_unit"))
    if measures is not None:
        dataset = dataset.assign_attrs(headline="")
        known = dataset[MEASURE].to_numpy().tolist()
        measures = [name if name in known else proper_name(name, clock) for name in measures]
    rates = arrival_rates and [clock.read(ARRIVAL_RATE, rate, RATE) for rate in arrival_rates]
    for name, wanted in ((MEASURE, measures), (LOAD, loads), (ARRIVAL_RATE, rates)):
        known = dataset[name].to_numpy().tolist() if name in dataset.dims else []
        for missing in [each for each in wanted or () if each not in known][:1]:
            remedy = f"choose from {', '.join(map(str, known)):.300}" if known else "leave it out"
            message = f"the study has no {name} {missing}: {remedy}, or run it again with that"
            raise InputError(labels_of(dataset).within(message))
        dataset = dataset.sel({name: wanted}) if wanted else dataset
    return dataset


def write_study(dataset: "xarray.Dataset", form: str, typed: Sequence[str] | None) -> int:
    """Returns the exit status. `typed` has the measures as the user spelled them."""
    points, unit = Points(dataset, typed), dataset.attrs.get("time_unit")
    notes = (
        [f"Times are in {unit_word(unit)}s, and rates are per {unit_word(unit)}."] if unit else []
    )
    notes += [dataset.attrs["note"]] if "note" in dataset.attrs else []
    if form == "table":
        write(form, lambda: _table(points, notes), {}, [])
    elif form == "json":
        _write_json(points)
    else:
        for note in notes:
            tell(note)
        separator, mark = (
            dataset.attrs.get(*each) for each in (("separator", ","), ("decimal", "."))
        )
        rows = _table_rows(points, mark) if points.header else _grid_rows(points)
        csv.writer(sys.stdout, delimiter=separator, lineterminator="\n").writerows(rows)
    sys.stdout.flush()
    return status_of_study(dataset, typed)


def status_of_study(dataset: "xarray.Dataset", typed: Sequence[str] | None = None) -> int:
    """The exit status. The first reasons why points have no answer go to stderr."""
    reasons, count = dataset["reason"].to_numpy().ravel(), dataset["status"].size
    if unstable := places_with(dataset, [Status.UNSTABLE]):
        example = point_text(dataset, unstable[0])
        tell(f"{len(unstable):,} of {count:,} points are unstable, such as {example}")
    if not (places := places_with(dataset, OPEN)):
        return DONE
    first_of_each = {reasons[place]: place for place in reversed(places)}
    for place in sorted(first_of_each.values())[:_MOST_REASONS]:
        tell(labels_of(dataset, typed).within(point_text(dataset, place)))
    tell(f"{len(places):,} of {count:,} points have no sure answer")
    return MISSED


def _table(points: Points, notes: list[str]) -> Table:
    shown = points.dataset.attrs.get("headline", "").split()
    names = [name for name in points.measures if name in shown] or points.measures
    labels = [*points.varied, *points.found]
    hidden = ["decided", ARRIVAL_RATE] if "servers" in labels or points.header else ["decided"]
    kept = [k for k, name in enumerate(labels) if name not in hidden or name in points.varied]
    rows = [
        [
            *cells,
            *(_short(values[k]) for k in kept),
            *(points.cell(place, name) for name in names),
        ]
        for place, cells, values in points
    ]
    if any(cell.endswith("*") for row in rows for cell in row[-len(names) :]):
        notes = [MISSED_NOTE, *notes]
    notes += simulated_note([row[-len(names) :] for row in rows])
    if more := len(points.measures) - len(names):
        notes.append(f"{more} more measures: see --format csv.")
    header = [*points.header, *(labels[k] for k in kept), *(points.labels[k] for k in names)]
    if "decided" in labels and not all(decided := points.dataset["decided"].to_numpy().ravel()):
        header.append("decided")
        rows = [[*row, "yes" if sure else "no"] for row, sure in zip(rows, decided, strict=True)]
    return Table("", header, rows, notes)


def _short(value: Any) -> str:
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _write_json(points: Points) -> None:
    """Point by point, since there may be millions of results."""
    attrs, names = points.dataset.attrs, [*points.varied, *points.found]
    named = points.labels.fields(points.measures)
    about = {"model": json.loads(attrs["fields"])} if "fields" in attrs else {}
    about |= {
        name: attrs[name]
        for name in ("targets", "note", "rtol", "atol", "time_unit")
        if name in attrs
    }
    about |= {"header": points.header} if points.header else {}
    sys.stdout.write(json.dumps(about, indent=1).removesuffix("\n}") + ',\n "points": [\n')
    for place, cells, values in points:
        point = ({"cells": cells} if cells else {}) | dict(zip(names, values, strict=True))
        point |= {"status": points.status[place], "reason": points.reason[place] or None}
        point |= {"results": [each | named[each[MEASURE]] for each in points.results(place)]}
        sys.stdout.write(",\n" * bool(place) + "  " + json.dumps(point, allow_nan=False))
    print("\n ]\n}")


def _grid_rows(points: Points) -> Iterator[Sequence[Any]]:
    """A row for each point and measure."""
    results = [MEASURE, "value", "error", "converged", "method"]
    yield [*points.varied, *points.found, *results, "status", "reason"]
    for place, _, values in points:
        before, after = list(map(as_text, values)), [points.status[place], points.reason[place]]
        after[1] = as_text(after[1])
        for result in points.results(place):
            result[MEASURE] = as_text(points.labels[result[MEASURE]])
            result["converged"] = "true" if result["converged"] else "false"
            yield [*before, *result.values(), *after]


def _table_rows(points: Points, mark: str) -> Iterator[Sequence[Any]]:
    """The rows of the input, with the results as further columns."""

    def cell(value: Any) -> Any:
        return repr(value).replace(".", mark) if isinstance(value, float) else as_text(value)

    each = [points.labels[name] + ending for name in points.measures for ending in ("", " error")]
    added = [*points.varied, *points.found, *each, "converged", "method", "status", "reason"]
    taken = {name.strip().casefold() for name in points.header}
    yield [
        *map(as_text, points.header),
        *(k + " (result)" * (k.casefold() in taken) for k in added),
    ]
    for place, cells, values in points:
        results = points.results(place)
        values += [result[name] for result in results for name in ("value", "error")]
        values.append(all(result["converged"] for result in results))
        values.append(" and ".join(sorted({result["method"] for result in results} - {""})))
        yield [
            *map(as_text, cells),
            *map(cell, [*values, points.status[place], points.reason[place]]),
        ]
