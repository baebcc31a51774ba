"""The axes of a study: the values of each varied field, and their labels."""

from collections.abc import Mapping, Sequence
from math import nan, prod
from numbers import Real
from typing import Any, NamedTuple

from psa_dist.analysis.studies.template import Template
from psa_dist.errors import InputError
from psa_dist.text.checks import several
from psa_dist.text.numbers import number_in

MOST_POINTS = 1_000_000


class Axis(NamedTuple):
    name: str
    values: Sequence[Any]
    labels: Sequence[Any]  # its coordinate in the Dataset


def axes_of(template: Template, vary: Any) -> list[Axis]:
    if vary is not None and not isinstance(vary, Mapping):
        raise InputError(
            f"vary = {vary!r:.60} is not valid: give a dict such as {{'queues': [10, 20]}}"
        )
    axes, setters = [], dict[str, str]()
    for name, given in (vary or {}).items():
        key = template.key(name)
        if (field := template.keys[key]) in setters:
            raise InputError(f"{setters[field]} and {key} vary the same field: keep one of them")
        setters[field] = key
        axes.append(axis(key, several(f"values of {key}", given, MOST_POINTS)))
    return axes


def axis(name: str, values: Sequence[Any]) -> Axis:
    """Without repeats. Numbers label themselves, with NaN for None, and the rest get a text."""
    if not values:
        raise InputError(f"{name} has 0 values: give one or more")
    labels = [_label(value) for value in values]
    if not all(label is None or isinstance(label, Real) for label in labels):
        labels = ["none" if label is None else str(label) for label in labels]
    kept: dict[Any, Any] = {}
    for place, (label, value) in enumerate(zip(labels, values, strict=True), 1):
        is_namesake = callable(value) and kept.get(label, value) is not value  # such as lambdas
        kept.setdefault(f"{label} {place}" if is_namesake else label, value)
    return Axis(name, list(kept.values()), [nan if label is None else label for label in kept])


def _label(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str):
        number = number_in(value)
        return None if value.strip().lower() == "none" else value if number is None else number
    return str(value) if isinstance(value, bool) else getattr(value, "__name__", value)


def check_count(axes: Sequence[Axis]) -> None:
    if (count := prod(len(each.values) for each in axes)) > MOST_POINTS:
        sizes = " by ".join(f"{len(each.values):,} of {each.name}" for each in axes)
        raise InputError(
            f"the study has {count:,} points ({sizes}): give at most {MOST_POINTS:,} at a time"
        )
