"""Checks the user's options before anything is allocated, and states the driver's task."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any, Literal

from psa_dist.errors import InputError
from psa_dist.models.base import SPREAD, Model
from psa_dist.models.parts import Catalogue, SeriesForm
from psa_dist.series.formula import sums_of
from psa_dist.series.measure import Measure
from psa_dist.spelling.numbers import as_number, exact_in, plain
from psa_dist.spelling.units import TIME, exactly, quantity_in
from psa_dist.sweeps.recursion import MAGNITUDE, MASS, SHARD_STATES

MOST_ORDER = 10_000
MOST_CAP = 200
MOST_G = 100.0
MOST_MEASURES = 20_000
LEAST_RTOL = 1e-14  # results are float64

_BYTES = {"": 1, "b": 1} | {
    f"{prefix}{suffix}": base**power
    for power, prefix in enumerate("kmgtp", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}


def refuse(field: str, value: object, remedy: str) -> InputError:
    return InputError(f"{field} = {value!r:.60} is not valid: give {remedy}")


def number(field: str, value: Any, low: float, high: float = inf) -> float:
    value = as_number(field, value)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not isfinite(value) or not low <= value <= high:
        limits = f"from {low:g} to {high:g}" if isfinite(high) else f"of {low:g} or more"
        raise refuse(field, value, f"a number {limits}")
    return float(value)


def whole(field: str, value: Any, low: int, high: int) -> int:
    value = as_number(field, value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise refuse(field, value, f"a whole number from {low} to {high}")
    return int(value)


def memory_size(field: str, value: Any) -> int | None:
    if value is None:
        return None
    found = re.fullmatch(r"(.*?) ?([a-z]*)", plain(str(value)).replace("bytes", "b"))
    size = exact_in(found[1]) if found and found[2] in _BYTES and "%" not in found[1] else None
    if found is None or size is None or not 0 <= size < 1e30:
        raise refuse(field, value, "a size such as '8GB', or a number of bytes")
    return int(size * _BYTES[found[2]])


def duration(field: str, value: Any) -> float | None:
    if value is None:
        return None
    found = quantity_in(value, TIME)
    seconds = found.size if found and found.power == TIME else exactly(value)
    if seconds is None or not 0 <= seconds < 1e300 or (isinstance(value, str) and "%" in value):
        raise refuse(field, value, "a time such as '30min', or a number of seconds")
    return float(seconds)


def several(what: str, values: Any, most: int) -> list[Any]:
    """One value or many, as a list. An endless generator is refused too."""
    values = values.tolist() if hasattr(values, "tolist") else values
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    if len(listed := list(islice(values, most + 1)) if is_many else [values]) > most:
        raise InputError(f"there are too many {what}: give at most {most:,} at a time")
    return listed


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


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float

    @classmethod
    def checked(cls, rtol: Any, atol: Any) -> "Tolerance":
        found = cls(number("rtol", rtol, 0), number("atol", atol, 0))
        if 0 < found.rtol < LEAST_RTOL or found.rtol == found.atol == 0:
            raise refuse("rtol", rtol, f"{LEAST_RTOL:g} or more, or 0 with an atol above 0")
        return found

    def allowed(self, value: float) -> float:
        return self.atol + self.rtol * abs(value)


@dataclass(frozen=True)
class Choices:
    """The settings that the user fixed. None, or "auto" for the cap, leaves one to the driver."""

    order: int | None
    spread_cap: int | Literal["auto"] | None
    words: int | None
    g: float | None
    shard_states: int
    given: tuple[str, ...] = ()  # the names of those that select the series

    @classmethod
    def checked(
        cls, takes_cap: bool, order: Any, spread_cap: Any, words: Any, g: Any, shard_states: Any
    ) -> "Choices":
        words = as_number("words", words)
        spread_cap = plain(spread_cap) if isinstance(spread_cap, str) else spread_cap
        fixed = {"order": order, "words": words, "g": g}
        given = [name for name, value in fixed.items() if value is not None]
        given += [] if isinstance(spread_cap, str) and spread_cap == "auto" else ["spread_cap"]
        if words is not None and (isinstance(words, bool) or words not in (1, 2, 3, 4)):
            raise refuse("words", words, "1, 2, 3 or 4")
        if spread_cap == "none" or (spread_cap == "auto" and not takes_cap):
            spread_cap = None
        if spread_cap not in ("auto", None):
            spread_cap = whole("spread_cap", spread_cap, 1, MOST_CAP)
            if not takes_cap:
                raise refuse("spread_cap", spread_cap, "none, as this model has no spread to cap")
        shard_states = SHARD_STATES if shard_states is None else shard_states
        return cls(
            order=None if order is None else whole("order", order, 1, MOST_ORDER),
            spread_cap=spread_cap,
            words=None if words is None else int(words),
            g=None if g is None else number("g", g, 0, MOST_G),
            shard_states=whole("shard_states", shard_states, 64, 1 << 28),
            given=tuple(given),
        )


@dataclass(frozen=True)
class Request:
    form: SeriesForm
    loads: tuple[float, ...]
    measures: dict[str, Measure]
    tolerance: Tolerance
    choices: Choices

    def sums(self) -> tuple[str, ...]:
        """In an order that does not depend on the request's, so that a store finds them again."""
        form = self.form
        formulas = [*self.measures.values(), *form.identities.values(), *form.probes]
        formulas += form.sentinels
        names = {name for measure in formulas for name in sums_of(measure)}
        if self.choices.spread_cap is not None:
            names.add(SPREAD)
        return (MASS, MAGNITUDE, *sorted(names - {MASS, MAGNITUDE}))
