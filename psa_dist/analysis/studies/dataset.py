"""The answers of a study as arrays, and as its Dataset."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from math import inf, nan, prod
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_dist.analysis.studies.grid import Axis
from psa_dist.analysis.studies.points import ARRIVAL_RATE, LATE, LOAD, Answer, Status, StudyRequest
from psa_dist.runtime.store.dataset import RESERVED
from psa_dist.text.digits import label_text

if TYPE_CHECKING:
    import xarray

ROW, MEASURE = "row", "measure"
OPEN = set(Status) - {Status.DONE, Status.IDLE, Status.UNSTABLE}  # those are answers


class Results:
    """A point's place counts through the axes, the last one fastest. Each begins as not reached."""

    def __init__(
        self, axes: Sequence[Axis], request: StudyRequest, attrs: Mapping[str, Any]
    ) -> None:
        self._axes, self._request, self.attrs = axes, request, dict(attrs)
        self._shape = tuple(len(axis.values) for axis in axes)
        count, each = prod(self._shape), (prod(self._shape), len(request.measures))
        self._value, self._error = np.full(each, nan), np.full(each, inf)
        self._converged, self._method = np.zeros(each, bool), np.full(each, "", object)
        self._numbers = np.full((count, 3), nan)  # the load, the arrival rate and the servers
        self._decided = np.zeros(count, bool)
        self._status = np.full(count, Status.LATE.value, object)
        self._reason = np.full(count, LATE.reason, object)
        self._texts: dict[str, str] = {}  # so that a million equal texts are one object
        self.coords: dict[str, Any] = {}  # further ones
        self.runs: dict[int, Mapping[str, Any]] = {}

    def put(self, places: Iterable[int], answer: Answer) -> None:
        shared = self._texts.setdefault
        methods = [shared(name, name) for name in answer.methods]
        is_idle = answer.status == Status.IDLE  # which leaves nothing in doubt
        for place in places:
            self._status[place] = shared(answer.status, str(answer.status))
            self._reason[place] = shared(answer.reason, answer.reason)
            self._numbers[place] = answer.load, answer.arrival_rate, answer.servers
            self._decided[place] = answer.is_decided
            self._value[place] = answer.values or nan
            self._error[place] = answer.errors or (0.0 if is_idle else inf)
            self._converged[place] = answer.converged or is_idle
            self._method[place] = methods or ""
            if answer.run is not None:
                self.runs[place] = answer.run

    def add_cells(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        cells = cell_coords(header, rows, ROW, [*(axis.name for axis in self._axes), *_OWN_NAMES])
        self.coords |= cells
        self.attrs["columns"] = json.dumps(list(cells))

    def dataset(self) -> "xarray.Dataset":
        import xarray

        dims, measures = tuple(axis.name for axis in self._axes), list(self._request.measures)

        def by_point(array: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
            inner = (MEASURE,) * (array.ndim - 1)
            return dims + inner, array.reshape(self._shape + array.shape[1:])

        load, rate, servers = self._numbers.T
        variables = {
            "value": self._value,
            "error": self._error,
            "converged": self._converged,
            "method": self._method,
            "status": self._status,
            "reason": self._reason,
        }
        coords: dict[str, Any] = {axis.name: _labels(axis) for axis in self._axes}
        traffic = {k: x for k, x in ((LOAD, load), (ARRIVAL_RATE, rate)) if k not in dims}
        if self._request.targets:
            is_counted = self._request.traffic is not None
            found = {"servers": servers} if is_counted else {}
            variables = found | traffic | {"decided": self._decided} | variables
        elif LOAD not in dims:
            coords |= {name: by_point(array) for name, array in traffic.items()}
        return xarray.Dataset(
            {name: by_point(array) for name, array in variables.items()},
            coords | {MEASURE: np.array(measures, object)} | self.coords,
            self.attrs,
        )


_OWN_NAMES = (
    *("value", "error", "converged", "method", "status", "reason", "servers", "decided"),
    *(LOAD, ARRIVAL_RATE, MEASURE),
)


def cell_coords(
    header: Sequence[str], rows: Sequence[Sequence[str]], along: str, others: Iterable[str]
) -> dict[str, Any]:
    """Each column of a table becomes a coordinate of texts, under a name that zarr can hold."""
    taken, coords = {*RESERVED, along, *others}, {}
    for place, text in enumerate(header):
        name = re.sub(r"\W+", "_", text)[:60].strip("_") or f"column_{place + 1}"
        while name.casefold() in taken:
            name += "_column"
        taken.add(name.casefold())
        cells = [str(row[place]) if place < len(row) else "" for row in rows]
        coords[name] = along, np.array(cells, object), {"header": text}
    return coords


def _labels(axis: Axis) -> np.ndarray:
    return np.array(axis.labels, object if isinstance(axis.labels[0], str) else None)


def places_with(dataset: "xarray.Dataset", statuses: Iterable[Status]) -> list[int]:
    found = np.isin(dataset["status"].to_numpy(), [status.value for status in statuses])
    return list(np.flatnonzero(found).tolist())


def shortfall(dataset: "xarray.Dataset") -> str | None:
    """Two sentences on the points that have no sure answer, if there are any."""
    if not (places := places_with(dataset, OPEN)):
        return None
    return (
        f"{len(places):,} of {dataset['status'].size:,} points have no sure answer. The first is "
        f"{point_text(dataset, places[0])}"
    )


def point_text(dataset: "xarray.Dataset", place: int) -> str:
    """A point's labels, and its reason."""
    point = dataset["reason"]
    where = np.unravel_index(place, point.shape)
    labels = [
        f"{str(name).replace('_', ' ')} {label_text(dataset[name].to_numpy()[k])}"
        for name, k in zip(point.dims, where, strict=True)
        if name != ROW
    ]
    reason = str(point.to_numpy()[where])
    if ROW in point.dims and not reason.startswith("row "):
        labels.append(f"row {where[point.dims.index(ROW)] + 1} of the data")
    return f"{', '.join(labels)}: {reason}" if labels else reason
