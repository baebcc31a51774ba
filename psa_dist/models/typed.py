"""A model's fields as they were typed, turned into the fields that it declares.

The rules read the fields' names and types, so they serve every model. A name that ends in `_rate`
or `_rates` is a rate, and `_time` or `_times` in its place gives the reciprocal.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from psa_dist.errors import InputError
from psa_dist.text.names import choice_named, field_name, fields_of
from psa_dist.text.numbers import as_number, is_short, plain, rounded, tidy
from psa_dist.text.units import (
    RATE,
    TIME,
    Clock,
    Quantity,
    checked_quantity,
    checked_unit,
    exactly,
    mixed,
    rejoined,
)

UNIT = "time_unit"
MOST_DEPTH = 8
_MOST_REPEATS = 10_000
_REPEAT = re.compile(r" *([1-9]\d{0,5}) ?[xX*\N{MULTIPLICATION SIGN}] ?(.{1,100})")
_SHARES = "burst_rates"  # only in proportion, so they need no unit
_TIMES = re.compile(r"patience|\w+_(times?|means?|durations)")
_RATES = re.compile(r"generator|\w+_rates?")

Kind = type[BaseModel]
Fields = dict[str, Any]


class Typed(NamedTuple):
    fields: Fields
    implied_unit: str | None  # that of the fields' own units, where no time_unit is given


@cache
def spellings(kind: Kind) -> dict[str, str]:
    """Every key that a model takes, and the field that it sets."""
    known, other = kind.model_fields, dict(getattr(kind, "_synonyms", {}))
    if "service_rates" in known:
        one = "service_rate" if "service_rate" in known else "service_rates"
        other |= {"service_rate": one, "service_time": one, "service_times": "service_rates"}
    if "arrival_rates" in known:
        other["queues"] = "queues"  # which only says how long the lists are
    keys = {name: name for name in known} | {k: v for k, v in other.items() if k not in known}
    return dict(sorted(keys.items(), key=lambda each: (each[0] == UNIT, each[1] != "queues")))


def typed(kind: Kind, given: Mapping[str, Any]) -> Typed:
    """Unknown keys and bad values pass through, for the model to refuse."""
    given, keys = _named(kind, given), spellings(kind)
    values = {key: _read(kind, key, value) for key, value in given.items()}
    stated = values.get(UNIT)
    implied = None if stated else _implied_unit(kind, values, given)
    fields = {
        keys.get(key, key): _converted(kind, key, value, stated or implied)
        for key, value in values.items()
    }
    if keys.get("queues") and "queues" not in kind.model_fields and "queues" in fields:
        _spread(kind, fields, fields.pop("queues"))
    return Typed(fields, implied)


def replaced(kind: Kind, fields: Mapping[str, Any], changes: Mapping[str, Any]) -> Fields:
    """The fields with some changed, however each is spelled. Another unit changes no time."""
    fields, changes, keys = _named(kind, fields), _named(kind, changes), spellings(kind)
    changed = {keys.get(key, key) for key in changes}
    kept = {key: value for key, value in fields.items() if keys.get(key, key) not in changed}
    old, new = (_read(kind, UNIT, each.get(UNIT)) for each in (fields, changes))
    if old and new and old != new:
        for name in (k for k in getattr(kind, "_python_only", ()) if kept.get(k)):
            raise InputError(f"{name} counts per {old}: give it anew for time_unit = {new!r}")
        if "service_rates" in keys and not _has_service(fields | changes):
            kept["service_rate"] = 1

        def with_unit(name: str, value: Any) -> Any:
            number, power = exactly(value), power_of(name)
            return f"{rounded(number)!r} {'/' * (power < 0)}{old}" if number and power else value

        kept |= {k: _mapped(with_unit, k, v) for k, v in kept.items() if _is_read(kind, k)}
    return kept | changes


def lent(kind: Kind, fields: Mapping[str, Any], to: Kind) -> Fields:
    """Those of the fields that another kind takes too, under keys that mean the same there."""
    keys, synonyms = spellings(kind), getattr(kind, "_synonyms", {})
    proper = {keys.get(k, k) if k in synonyms else k: v for k, v in _named(kind, fields).items()}
    if key := next((k for k in proper if k in getattr(to, "_synonyms", {})), None):
        raise InputError(  # a host's workers are no common queue's servers
            f"{key} means another thing for {to.__name__}: leave out {key}, or put the other "
            "system in a model file"
        )
    return {key: value for key, value in proper.items() if key in spellings(to)}


def readable(kind: Kind, name: str, value: Any, clock: Clock) -> tuple[str, Any]:
    """A field for a title, spelled with few digits: a rate of 1/3 is a service time of 3."""
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(x, float) for x in values) or all(map(is_short, values)):
        return name, value

    def short(number: float, power: int) -> float | str | None:
        if is_short(number := tidy(number)):
            return number
        return clock.written(number, power) if power else None

    shown, reciprocal = [short(x, power_of(name)) for x in values], name.replace("_rate", "_time")
    if reciprocal != name and reciprocal in spellings(kind) and all(values):
        times = [short(1 / x, TIME) for x in values]
        name, shown = (name, shown) if None in times else (reciprocal, times)
    shown = [float(f"{x:.6g}") if y is None else y for x, y in zip(values, shown, strict=True)]
    return name, shown if isinstance(value, list) else shown[0]


@cache
def depth_of(kind: Kind, key: str) -> int:
    """How deeply a field's lists may be nested."""
    field = kind.model_fields.get(spellings(kind)[key])
    return 0 if field is None else _depth(field.annotation)


def _depth(annotation: Any) -> int:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _depth(inner[0])
    return max(map(_depth, inner), default=0) + (origin in (tuple, list, Sequence))


def from_words(field: str, words: list[str], depth: int) -> Any:
    """A field's value from the words of a command line or of a table's cell."""
    if words[0].lstrip()[:1] in ("[", "{"):
        return _json(field, " ".join(words))
    if depth > 1:
        return [word.split(",") for word in words]
    # Quotes in the shell may have made one word of a list.
    words = [part for word in words for part in rejoined(word.split())] if depth else words
    return words[0] if len(words) == 1 else words


def _json(field: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(
            f"{field} = {text!r:.60} is not valid JSON: write lists as in [[0, 1], [1, 0]]"
        ) from None


def _named(kind: Kind, given: Mapping[str, Any]) -> Fields:
    keys, named, setters = spellings(kind), {}, dict[str, str]()
    for key, value in given.items():
        name = key if key in keys or field_name(key) not in keys else field_name(key)
        if (field := keys.get(name, name)) in setters:
            raise InputError(f"{setters[field]} and {key} say the same: give only one of them")
        named[name], setters[field] = _unfolded(name, value) if _is_read(kind, name) else value, key
    return named


def _unfolded(name: str, value: Any) -> Any:
    """In a list, "20x1.5" stands for twenty values of 1.5."""
    items = value if isinstance(value, list | tuple) else [value]
    found = [_REPEAT.fullmatch(item) if isinstance(item, str) else None for item in items]
    if not any(found):
        return value
    if sum(int(each[1]) for each in found if each) > _MOST_REPEATS:
        raise InputError(f"{name} has too many values, over {_MOST_REPEATS:,}: give fewer")
    parts = (
        [each[2]] * int(each[1]) if each else [item]
        for each, item in zip(found, items, strict=True)
    )
    return [item for part in parts for item in part]


@cache
def power_of(name: str) -> int:
    """TIME or RATE if a field of this name is one, and else 0."""
    return TIME if _TIMES.fullmatch(name) else RATE if _RATES.fullmatch(name) else 0


def _has_service(fields: Fields) -> bool:
    return any(
        re.match("service_(rate|time|laws|durations)", k) and v is not None
        for k, v in fields.items()
    )


@cache
def _admitted(kind: Kind, field: str) -> list[Any]:
    """The types and the words that a field takes."""

    def within(annotation: Any) -> list[Any]:
        origin, inner = get_origin(annotation), get_args(annotation)
        if origin in (tuple, Annotated) or type(None) in inner or "Union" in str(origin):
            return [each for part in inner for each in within(part)]
        return list(inner) if origin is Literal else [annotation]

    return within(kind.model_fields[field].annotation) if field in kind.model_fields else [int]


def _mapped(function: Callable[[str, Any], Any], name: str, value: Any, depth: int = 0) -> Any:
    """A value with the function applied to everything in its lists and tables."""
    if depth > MOST_DEPTH:
        raise InputError(f"{name:.60} is nested too deeply: use at most {MOST_DEPTH} levels")
    value = dict(value) if isinstance(value, BaseModel) else value
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {k: _mapped(function, k, v, depth + 1) for k, v in fields_of(value.items()).items()}
    if getattr(value, "ndim", 0) and hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and not isinstance(value, Quantity):
        return [_mapped(function, name, item, depth + 1) for item in value]
    return function(name, value)


def _leaves(name: str, value: Any) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    _mapped(lambda *leaf: found.append(leaf), name, value)
    return found


def _is_read(kind: Kind, key: str) -> bool:
    """Free text, functions and whatever else a model may take stay as they are."""
    admitted = _admitted(kind, spellings(kind)[key]) if key in spellings(kind) else []
    return str not in admitted and any(
        each in (int, float) or isinstance(each, str) or hasattr(each, "model_fields")
        for each in admitted
    )


def _read(kind: Kind, key: str, value: Any) -> Any:
    """With numbers, quantities and proper words in place of texts."""
    if key == UNIT:
        return None if value is None or _is_none(value) else checked_unit(value)
    if not _is_read(kind, key):
        return value
    words = [each for each in _admitted(kind, spellings(kind)[key]) if isinstance(each, str)]

    def leaf(name: str, item: Any) -> Any:
        if _is_none(item):
            return None
        if isinstance(item, str) and (word := choice_named(item, words)):
            return word
        if (power := power_of(name)) and (found := checked_quantity(name, item, power)):
            return found
        number = as_number(name, item)
        return exactly(item) or number if _is_reciprocal(kind, key) else number

    return _mapped(leaf, key, value)


def _is_none(value: Any) -> bool:
    return isinstance(value, str) and plain(value) in ("none", "null")


def _is_reciprocal(kind: Kind, key: str) -> bool:
    return power_of(key) * power_of(spellings(kind).get(key, key)) < 0


def _implied_unit(kind: Kind, values: Fields, given: Fields) -> str | None:
    """The service's unit, if all times and rates have one."""
    keys = sorted((k for k in values if _is_read(kind, k)), key=lambda k: "service" not in k)
    if not any(isinstance(x, Quantity) for _, x in _leaves(_SHARES, values.get(_SHARES))):
        keys = [key for key in keys if key != _SHARES]
    leaves = [
        (name, leaf, text)
        for key in keys
        for (name, leaf), (_, text) in zip(
            _leaves(key, values[key]), _leaves(key, given[key]), strict=True
        )
        if power_of(name)
    ]
    if (first := next((each for each in leaves if isinstance(each[1], Quantity)), None)) is None:
        return None
    with_unit = f"{first[0]} = {str(first[2])!r:.40}"
    for name, leaf, text in leaves:
        if exactly(leaf):
            raise mixed(with_unit, f"{name} = {text!s:.40}")
    if "service_rates" in kind.model_fields and not _has_service(values):
        raise mixed(with_unit, "the default service_time of 1")
    unit: str = first[1].unit
    return unit


def _converted(kind: Kind, key: str, value: Any, unit: str | None) -> Any:
    def leaf(name: str, item: Any) -> Any:
        is_quantity = isinstance(item, Quantity)
        number = item.counted_in(unit) if is_quantity else item
        if _is_reciprocal(kind, key) and item is not None:
            if isinstance(number, bool) or exactly(number) is None or not 1e-50 <= number <= 1e50:
                shown = repr(number) if exactly(number) is None else f"{rounded(number):g}"
                raise InputError(f"{key} = {shown:.60} is not valid: give a time above 0")
            return rounded(1 / number)
        return rounded(number) if is_quantity else item

    return _mapped(leaf, key, value) if _is_read(kind, key) else value


def _spread(kind: Kind, fields: Fields, queues: Any) -> None:
    """For a model that counts its queues by its lists."""
    if queues is None:
        return
    most = getattr(kind, "_most_queues", 1)
    if (count := exactly(queues)) is None or count.denominator > 1 or not 1 <= count <= most:
        raise InputError(
            f"queues = {queues!r:.60} is not valid: give a whole number from 1 to {most}"
        )
    for name, values in fields.items():
        if name in kind.model_fields and isinstance(values, list) and len(values) not in (1, count):
            raise InputError(
                f"{name} has {len(values)} values for {count} queue{'s' * (count > 1)}: give "
                f"{count}, or one for all"
            )
    if (rates := fields.get("arrival_rates")) is not None:
        rates = rates if isinstance(rates, list) else [rates]
        fields["arrival_rates"] = rates * (int(count) // len(rates))
