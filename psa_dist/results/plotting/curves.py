"""The points behind each kind of picture."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from psa_dist.errors import InputError
from psa_dist.measures.names import takes_a_time
from psa_dist.methods.names import SERIES
from psa_dist.methods.question import checked_loads
from psa_dist.models.base import Model
from psa_dist.models.parts import Parts
from psa_dist.text.digits import load_text
from psa_dist.text.numbers import number_in
from psa_dist.text.results import describe

_POINTS = 41
_ORDERS = 24
_FILL_SECONDS = 20.0  # for the further solves of a method without a curve
_ENOUGH_LOADS = 20  # for a smooth line

Result = tuple[float, float, bool]  # value, error, converged


@runtime_checkable
class Drawable(Protocol):
    """What a picture needs of a solution."""

    model: Model
    loads: tuple[float, ...]
    measures: tuple[str, ...]
    run: Any
    _parts: Parts
    _typed: Sequence[str]

    def _estimate(self, load: float, name: str) -> Result: ...

    def _is_simulated(self, load: float, name: str) -> bool: ...

    def _fetch(self, loads: Iterable[float], names: Sequence[str]) -> None: ...

    def _proper(self, name: str) -> str: ...

    def _seconds_for(self, load: float) -> float: ...

    def _by_series(self) -> Self: ...

    def _stopped_at(self, order: int) -> Self: ...


class Curve(NamedTuple):
    label: str
    x: np.ndarray
    value: np.ndarray
    error: np.ndarray
    converged: np.ndarray
    is_simulated: bool = False  # at some point


def _curve(label: str, x: Iterable[float], found: Sequence[Result]) -> Curve:
    value, error, converged = map(np.array, zip(*found, strict=True))
    return Curve(label, np.array(list(x)), value, error, converged)


def labelled(results: Any) -> dict[str, Drawable]:
    several: Any = [results] if isinstance(results, Drawable) else results
    if isinstance(several, list | tuple) and all(isinstance(s, Drawable) for s in several):
        names = [describe(solution.model) for solution in several]
        if len(set(names)) < len(names):
            names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
        several = dict(zip(names, several, strict=True))
    values = list(several.values()) if isinstance(several, Mapping) else []
    if not values or not all(isinstance(solution, Drawable) for solution in values):
        raise InputError(
            f"{type(results).__name__} cannot be plotted: give a solution, a list or a dict of "
            "them, or the Dataset of a study"
        )
    return {str(label): solution for label, solution in several.items()}


def _loads(solution: Drawable, loads: Any) -> tuple[float, ...]:
    return solution.loads if loads is None else checked_loads(solution._parts, loads)


def against_load(solution: Drawable, measure: str, loads: Any, label: str) -> list[Curve]:
    """A few loads are filled in, and one from 0 upwards, as far as that is cheap."""
    x = sorted(_loads(solution, loads))
    if len(x) < _ENOUGH_LOADS:
        first, last = x[0] if len(x) > 1 else 0.0, x[-1]
        if len(x) == 1 and solution._is_simulated(last, measure):
            first = last / 10  # nothing happens at load 0
        points = int(min(_POINTS, 2 + _FILL_SECONDS / max(solution._seconds_for(last), 1e-9)))
        # Closer together at the top, where the curves are steep.
        filled = last - (last - first) * np.linspace(1, 0, points)[1:] ** 1.5
        x = sorted({first, *x, *filled.tolist()})
    solution._fetch(x, [measure])
    curve = _curve(label, x, [solution._estimate(load, measure) for load in x])
    return [curve._replace(is_simulated=any(solution._is_simulated(load, measure) for load in x))]


def tail_measures(measure: str) -> dict[float, str]:
    """The points of a tail, up to the time in its name."""
    family, _, text = measure.partition(":")
    end = number_in(text)
    if not takes_a_time(measure) or end is None or not (isfinite(end) and end > 0):
        raise InputError(
            f"measure {measure!r} is not a tail: give one with the last time to draw, such as "
            "'p_wait_above:10'"
        )
    times = [float(f"{time:.12g}") for time in np.linspace(0, end, _POINTS)]
    return {time: f"{family}:{time!r}" for time in times}


def against_time(solution: Drawable, measure: str, loads: Any, label: str) -> list[Curve]:
    points = tail_measures(measure)
    solution._fetch(_loads(solution, loads), list(points.values()))
    return [
        _curve(
            _with(label, load), points, [solution._estimate(load, n) for n in points.values()]
        )._replace(is_simulated=any(solution._is_simulated(load, n) for n in points.values()))
        for load in _loads(solution, loads)
    ]


def against_order(solution: Drawable, measure: str, loads: Any, label: str) -> list[Curve]:
    """What the same runs would have given, had they stopped earlier."""
    if (last := (solution := solution._by_series()).run.order) is None:
        remedy = "raise max_time" if solution.run.method == SERIES else 'give method="series"'
        raise InputError(f"no series was swept, so there is no order to draw against: {remedy}")
    orders = np.unique(np.linspace(0, last, _ORDERS + 1).round().astype(int).clip(1)).tolist()
    found: dict[float, list[Result]] = {load: [] for load in _loads(solution, loads)}
    for earlier in map(solution._stopped_at, orders):
        for load, estimates in found.items():
            estimates.append(earlier._estimate(load, measure))
    return [_curve(_with(label, load), orders, estimates) for load, estimates in found.items()]


def _with(label: str, load: float) -> str:
    return f"{label}{', ' if label else ''}load {load_text(load)}"
