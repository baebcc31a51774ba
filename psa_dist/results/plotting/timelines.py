"""A timeline's Dataset: the arrivals and the servers, and below them a measure."""

import json
import re
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_dist.errors import InputError, suggest
from psa_dist.measures.labels import labels_of
from psa_dist.measures.names import proper_name
from psa_dist.methods.names import SIMULATION
from psa_dist.results.plotting.labels import axis_labels, literal
from psa_dist.text.units import Clock, seconds_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL = ("service_level", "mean_wait", "mean_customers")
_STEADY_ROOM = 2.0  # near load 1 the steady state is off the scale: so many times the highest value
_LEGEND_ROOM = 1.3  # the top of the upper axes, over their highest value
_MOST_TICKS, _LABEL_WIDTH = 8, 32
_END_OF_RANGE = re.compile(r"(?<=:\d\d) ?[-\u2013] ?\d?\d:\d\d$")


def is_timeline(dataset: Any) -> bool:
    return "interval" in dataset.dims and "duration" in dataset.coords


def draw_timeline(dataset: Any, measure: str | None, log: bool, ax: "Axes") -> "Axes":
    """The axes are split in two, and the measure's come back. Gaps between intervals stay empty."""
    clock = Clock(dataset.attrs.get("time_unit"))
    labels, measure = labels_of(dataset, [measure or ""]), _chosen(dataset, measure, clock)
    part = dataset.sel(measure=measure) if "measure" in dataset.dims else dataset
    if log and not (part["value"] > 0).any():
        raise InputError(f"{labels[measure]} is never above 0 in this timeline: leave out log")
    starts, durations = part["start"].to_numpy(), part["duration"].to_numpy()
    unit, factor = _unit_of_time(clock, float(starts[-1] + durations[-1]))
    times = factor * np.column_stack([starts, starts + durations, starts + durations])
    is_joined = np.isclose(times[:, 1], np.append(times[1:, 0], np.nan), rtol=1e-12)

    def steps(values: Any) -> tuple[np.ndarray, np.ndarray]:
        own = np.where(np.isfinite(values), values, np.nan)
        return times.ravel(), np.column_stack([own, own, np.where(is_joined, own, np.nan)]).ravel()

    _draw_traffic(_axes_above(ax), part, steps, clock)
    value, error, converged = (part[name].to_numpy() for name in ("value", "error", "converged"))
    label = "timeline" + " (simulated)" * bool(np.any(part["method"] == SIMULATION))
    (line,) = ax.plot(*steps(value), label=label)
    with np.errstate(invalid="ignore"):
        band = *steps(value - error), steps(value + error)[1]
    ax.fill_between(*band, color=line.get_color(), alpha=0.25, linewidth=0)
    if (missed := ~converged & np.isfinite(value)).any():
        middles = times[missed, :2].mean(axis=1)
        ax.plot(middles, value[missed], "x", color="red", markersize=4, label="not converged")
    ax.set_yscale("log" if log else "linear")
    if "steady" in part and np.isfinite(steady := part["steady"].to_numpy()).any():
        ax.plot(*steps(steady), "--", color="0.4", linewidth=0.8, zorder=1.9, label="steady state")
        highest = _STEADY_ROOM * value[np.isfinite(value)].max(initial=0.0)
        if 0 < highest < np.nanmax(steady) and not log:
            ax.set_ylim(-0.03 * highest, highest)
    ax.set_xlabel(f"time ({unit})")
    words = axis_labels(measure, "load", clock, labels)[1]
    ax.set_ylabel(fill(words, _LABEL_WIDTH), fontsize="small")
    _label_rows(ax, part, times[:, 0], is_joined)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def _chosen(dataset: Any, measure: str | None, clock: Clock) -> str:
    """By default the first target's, or else the most usual one."""
    known = [str(name) for name in np.atleast_1d(dataset["measure"])]
    if measure is None:
        usual = [name for word in _USUAL for name in known if name.partition(":")[0] == word]
        return known[0] if "targets" in dataset.attrs else [*usual, *known][0]
    if measure not in known and (measure := proper_name(measure, clock)) not in known:
        raise InputError(f"measure {measure!r} is not in the Dataset: {suggest(measure, known)}")
    return measure


def _unit_of_time(clock: Clock, whole: float) -> tuple[str, float]:
    """A long timeline is drawn in hours, whatever the model's unit."""
    if clock.unit and (hours := float(seconds_in(clock.unit)) / 3600) < 1 and whole * hours > 3:
        return "hours", hours
    return f"{clock.word or 'time unit'}s", 1.0


def _axes_above(ax: "Axes") -> "Axes":
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((0, 1.05, 1, 0.4), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=(2, 3))
    ax.set_subplotspec(grid[1])
    return ax.figure.add_subplot(grid[0], sharex=ax)


def _draw_traffic(ax: "Axes", part: Any, steps: Any, clock: Clock) -> None:
    across = "arrival_rate" if np.isfinite(part["arrival_rate"]).all() else "load"
    times, traffic = steps(part[across].to_numpy())
    ax.fill_between(times, traffic, color="0.85", linewidth=0)
    lines = ax.plot(times, traffic, color="0.5", linewidth=1, label="arrivals")
    words = axis_labels("", across, clock)[0] if across == "arrival_rate" else "load"
    ax.set_ylabel(words.replace(" (", "\n("), fontsize="small")
    ax.set_ylim(0, _LEGEND_ROOM * float(np.nanmax(np.append(traffic, 0.0))) or 1.0)
    ax.tick_params(labelbottom=False)
    if "servers" in part:
        twin: Any = ax.twinx()
        lines += twin.plot(*steps(part["servers"].to_numpy()), color="C1", label="servers")
        twin.set_ylabel("servers", fontsize="small")
        twin.locator_params(axis="y", integer=True)
        twin.set_ylim(0, _LEGEND_ROOM * max(float(part["servers"].max()), 1))
    ax.legend(handles=lines, fontsize="small", ncols=2, loc="upper right", frameon=False)
    ax.set_title(literal(part.attrs.get("targets", "")), wrap=True, fontsize="medium")


def _label_rows(ax: "Axes", part: Any, starts: np.ndarray, is_joined: np.ndarray) -> None:
    """With the table's own dates and times, at the rows after its gaps if it has several."""
    if not (names := json.loads(part.attrs.get("time_columns", "[]"))):
        return
    places = np.flatnonzero(np.append(True, ~is_joined[:-1]))
    places = places if len(places) > 2 else np.arange(len(starts))
    places = places[:: -(-len(places) // _MOST_TICKS)]
    texts = [" ".join(str(part[name].to_numpy()[k]) for name in names) for k in places]
    texts = [_END_OF_RANGE.sub("", text) for text in texts]  # a tick marks the start
    style: dict[str, Any] = {"rotation": 25, "ha": "right", "fontsize": "small"}
    ax.set_xticks(starts[places], [literal(text[:30]) for text in texts], **style)
    ax.set_xlabel("time")
