"""Pictures, on matplotlib."""

from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_dist.errors import InputError, suggest
from psa_dist.measures.labels import Labels
from psa_dist.models.base import check_one_unit
from psa_dist.results.plotting import curves
from psa_dist.results.plotting.curves import Curve
from psa_dist.results.plotting.labels import axis_labels, literal
from psa_dist.results.plotting.studies import Picture
from psa_dist.results.plotting.timelines import draw_timeline, is_timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVES = {"load": curves.against_load, "time": curves.against_time, "order": curves.against_order}
_MISSED: dict[str, Any] = {"marker": "x", "linestyle": ":", "markersize": 5, "linewidth": 1}
_LEGEND_WIDTH, _LEGEND_ROWS = 70, 16
_FEW_POINTS = 30  # these get markers
FIGURE: dict[str, Any] = {"figsize": (6.4, 4.2), "layout": "constrained"}


def need_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise InputError("plots need matplotlib: run pip install matplotlib")


def plot(
    results: Any,
    measure: str | None = None,
    *,
    against: str | None = None,
    loads: float | Iterable[float] | None = None,
    log: bool | None = None,
    heat_map: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a measure of a solution, of a list or dict of them, or of a study's Dataset.

    Against "load", the default, it gets its error band. Against "time", a tail such as
    "p_wait_above:10" is drawn up to that time. Against "order", its estimated error is drawn.
    Points that missed the tolerance are crosses.

    A Dataset is drawn against any of its dimensions, with a curve for each value of the others.
    Two dimensions can be a `heat_map`, which is the default for over ten curves. After sizing,
    the measure may be "servers" or "load". A timeline's Dataset is drawn against its time.
    """
    need_matplotlib()
    if hasattr(results, "data_vars"):
        if against in ("time", "order") or loads is not None:
            raise InputError("a Dataset is drawn against its own loads: plot solutions instead")
        return _plot_dataset(results, measure, against, bool(log), heat_map, ax)
    if (against := against or "load") not in _CURVES:
        raise InputError(f"against = {against!r} is not known: {suggest(str(against), _CURVES)}")
    if heat_map:
        raise InputError("heat_map needs the Dataset of a study: give one, or leave out heat_map")
    solutions = curves.labelled(results)
    check_one_unit({label: solution.model for label, solution in solutions.items()})
    first = next(iter(solutions.values()))
    clock = first.model._clock()
    labels = Labels(clock, [measure or "", *first._typed])
    measure = first._proper(measure) if measure else default_measure(first.measures, against)
    title = next(iter(solutions)) if len(solutions) == 1 else ""
    found = [
        curve
        for label, solution in solutions.items()
        for curve in _CURVES[against](solution, measure, loads, "" if title else label)
    ]
    ax = ax or _new_axes()
    _draw(ax, found, against == "order", against != "load" if log is None else log)
    horizontal, vertical = axis_labels(measure, against, clock, labels)
    ax.set_xlabel(horizontal)
    ax.set_ylabel(vertical, wrap=True)
    ax.set_title(literal(title), wrap=True, fontsize="medium")
    return ax


def _plot_dataset(
    dataset: Any,
    measure: str | None,
    against: str | None,
    log: bool,
    heat_map: bool | None,
    ax: "Axes | None",
) -> "Axes":
    if is_timeline(dataset):
        if against or heat_map:
            raise InputError("a timeline is drawn against its time: leave out against and heat_map")
        return draw_timeline(dataset, measure, log, ax or _new_axes())
    sized = [name for name in ("servers", "load") if name in dataset.data_vars]
    usual = default_measure(np.atleast_1d(dataset["measure"]).tolist())
    picture = Picture(dataset, measure or [*sized, usual][0], against)
    ax = ax or _new_axes()
    if picture.is_crowded if heat_map is None else heat_map:
        picture.heat_map(ax, log)
    else:
        _draw(ax, picture.curves(), False, log)
        picture.label(ax)
        for line in ax.lines if picture.across == "row" else ():
            line.set_drawstyle("steps-mid")  # nothing lies between two rows
    return ax


def _new_axes() -> "Axes":
    from matplotlib import pyplot

    return pyplot.figure(**FIGURE).add_subplot()


def default_measure(names: Sequence[str], against: str = "load") -> str:
    tails = [name for name in names if "_above:" in name and against == "time"]
    usual = [name for name in ("mean_wait", "mean_customers") if name in names]
    return [*tails[::-1], *usual, *names][0]


def _labelled(curve: Curve) -> Curve:
    return curve._replace(label=f"{curve.label} (simulated)" if curve.label else "simulated")


def _draw(ax: "Axes", found: Sequence[Curve], errors_only: bool, log: bool) -> None:
    from matplotlib.lines import Line2D

    found = [_labelled(curve) if curve.is_simulated else curve for curve in found]
    ax.set_yscale("log" if log else "linear")
    handles = ax.get_legend_handles_labels()[0]  # it leaves out labels such as "_old"
    lines = [_line(ax, curve, curve.error if errors_only else curve.value) for curve in found]
    if not errors_only:
        limits = ax.get_ylim()  # a wide band must not flatten the curves
        for curve, line in zip(found, lines, strict=True):
            spread = np.minimum(curve.error, 1e3 * max(map(abs, limits)))
            low, high = np.maximum(curve.value - spread, limits[0]), curve.value + spread
            ax.fill_between(curve.x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        ax.set_ylim(limits)
    ax.grid(alpha=0.3)
    handles += [line for curve, line in zip(found, lines, strict=True) if curve.label]
    if not all((curve.converged | np.isnan(curve.value)).all() for curve in found):
        handles.append(Line2D([], [], color="grey", label="not converged", **_MISSED))
    if handles:
        texts = [fill(str(line.get_label()), _LEGEND_WIDTH) for line in handles]
        columns = 1 + (len(handles) - 1) // _LEGEND_ROWS
        # It lies within the axes, which the layout would shrink to nothing to make room for it.
        ax.legend(handles, texts, fontsize="small", ncols=columns).set_in_layout(False)


def _line(ax: "Axes", curve: Curve, y: np.ndarray) -> Any:
    y = np.where(np.isfinite(y) & ((y > 0) | (ax.get_yscale() != "log")), y, np.nan)
    marker = "." if len(y) <= _FEW_POINTS else None
    good = np.where(curve.converged, y, np.nan)
    (line,) = ax.plot(curve.x, good, marker=marker, label=literal(curve.label))
    if (missed := ~curve.converged).any():
        # The dotted line runs on to the neighbouring converged points.
        near = missed | np.append(missed[1:], False) | np.append(False, missed[:-1])
        crosses = np.flatnonzero(missed).tolist()
        style = {"color": line.get_color(), "markevery": crosses, **_MISSED}
        ax.plot(curve.x, np.where(near, y, np.nan), **style)
    return line
