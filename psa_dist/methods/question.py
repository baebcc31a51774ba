"""What the user asked for, whichever method answers."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from psa_dist.errors import InputError, suggest
from psa_dist.methods.names import AUTO, NAMES, SEED, SERIES
from psa_dist.methods.stability import check_stable
from psa_dist.models.base import Model
from psa_dist.models.parts import Catalogue, Parts
from psa_dist.series.driver.request import Choices, Tolerance
from psa_dist.series.measure import Measure
from psa_dist.systems.loads import Loads
from psa_dist.text.checks import number, refuse, several
from psa_dist.text.numbers import MOST_LOADS, as_number
from psa_dist.text.units import RATE

MOST_MEASURES = 20_000


@dataclass(frozen=True)
class Question:
    parts: Parts
    loads: tuple[float, ...]
    measures: dict[str, Measure]
    tolerance: Tolerance
    method: str
    choices: Choices  # of the series
    may_switch: bool = False  # another method may answer where the series does not
    max_memory: int | None = None
    max_time: float | None = None
    has_store: bool = False
    seed: int = SEED


def checked_method(method: Any, choices: Choices) -> str:
    if not isinstance(method, str) or (name := method.strip().lower()) not in NAMES:
        raise InputError(f"method = {method!r:.60} is not known: {suggest(str(method), NAMES)}")
    if choices.given and name not in (AUTO, SERIES):
        raise InputError(
            f"{choices.given[0]} is a setting of the series, and method is {name!r}: leave out "
            f"{choices.given[0]}, or leave out method"
        )
    return name


def checked_loads(parts: Parts, loads: Any, arrival_rates: Any = None) -> tuple[float, ...]:
    """The loads without repeats. Total arrival rates may stand in for them."""
    if arrival_rates is not None:
        if loads is not None:
            raise InputError("both loads and arrival rates are given: give only one of them")
        rates = several("arrival rates", arrival_rates, MOST_LOADS)
        loads = [_load_at(parts, rate) for rate in rates]
    loads = parts.loads.own if loads is None else loads
    if not (listed := [] if loads is None else several("loads", loads, MOST_LOADS)):
        raise InputError("the load is missing: give a load such as 0.9, or an arrival rate")
    checked = tuple(dict.fromkeys(_in_range(parts, load) for load in listed))
    check_stable(parts, max(checked))
    return checked


def checked_load(parts: Parts, load: Any, passed: float) -> float:
    """`passed` is a load that was not refused, which spares lower ones the test."""
    if (load := _in_range(parts, load)) > passed:
        check_stable(parts, load)
    return float(load)


def checked_rate(loads: Loads, rate: Any) -> float:
    """A total arrival rate, in the model's unit."""
    return number("arrival_rate", loads.clock.read("arrival_rate", rate, RATE), 0)


def _load_at(parts: Parts, rate: Any) -> float:
    load = parts.loads.load_at(checked_rate(parts.loads, rate))
    try:
        parts.loads.check(load)
    except InputError as error:
        unit = f"/{parts.loads.clock.unit}" if parts.loads.clock.unit else ""
        raise InputError(
            f"arrival_rate = {rate!s:.40} is too high, as {error} (load 1 is an arrival rate of "
            f"{parts.loads.total_rate():.10g}{unit})"
        ) from None
    return load


def _in_range(parts: Parts, load: Any) -> float:
    load = as_number("load", load)
    if isinstance(load, bool) or not isinstance(load, Real):
        raise refuse("load", load, "a number such as 0.85 or '85%'")
    parts.loads.check(float(load))
    return float(load)


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"model = {model!r:.60} is not valid: give a model such as ShortestQueue(queues=10)"
        )
    return model


def checked_measures(catalogue: Catalogue, names: Any) -> dict[str, Measure]:
    if names is None:
        return dict(catalogue.defaults)
    listed = several("measures", names, MOST_MEASURES)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise refuse("measures", names, "one name or more, such as 'mean_wait'")
    return {name: catalogue[name] for name in map(catalogue.proper, listed)}
