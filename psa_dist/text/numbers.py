"""Numbers: decimals, fractions and percentages."""

import re
from fractions import Fraction
from math import inf, ulp
from typing import Any

from psa_dist.errors import InputError

LONGEST = 100  # characters of one value. No pattern sees more
MOST_LOADS = 100_000
_DECIMAL = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?"
NUMBER = rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?"
_SHARE = re.compile(rf"{NUMBER}\s*(%|per ?cent|pct)?")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{FRACTION SLASH}", "--/")


def plain(text: str) -> str:
    """For a pattern to match. It is empty if the text is too long for a value."""
    text = " ".join(text.lower().translate(_SIGNS).split())
    return text if len(text) <= LONGEST else ""


def quotient(top: str, bottom: str | None) -> Fraction | None:
    """Of the two groups of NUMBER."""
    if bottom is None:
        return Fraction(int(top) if top.isdecimal() else top)
    divisor = Fraction(bottom)
    return Fraction(top) / divisor if divisor else None


def exact_in(text: str) -> Fraction | None:
    """Without rounding, so that a converted value is the float of its clean spelling."""
    found = _SHARE.fullmatch(plain(text))
    number = found and quotient(found[1], found[2])
    return number / 100 if found and found[3] and number else number


def rounded(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return inf if number > 0 else -inf


def tidy(number: float) -> float:
    """The short decimal that a product or a quotient has missed by rounding, if there is one."""
    short = float(f"{number:.10g}")
    return short if abs(short - number) <= 4 * ulp(number) else float(number)


def is_short(number: float) -> bool:
    """Whether it reads as a number that somebody would type."""
    return float(f"{number:.10g}") == number


def number_in(text: str) -> int | float | None:
    """The number that a text such as "3", "1e-4", "1/30" or "85%" states, if it states one."""
    if (text := plain(text)).isdecimal():
        return int(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    if (number := exact_in(text)) is None:
        return None
    return int(number) if text.lstrip("+-").isdigit() else rounded(number)


def as_number(field: str, value: Any) -> Any:
    """The number that a text states. Anything else is left for the caller to judge."""
    if isinstance(value, int) and value.bit_length() > 1000:  # too long even to print
        raise InputError(f"{field} has over 300 digits: give a smaller number")
    if not isinstance(value, str):
        return value
    if (number := number_in(value)) is not None:
        return number
    if len(value.strip()) > LONGEST:
        raise InputError(
            f"{field} = {value[:20]!r}... is too long: give at most {LONGEST} characters"
        )
    if re.search(r"\d\s*,\s*\d", value):
        raise InputError(
            f"{field} = {value.strip()!r:.60} has a comma: write a decimal point instead of a "
            "decimal comma, no separator of thousands, and each value of a list on its own"
        )
    return value


def size(count: int) -> str:
    """A number of bytes, for a message."""
    for power, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB", "EB")):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return "over 1000 EB"
