"""Writes only the digits of a value that its error estimate supports."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from math import ceil, floor, inf, isfinite, log10

MOST_DIGITS = 15
MISSED, SIMULATED = "*", "~"
_PLUS_MINUS = "+/-"


def digits_for(rtol: float) -> int:
    """Two digits more than were asked for. Further ones would only clutter a table."""
    return MOST_DIGITS if rtol <= 0 else min(max(ceil(-log10(rtol)) + 2, 6), MOST_DIGITS)


def supported(value: float, error: float, most: int = MOST_DIGITS) -> str:
    """The value, right to one unit of its last digit if the error estimate holds.

    Without one such digit it is written with its error, and without an estimate as "?".
    """
    if not (isfinite(value) and isfinite(error)):
        return "?"
    if value == 0 and error < 10.0**-MOST_DIGITS:
        return "0"
    exact = Decimal(value)
    place = exact.adjusted() - most + 1
    if error > 0:  # half a unit for the error, and half a unit for the rounding
        place = max(place, ceil(log10(error) + log10(2)))
    if value == 0 or place > exact.adjusted():
        rough = f"{value:.1g}"
        return f"{rough}+/-{rounded_up(error + abs(float(rough) - value))}"
    rounded = Context(prec=exact.adjusted() - place + 1).create_decimal(exact)
    if place > 0 or rounded.adjusted() < -4:
        return f"{float(rounded):.{exact.adjusted() - place}e}"
    return f"{value:.{-place}f}"


def _has_error(value: float, error: float) -> bool:
    """Whether it has one that is more than rounding."""
    return abs(value) * 10.0**-MOST_DIGITS < error < inf


def with_error(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same place. The error covers that rounding."""
    up, exact = Context(prec=2, rounding=ROUND_CEILING), Decimal(repr(float(value)))
    margin = Decimal(repr(float(error)))
    unit = Decimal(1).scaleb(up.create_decimal(margin).adjusted() - 1)
    shown = exact.quantize(unit) + 0  # which drops the sign of a zero
    margin = up.create_decimal(margin + abs(shown - exact))
    form = "f" if -5 <= max(abs(shown), margin).adjusted() < 9 else "e"
    return f"{shown:{form}}" if shown else "0", f"{margin:{form}}"


def deciding(
    value: float, error: float, bounds: Iterable[float], most: int, simulated: bool = False
) -> str:
    """The value with enough digits to show on which side of each bound it lies.

    Where the error estimate supports too few digits for that, it is written beside the value.
    """
    if simulated and _has_error(value, error):
        return _PLUS_MINUS.join(with_error(value, error))
    if not (isfinite(value) and isfinite(error)) or value == 0:
        return supported(value, error, most)
    leading, gap = Decimal(value).adjusted(), min(abs(value - bound) for bound in bounds)
    needed = min(max(leading - floor(log10(gap / 2)) + 1, 3), MOST_DIGITS) if gap else 3
    if error <= 10.0 ** (leading - needed + 1) / 2:
        return supported(value, error, max(most, needed))
    return _PLUS_MINUS.join(with_error(value, error))


def marked(
    value: float, error: float, converged: bool, most: int = MOST_DIGITS, simulated: bool = False
) -> str:
    """A simulation has few sure digits, so its figure is written with its error."""
    text = supported(value, error, most)
    if simulated and _has_error(value, error):
        text = _PLUS_MINUS.join(with_error(value, error))
    return SIMULATED * (simulated and isfinite(value)) + text + ("" if converged else MISSED)


def beside(
    value: float, error: float, converged: bool, most: int = MOST_DIGITS, simulated: bool = False
) -> tuple[str, str]:
    """For a table that has a column of errors."""
    if not (simulated and _has_error(value, error)):
        return marked(value, error, converged, most, simulated), rounded_up(error)
    text, margin = with_error(value, error)
    return SIMULATED + text + ("" if converged else MISSED), margin


def rounded_up(error: float) -> str:
    """An error to one digit, never understated."""
    if not isfinite(error):
        return "?"
    bound = Context(prec=1, rounding=ROUND_CEILING).create_decimal(repr(float(error)))
    return f"{float(bound):.0e}" if error else "0"


def rounded_down(limit: float, digits: int) -> str:
    """An upper limit for a message, so that every value below the text is allowed."""
    lower = Context(digits, ROUND_FLOOR).create_decimal(f"{limit:.12g}")
    return f"{float(lower):.{digits}g}"


def outwards(lower: float, upper: float) -> tuple[str, str]:
    """Two bounds, rounded away from each other at the second digit of their distance."""
    if not isfinite(upper) or upper <= lower:
        digits = 6
    else:
        digits = Decimal(upper).adjusted() - Decimal(upper - lower).adjusted() + 2

    def text(value: float, way: str) -> str:
        if not isfinite(value) or value == 0:
            return f"{value:g}"
        rounded = Context(min(max(digits, 3), MOST_DIGITS), way).create_decimal(value)
        return f"{rounded:e}" if rounded.adjusted() < -4 else f"{rounded:f}"

    return text(lower, ROUND_FLOOR), text(upper, ROUND_CEILING)


def load_text(load: float) -> str:
    """Short, but never so short that a stable load reads as 1."""
    text = f"{load:.10g}"
    return repr(load) if text == "1" and load != 1 else text


def label_text(label: object) -> str:
    """A value on an axis of a study, where NaN stands for None."""
    if not isinstance(label, float):
        return str(label)
    return load_text(float(label)) if isfinite(label) else "none"


def time_text(seconds: float) -> str:
    for unit, size in (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
