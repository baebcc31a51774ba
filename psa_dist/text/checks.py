"""An option's value as a number, a size, a time or a list, or else a refusal that names it."""

import re
from collections.abc import Iterable
from itertools import islice
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

from psa_dist.errors import InputError
from psa_dist.text.numbers import as_number, exact_in, plain
from psa_dist.text.units import TIME, exactly, quantity_in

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
