"""Times and rates with their units, such as "4 min" and "27/h"."""

import re
from collections.abc import Iterable
from datetime import time, timedelta
from fractions import Fraction
from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

from psa_dist.errors import InputError
from psa_dist.text.numbers import NUMBER, as_number, exact_in, is_short, plain, quotient, rounded

TIME, RATE = 1, -1  # powers of the unit

# The proper name, the seconds, the word, and other spellings. Words also take an s.
_TABLE = (
    ("ns", Fraction(1, 10**9), "nanosecond", "nsec"),
    ("us", Fraction(1, 10**6), "microsecond", "usec \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s"),
    ("ms", Fraction(1, 1000), "millisecond", "msec"),
    ("s", Fraction(1), "second", "sec"),
    ("min", Fraction(60), "minute", "m min"),
    ("h", Fraction(3600), "hour", "hr"),
    ("d", Fraction(86400), "day", ""),
    ("week", Fraction(7 * 86400), "week", "wk"),
)
_SECONDS = {name: seconds for name, seconds, _, _ in _TABLE}
_WORDS = {name: word for name, _, word, _ in _TABLE}
_NAMES = {
    spelling + ending: name
    for name, _, word, others in _TABLE
    for spelling in (word, *others.split())
    for ending in ("", "s" * (len(spelling) > 1 and spelling[-1] != "s"))
} | {name: name for name in _SECONDS}
_RATES = {"hz": "s", "rps": "s", "qps": "s", "tps": "s", "rpm": "min"}

_WORD = r"[^\W\d_]+"
_PART = re.compile(rf" ?{NUMBER} ?({_WORD})\.?")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_SIZES = re.compile(r"[kmgtp]i?b|bytes")
_PER = re.compile(rf"{NUMBER} ?(?P<what>{_WORD})?(?: ?/ ?| per )(?P<time>.+)")


class Quantity(NamedTuple):
    """A time or a rate."""

    size: Fraction  # in seconds, or per second
    power: int
    unit: str  # as it was typed

    def counted_in(self, unit: str) -> Fraction:
        return self.size / _SECONDS[unit] ** self.power


def unit_named(word: str) -> str | None:
    return _NAMES.get(plain(word).removesuffix("."))


def checked_unit(word: Any, field: str = "time_unit") -> str:
    if not isinstance(word, str) or (unit := unit_named(word)) is None:
        raise InputError(f"{field} = {word!r:.60} is not known: choose from {', '.join(_SECONDS)}")
    return unit


def seconds_in(unit: str) -> float:
    return float(_SECONDS[unit])


def unit_word(unit: str) -> str:
    """In the singular."""
    return _WORDS.get(unit, unit)


def rejoined(words: Iterable[str]) -> list[str]:
    """The shell splits `85 %` and `27 per hour`."""
    joined: list[str] = []
    for word in words:
        is_rest = _continues_a_number(word) or _SIZES.fullmatch(plain(word))
        last = plain(joined[-1]) if joined else ""
        if (is_rest or last.endswith((" per", " /"))) and re.match(r"(--[\w-]+=)?\.?\d", last):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _continues_a_number(word: str) -> bool:
    """Whether this word may be the rest of a value that a space has split."""
    word = plain(word)
    thing, _, unit = word.rpartition("/")
    is_unit = unit_named(unit) is not None and _is_a_thing(thing or None)
    return is_unit or word in ("%", "per", "/", *_RATES) or _is_a_thing(word)


def quantity_in(value: Any, power: int) -> Quantity | None:
    """None unless it has a unit. "1/4 min" is both a time and a rate, so `power` decides."""
    if isinstance(value, timedelta):
        return Quantity(Fraction(value // timedelta(microseconds=1), 10**6), TIME, "s")
    if not isinstance(value, str | time):  # TOML reads 00:04:00 as a time of day
        return None
    text = plain(str(value))
    return (_time(text) or _rate(text)) if power == TIME else (_rate(text) or _time(text))


@lru_cache(maxsize=64)  # a study reads the same patience and interval in every row
def _time(text: str) -> Quantity | None:
    """One part, or several as in "1h 30min", or hours, minutes and seconds between colons."""
    if clock := _CLOCK.fullmatch(text):
        return Quantity(3600 * int(clock[1]) + 60 * int(clock[2]) + Fraction(clock[3]), TIME, "s")
    seconds, unit, place = Fraction(0), None, 0
    while place < len(text):
        if (part := _PART.match(text, place)) is None or (place and text[0] == "-"):
            return None
        count, last, unit = quotient(part[1], part[2]), unit, _NAMES.get(part[3])
        if count is None or unit is None:
            return None
        if last and (count < 0 or _SECONDS[unit] >= _SECONDS[last]):
            return None
        seconds, place = seconds + count * _SECONDS[unit], part.end()
    return None if unit is None else Quantity(seconds, TIME, unit)


def _rate(text: str) -> Quantity | None:
    """Such as "27/h", "90 calls per 30 min" or "200 rps"."""
    if (found := _PART.fullmatch(text)) and found[3] in _RATES:
        span = _time(f"1 {_RATES[found[3]]}")
    elif (found := _PER.fullmatch(text)) and _is_a_thing(found["what"]):
        span = _time(found["time"]) or _time(f"1 {found['time']}")
    else:
        return None
    if (count := quotient(found[1], found[2])) is None or span is None or span.size <= 0:
        return None
    return Quantity(count / span.size, RATE, span.unit)


def _is_a_thing(word: str | None) -> bool:
    """A list, since a word such as "k" or "dozen" would change the number."""
    things = "arrival call customer event item job message msg order packet req request task"
    return word is None or word.removesuffix("s") in things.split() or word == "queries"


def checked_quantity(field: str, value: Any, power: int) -> Quantity | None:
    """None for a plain number, and for what is no text."""
    found = quantity_in(value, power)
    if found is None and not isinstance(as_number(field, value), str):
        return None
    if found is None or found.power != power:
        what = "a time, such as 4 or '4min'" if power == TIME else "a rate, such as 0.5 or '30/h'"
        raise InputError(f"{field} = {str(value).strip()!r:.60} is not valid: give {what}")
    return found


def exactly(value: Any) -> Fraction | None:
    """A plain number, as the decimal that it prints as."""
    if isinstance(value, str):
        return exact_in(value)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return Fraction(repr(float(value))) if is_number and isfinite(rounded(value)) else None


def mixed(with_unit: str, without: str) -> InputError:
    return InputError(
        f"{with_unit} has a unit, and {without} has none: give both a unit, or say with "
        "time_unit what plain numbers mean"
    )


class Clock(NamedTuple):
    """A model's unit of time, which the times and rates of a question are converted to."""

    unit: str | None = None
    is_implied: bool = False  # by the units of the fields, so a plain number would be a guess
    has_slots: bool = False

    def read(self, field: str, value: Any, power: int) -> Any:
        """A time or a rate as a plain number. What is neither is left for the caller to judge."""
        typed = f"{field} = {value!r:.40}" if isinstance(value, str) else field
        if (found := checked_quantity(field, value, power)) is None:
            if self.is_implied and exactly(value):
                raise mixed("the model", f"{field} = {value!s:.40}")
            return as_number(field, value)
        if self.has_slots:
            raise InputError(f"{typed} has a unit, and this model counts slots: give a number")
        if self.unit is None:
            raise mixed(typed, "the model")
        return rounded(found.counted_in(self.unit))

    def written(self, number: float, power: int) -> str | None:
        """A time or a rate with many digits, in a unit in which it has few, if there is one."""
        if self.unit is None or is_short(number) or not isfinite(number):
            return None
        size, texts = number * seconds_in(self.unit) ** power, []
        for unit in _SECONDS:
            count = float(f"{size / seconds_in(unit) ** power:.14g}")
            if is_short(count):
                texts.append(f"{count:.10g}{'/' * (power < 0)}{unit}")
        return min((text for text in texts if "e+" not in text), key=len, default=None)

    @property
    def word(self) -> str | None:
        """For the unit, in the singular."""
        return "slot" if self.has_slots else self.unit and unit_word(self.unit)


NO_UNIT = Clock()
