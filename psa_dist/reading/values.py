"""Keys and numbers in the many ways that people write them."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from psa_dist.errors import InputError

_LONGEST_NUMBER = 100  # characters
_MOST_DEPTH = 8
_NUMBER = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?|nan|inf|infinity)"
_WITH_COMMA = re.compile(r"[-+\d\s./;e]*\d\s*,\s*\d[-+\d\s.,/;e]*")
_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")


def number_in(text: str) -> int | float | None:
    """The number that a text such as "3", "1e-4" or "1/30" states, if it states one."""
    text = text.strip().lower().translate(_MINUS_SIGNS)
    found = re.fullmatch(rf"({_NUMBER})(?:\s*/\s*({_NUMBER}))?", text)
    if found is None or len(text) > _LONGEST_NUMBER:
        return None
    if found[2] is None:
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    try:
        return float(Fraction(found[1]) / Fraction(found[2]))
    except (ArithmeticError, ValueError):
        return None


def word_or_number(field: str, text: str) -> int | float | str | None:
    """A number, None for "none", or else the word in lower case, for the model to judge."""
    if (number := number_in(text)) is not None:
        return number
    if _WITH_COMMA.fullmatch(text):
        raise InputError(
            f"{field} = {text.strip()!r:.60} has a comma: write a decimal point instead of a "
            "decimal comma, and give each value of a list on its own"
        )
    word = text.strip().lower()
    return None if word in ("none", "null") else word


def field_name(key: str) -> str:
    """`Service-Rate`, `service rate` and `serviceRate` are all `service_rate`."""
    split = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", key.strip())
    return re.sub(r"[-_\s]+", "_", split).lower()


def fields_of(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A mapping under the proper names. A repeated key would silently lose a value."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if (name := field_name(key)) in fields:
            raise InputError(f"the key {key!r:.60} is given twice: keep one of them")
        fields[name] = value
    return fields


def tidied(field: str, value: Any, depth: int = 0) -> Any:
    """A parsed value with proper keys, and numbers for the texts that state one."""
    if depth > _MOST_DEPTH:
        raise InputError(f"{field} is nested too deeply: use at most {_MOST_DEPTH} levels")
    if isinstance(value, dict):
        return {k: tidied(k, v, depth + 1) for k, v in fields_of(value.items()).items()}
    if isinstance(value, list):
        return [tidied(field, item, depth + 1) for item in value]
    return word_or_number(field, value) if isinstance(value, str) else value
