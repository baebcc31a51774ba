"""The names of fields, however they are spelt."""

import re
from collections.abc import Iterable
from typing import Any

from psa_dist.errors import InputError


def field_name(key: str) -> str:
    """`Service-Rate`, `service rate` and `serviceRate` are all `service_rate`."""
    split = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", key.strip())
    return re.sub(r"[-_\s\N{HYPHEN}-\N{EM DASH}]+", "_", split).lower()


def choice_named(word: str, choices: Iterable[str]) -> str | None:
    """The choice that a word such as "Shortest_Queue" means, if any."""
    letters = field_name(word).replace("_", "")
    return next((each for each in choices if field_name(each).replace("_", "") == letters), None)


def fields_of(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A mapping under the proper names. A repeated key would silently lose a value."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if (name := field_name(key)) in fields:
            raise InputError(f"the key {key!r:.60} is given twice: keep one of them")
        fields[name] = value
    return fields
