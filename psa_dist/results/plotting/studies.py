"""A study's Dataset as curves or as a heat map."""

import json
from collections.abc import Hashable, Sequence
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_dist.errors import InputError, suggest
from psa_dist.measures.labels import labels_of
from psa_dist.measures.names import proper_name
from psa_dist.methods.names import SIMULATION
from psa_dist.results.plotting.curves import Curve
from psa_dist.results.plotting.labels import axis_labels, literal
from psa_dist.text.digits import label_text
from psa_dist.text.units import Clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 10  # as many as there are colours
_MOST_TICKS = 12
_SIZED = {
    "servers": "fewest servers",
    "load": "highest load",
    "arrival_rate": "highest arrival rate",
}


class Picture:
    """One quantity of a Dataset, along the dimension `across` and the `others` that vary."""

    def __init__(self, dataset: Any, measure: str, against: str | None) -> None:
        self._clock = Clock(dataset.attrs.get("time_unit"))
        self._labels = labels_of(dataset, [measure])
        self._measure, self._part = self._selected(dataset, measure)
        dims = [str(name) for name in self._part["value"].dims]
        if not dims:
            raise InputError("the Dataset has no dimension to draw against: select less of it")
        varying = [name for name in dims if self._part.sizes[name] > 1]
        usual = [k for k in varying if k in ("row", "load", "arrival_rate")]
        numeric = [k for k in varying if self._part[k].dtype.kind in "iuf"]
        self.across = against or (usual or numeric or varying or dims[::-1])[0]
        if self.across not in dims:
            raise InputError(
                f"against = {against!r:.60} is no dimension of the Dataset: "
                f"{suggest(self.across, dims)}"
            )
        self.others = [k for k in dims if k != self.across and (k in varying or k == "model")]
        self._part = self._part.squeeze([k for k in dims if k not in (self.across, *self.others)])
        if self._is_numeric(self.across):
            self._part = self._part.sortby(self.across)

    def _selected(self, dataset: Any, measure: str) -> tuple[str, Any]:
        """What sizing found is drawn as a measure is, and counts as converged if it is decided."""
        known = [str(name) for name in np.atleast_1d(dataset["measure"])]
        sized = [name for name in _SIZED if name in dataset.data_vars]
        if measure not in known + sized:
            measure = proper_name(measure, self._clock)
        if measure not in known + sized:
            raise InputError(
                f"measure {measure!r} is not in the Dataset: {suggest(measure, known + sized)}"
            )
        if "measure" in dataset.dims:
            dataset = dataset.isel(measure=known.index(measure) if measure in known else 0)
        if measure in sized:
            found = dataset[measure]
            dataset = dataset.assign(value=found, error=0 * found, converged=dataset["decided"])
        return measure, dataset

    @property
    def is_crowded(self) -> bool:
        """Whether it has two dimensions, and too many curves to tell apart."""
        return (
            len(self.others) == 1
            and self._curve_count > _MOST_CURVES
            and "model" not in self.others
        )

    @property
    def _curve_count(self) -> int:
        return prod(self._part.sizes[name] for name in self.others)

    def curves(self) -> list[Curve]:
        found = []
        for places in product(*(range(self._part.sizes[name]) for name in self.others)):
            part = self._part.isel(dict(zip(self.others, places, strict=True)))
            names = self.others or [name for name in ["model"] if name in part.coords]
            label = ", ".join(
                ("" if name == "model" else f"{name} = ") + label_text(part[name].to_numpy()[()])
                for name in names
            )
            value, error, converged = (part[k].to_numpy() for k in ("value", "error", "converged"))
            is_simulated = np.any(part.get("simulated", part.get("method") == SIMULATION))
            x = self._positions(self.across)
            found.append(Curve(label, x, value, error, converged, bool(is_simulated)))
        return found

    def label(self, ax: "Axes") -> None:
        ax.set_xlabel(self._name(self.across))
        ax.set_ylabel(self._quantity, wrap=True)
        self._tick(ax.xaxis, self.across)
        ax.set_title(literal(self._part.attrs.get("targets", "")), wrap=True, fontsize="medium")

    def heat_map(self, ax: "Axes", log: bool) -> None:
        """Points without a value are grey, and those that missed the tolerance have a cross."""
        if len(self.others) != 1:
            raise InputError(
                f"a heat map needs two dimensions with several values, and there are "
                f"{1 + len(self.others)}: select one value of each other dimension, or draw curves"
            )
        up = self.others[0]
        part = self._part = self._part.sortby(up) if self._is_numeric(up) else self._part
        value, converged = (
            part[k].transpose(up, self.across).to_numpy() for k in ("value", "converged")
        )
        x, y = self._positions(self.across), self._positions(up)
        shown = np.ma.masked_where(~np.isfinite(value) | (log & ~(value > 0)), value)
        norm = "log" if log and shown.count() else "linear"
        mesh = ax.pcolormesh(x, y, shown, shading="nearest", norm=norm, rasterized=True)
        is_simulated = np.any(part.get("simulated", part.get("method") == SIMULATION))
        ax.figure.colorbar(mesh, ax=ax, label=self._quantity + " (simulated)" * bool(is_simulated))
        ax.set_facecolor("0.85")
        rows, columns = np.nonzero(~converged & np.isfinite(value))
        if len(rows):
            ax.plot(x[columns], y[rows], "x", color="red", markersize=4, label="not converged")
            ax.legend(fontsize="small")
        self.label(ax)
        ax.set_ylabel(self._name(up))
        self._tick(ax.yaxis, up)

    @property
    def _quantity(self) -> str:
        words = axis_labels(self._measure, "load", self._clock, self._labels)[1]
        return _SIZED.get(self._measure) or words

    def _name(self, dimension: str) -> str:
        if dimension in ("load", "arrival_rate"):
            return axis_labels(self._measure, dimension, self._clock)[0]
        columns = self._label_columns() if dimension == "row" else []
        return literal(", ".join(self._part[k].attrs["header"] for k in columns) or dimension)

    def _is_numeric(self, dimension: str) -> bool:
        labels = self._part[dimension].to_numpy()
        return dimension != "row" and labels.dtype.kind in "iuf" and bool(np.isfinite(labels).all())

    def _positions(self, dimension: str) -> np.ndarray:
        labels: np.ndarray = self._part[dimension].to_numpy()
        return labels if self._is_numeric(dimension) else np.arange(len(labels))

    def _tick(self, axis: Any, dimension: str) -> None:
        from matplotlib.ticker import MaxNLocator

        if self._is_numeric(dimension):
            if self._part[dimension].dtype.kind != "f":
                axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
            return
        names = (self._label_columns() if dimension == "row" else []) or [dimension]
        places = range(0, count := self._part.sizes[dimension], -(-count // _MOST_TICKS))
        texts = [" ".join(label_text(self._part[k].to_numpy()[j]) for k in names) for j in places]
        is_tight = axis.axis_name == "x" and sum(map(len, texts)) > 50
        style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
        axis.set_ticks(places, [literal(text[:30]) for text in texts], fontsize="small", **style)

    def _label_columns(self) -> Sequence[Hashable]:
        """The first columns of a table, as far as it takes to tell the rows apart."""
        names = [
            k for k in json.loads(self._part.attrs.get("columns", "[]")) if k in self._part.coords
        ]
        for count in range(1, min(len(names), 3) + 1):
            rows = zip(*(self._part[name].to_numpy() for name in names[:count]), strict=True)
            if len(set(rows)) == self._part.sizes["row"]:
                return names[:count]
        return []
