"""`study`: from its arguments to the points that are to be answered."""

import json
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from psa_dist.analysis.sizing.sizes import Sizes
from psa_dist.analysis.studies.cases import Cases
from psa_dist.analysis.studies.dataset import ROW, Results, shortfall
from psa_dist.analysis.studies.grid import MOST_POINTS, Axis, axes_of, axis, check_count
from psa_dist.analysis.studies.points import ARRIVAL_RATE, LOAD, Answer, Status, StudyRequest
from psa_dist.analysis.studies.running import StudyRunner
from psa_dist.analysis.studies.table import ARRIVALS, Entry, StudyTable, row_labels
from psa_dist.analysis.studies.template import Template
from psa_dist.analysis.targets import Targets
from psa_dist.errors import ConvergenceWarning, InputError, UnusedFieldWarning
from psa_dist.methods.question import MOST_MEASURES, checked_measures
from psa_dist.models.base import Model
from psa_dist.text.checks import number, several
from psa_dist.text.names import field_name
from psa_dist.text.units import RATE

if TYPE_CHECKING:
    import xarray

_TABLE_OPTIONS = ("columns", "interval", "sheet", "encoding", "decimal")
_SIZING_OPTIONS = ("max_queues", "add")
_EXAMPLES = 50  # models that the measures are tried on, before they count as mistyped
_IDLE = "there are no arrivals"


class _Draft(NamedTuple):
    """The model of a row or of a point of the grid, or else why there is none."""

    model: Model | None
    traffic: float | None  # if the table gives it
    is_idle: bool
    fault: str


def study(
    model: Model | Mapping[str, Any] | str,
    loads: float | Iterable[float] | None = None,
    *,
    arrival_rates: float | Iterable[float] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    table: Any = None,
    targets: str | Iterable[str] | None = None,
    measures: str | Iterable[str] | None = None,
    **options: Any,
) -> "xarray.Dataset":
    """Solve or size a model at every point of a grid or a table. docs/studies.md has the details.

    `model` may also be a kind, or a dict of a `kind` and some of its fields. `vary` maps fields to
    their values. `table` is a CSV file, an xlsx file or a DataFrame, with a point in each row. It
    takes `columns`, such as `{"arrivals": "Calls", "service_time": "AHT:s"}`, and `interval`,
    `sheet`, `encoding` and `decimal`. With `targets` each point is sized, as by `size`, whose
    `max_queues` and `add` it takes. The other `options` are `solve`'s.

    The Dataset has a dimension for each varied field, then `row`, `load` or `arrival_rate`, and
    `measure`. It holds `value`, `error`, `converged` and `method`, each point's `status` and
    `reason`, and after sizing `servers`. With a `store`, no finished point is solved again.
    """
    checked = CheckedStudy(model, loads, arrival_rates, vary, table, targets, measures, options)
    for message in checked.unused_fields():
        warnings.warn(message, UnusedFieldWarning, stacklevel=2)
    found = checked.run()
    if missing := shortfall(found):
        warnings.warn(missing, ConvergenceWarning, stacklevel=2)
    return found


class CheckedStudy:
    """All input is checked when it is made, so a typing error shows before any worker starts."""

    def __init__(
        self,
        model: Any,
        loads: Any,
        arrival_rates: Any,
        vary: Any,
        table: Any,
        targets: Any,
        measures: Any,
        options: Mapping[str, Any],
    ) -> None:
        options = dict(options)
        targets = options.pop("target", None) if targets is None else targets  # as `size` has it
        reading, sizing = _taken(options, _TABLE_OPTIONS), _taken(options, _SIZING_OPTIONS)
        for given, needed, what in ((reading, table, "a table"), (sizing, targets, "a target")):
            if given and needed is None:
                raise InputError(f"{next(iter(given))} needs {what}: give one, or leave it out")
        self._runner, self._template = StudyRunner("study", options), Template(model)
        vary, traffic, values = _traffic_of(vary, loads, arrival_rates)
        self._grid, self._table = axes_of(self._template, vary), None
        self._is_sized, self._has_defaults = targets is not None, targets is measures is None
        counts = self._is_sized and "add" not in sizing  # if there is an arrival rate
        axes, self._entries = list(self._grid), [Entry(0, {})]
        if table is not None:
            unused = self._unread(traffic)
            self._table = StudyTable(table, self._template, unused, counts, **reading)
            traffic, self._entries = traffic or self._table.traffic, self._table.entries
            axes.append(Axis(ROW, self._entries, row_labels(table, self._entries)))
        self._traffic, self._counts = traffic, counts and traffic == ARRIVAL_RATE
        self._check_sizing(sizing)
        check_count([*axes, *[Axis(str(traffic), values, values)] * bool(values)])

        drafts = list(self._drafts())
        self.examples = self._examples(drafts)
        if values:
            axes.append(axis(str(traffic), [self._checked(self.examples[0], x) for x in values]))
        self._cases, self._settled = Cases(self.examples), list[tuple[Sequence[int], Answer]]()
        self._place(drafts, axes[-1].values if values else None)
        self._axes, self._request = axes, self._checked_request(measures, targets, sizing)

    def run(self, **resources: Any) -> "xarray.Dataset":
        """`resources` are a client and a progress bar, which the command line gets only now."""
        results = Results(self._axes, self._request, self._attributes())
        if self._table is not None:
            results.add_cells(self._table.header, [row.cells for row in self._table.rows])
        for places, answer in self._settled:
            results.put(places, answer)
        return self._runner.dataset(self._cases.values(), self._request, results, **resources)

    def unused_fields(self) -> list[str]:
        """A warning for each field that has no effect at any point."""
        first, *others = (case.model for case in self._cases.values())
        unused = {message.split()[0]: message for message in first._unused()}
        for model in others if unused else ():
            unused = {
                k: unused[k] for k in {each.split()[0] for each in model._unused()} & {*unused}
            }
        return sorted(unused.values())

    def _unread(self, traffic: str | None) -> dict[str, str]:
        """The fields that no column may give, and why."""
        unused = {self._template.keys[each.name]: "that field is varied" for each in self._grid}
        if traffic is not None:
            why = f"the {'loads' if traffic == LOAD else 'arrival rates'} are given"
            return unused | dict.fromkeys((LOAD, ARRIVAL_RATE, ARRIVALS), why)
        return unused | ({LOAD: "a target takes no loads"} if self._is_sized else {})

    def _check_sizing(self, sizing: Mapping[str, Any]) -> None:
        if self._is_sized and self._traffic == LOAD:
            raise InputError(
                "a target takes no loads: give arrival rates to find the fewest servers, or "
                "neither to find the highest load"
            )
        if sizing and self._traffic is None:
            raise InputError(f"{next(iter(sizing))} needs arrival rates to size for: give some")
        for each in self._grid:
            if self._counts and self._template.keys[each.name] == "queues":
                raise InputError(f"{each.name} cannot vary, as sizing finds it: leave it out")

    def _drafts(self) -> Iterator[_Draft]:
        """One for each model of the grid and the table, in the order of the Dataset."""
        names, has_a_model = [each.name for each in self._grid], False
        for values in product(*(each.values for each in self._grid)):
            for entry in self._entries:
                if has_a_model and self._runner.is_over:
                    return
                draft = self._draft(dict(zip(names, values, strict=True)) | entry.changes, entry)
                has_a_model |= draft.model is not None
                yield draft

    def _draft(self, changes: dict[str, Any], entry: Entry) -> _Draft:
        if entry.fault is not None:
            return _Draft(None, None, entry.is_idle, entry.fault)
        try:
            model = self._template.model(changes, is_counted_anew=self._counts)
            traffic = None if entry.traffic is None else self._checked(model, entry.traffic)
        except InputError as error:
            where = f"row {entry.number}: " if self._table else ""
            return _Draft(None, None, entry.is_idle, f"{where}{error}")
        return _Draft(model, traffic, entry.is_idle, "")

    def _checked(self, model: Model, traffic: Any) -> float:
        """A load, or an arrival rate in the model's unit."""
        if self._traffic == ARRIVAL_RATE:
            traffic = model._clock().read(ARRIVAL_RATE, traffic, RATE)
        return number(str(self._traffic), traffic, 0)

    def _examples(self, drafts: Sequence[_Draft]) -> list[Model]:
        """Some of the models. If no point is valid, the study itself is mistyped."""
        if models := [draft.model for draft in drafts if draft.model is not None]:
            return [*models[:: 1 + len(models) // _EXAMPLES], models[-1]]
        fault = min(drafts, key=lambda draft: draft.is_idle).fault
        if self._table is None:
            raise InputError(fault)
        hint = ". A column takes its unit after a colon, as in AHT:s" * ("has none" in fault)
        raise InputError(f"{self._table.name}, {fault}{hint}")

    def _place(self, drafts: Sequence[_Draft], values: Sequence[float] | None) -> None:
        """Each point goes to its case, unless it needs no solve."""
        idle = Answer(Status.IDLE, _IDLE, 0.0, 0.0, 0.0, is_decided=True)
        for index, draft in enumerate(drafts):
            traffic: Sequence[Any] = values or [draft.traffic]
            places = range(index * len(traffic), (index + 1) * len(traffic))
            if draft.model is None:
                answer = idle if draft.is_idle else Answer(Status.INVALID, draft.fault)
                self._settled.append((places, answer))
                continue
            points = dict(zip(traffic, places, strict=True))
            if self._counts and 0 in points:
                self._settled.append(([points.pop(0)], idle))
            self._cases.add(draft.model, points)

    def _checked_request(self, measures: Any, targets: Any, sizing: dict[str, Any]) -> StudyRequest:
        """It must suit some of the models. The points that it does not suit are marked later."""
        if measures is not None:
            measures = several("measures", measures, MOST_MEASURES)
        if targets is not None:
            targets = several("targets", targets, MOST_MEASURES)
        errors = []
        for model in self.examples:
            try:
                return self._request_of(model, measures, targets, sizing)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _request_of(
        self, model: Model, measures: Any, targets: Any, sizing: dict[str, Any]
    ) -> StudyRequest:
        parts = model._parts()
        if self._traffic == ARRIVAL_RATE:
            parts.loads.total_rate()
        names = [] if measures is None else list(checked_measures(parts.measures, measures))
        if targets is None:
            if self._traffic is None and parts.loads.own is None:
                raise InputError("the load is missing: give a load such as 0.9, or an arrival rate")
            names = names or self._cases.shared_measures()
            return StudyRequest(self._traffic, tuple(names))
        found = Targets(targets, model)
        self._targets = str(found)
        if "add" in sizing:
            sizing = sizing | {"add": model._clock().read("add", sizing["add"], RATE)}
        if self._traffic is not None:
            Sizes(model, sizing.get("max_queues"), sizing.get("add"))
        names = list(dict.fromkeys([*found.measures, *names]))
        return StudyRequest(self._traffic, tuple(names), tuple(map(str, found.each)), sizing)

    def _attributes(self) -> dict[str, Any]:
        """`fields` has those that no point changes, and `headline` the measures for a table."""
        first, tolerance, table = self.examples[0], self._runner.tolerance, self._table
        keys = [each.name for each in self._grid] + (table.keys if table else [])
        changed = {self._template.keys[key] for key in keys} | {"queues" * self._counts}
        fields = {name: value for name, value in first.to_dict().items() if name not in changed}
        return (
            {"fields": json.dumps(fields), "rtol": tolerance.rtol, "atol": tolerance.atol}
            | first._unit_field()
            | ({"targets": self._targets} if self._is_sized else {})
            | ({"headline": " ".join(first._catalogue().headline)} if self._has_defaults else {})
            | ({"separator": table.separator, "decimal": table.decimal} if table else {})
        )


def _taken(options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    found = {name: options.pop(name, None) for name in names}
    return {name: value for name, value in found.items() if value is not None}


def _traffic_of(vary: Any, loads: Any, rates: Any) -> tuple[Any, str | None, list[Any]]:
    """The fields to vary, the kind of traffic and its values, which `vary` may also hold."""
    given = [(LOAD, loads), (ARRIVAL_RATE, rates)]
    if isinstance(vary, Mapping):
        given += [(field_name(str(key)), values) for key, values in vary.items()]
        vary = {k: x for k, x in vary.items() if field_name(str(k)) not in (LOAD, ARRIVAL_RATE)}
    given = [(k, x) for k, x in given if k in (LOAD, ARRIVAL_RATE) and x is not None]
    if given[1:]:
        raise InputError("loads or arrival rates are given twice: give only one of them")
    if not given:
        return vary, None, []
    ((traffic, values),) = given
    if not (values := several(f"values of {traffic}", values, MOST_POINTS)):
        raise InputError(f"{traffic} has 0 values: give one or more")
    return vary, traffic, values
