"""A cell's text as a value that a model takes, such as 0.85 or "258 s"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from math import inf

from psa_dist.errors import InputError
from psa_dist.text.numbers import exact_in, number_in
from psa_dist.text.sheets.columns import PERCENT
from psa_dist.text.sheets.sources import Exact
from psa_dist.text.units import RATE, TIME, quantity_in

POINT, COMMA = ".", ","
_SPACES = "'\N{RIGHT SINGLE QUOTATION MARK} \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_DIGITS = re.compile(rf"[.,]?\d+(?:[.,]\d+|[{_SPACES}]\d{{3}}(?!\d))*")
_UNCLEAR = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 has two readings
_NUMBERS = {  # by decimal mark, with one kind of separator between the thousands
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d+)?"
    )
    for mark, other in ((POINT, COMMA), (COMMA, POINT))
}
_LONE_NUMBER = re.compile(rf"\s*[-+]?({_DIGITS.pattern})\s*(?:[%a-z/ ]*|e[-+]?\d+)", re.IGNORECASE)
_TWO_PARTS = re.compile(r"(\d*):([0-5]\d(?:\.\d+)?)")


class UnclearNumber(InputError):
    """It could have a decimal mark or a separator of thousands."""


def checked_mark(decimal: object) -> str | None:
    """The mark that the option `decimal` names."""
    marks = {"point": POINT, "comma": COMMA, POINT: POINT, COMMA: COMMA}
    if decimal is not None and (decimal := str(decimal).strip().lower()) not in marks:
        raise InputError(f"decimal = {decimal!r:.60} is not valid: give point or comma")
    return marks.get(str(decimal))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be in use: 0,5 and 1.234,5 both prove the comma."""
    marks = set[str]()
    for text in texts:
        has_mark = (POINT in text or COMMA in text) and not isinstance(text, Exact)
        if has_mark and (found := _LONE_NUMBER.fullmatch(text)):
            possible = [mark for mark, form in _NUMBERS.items() if form.fullmatch(found[1])]
            marks.update(possible if len(possible) == 1 else ())
    return marks


@dataclass(frozen=True)
class CellReader:
    """Reads the cells of one column. A cell that it cannot read raises an InputError."""

    power: int = 0  # TIME, RATE or 0
    unit: str | None = None  # of the cells that name none
    mark: str | None = None  # the decimal mark, if it is known
    is_mark_stated: bool = False  # by the user, so a cell cannot have the other
    has_hours: bool = False  # whether 4:18 is hours and minutes, and not minutes and seconds

    def __call__(self, cell: str) -> int | float | str:
        """A number, a time or rate with its unit, or else the text itself."""
        if not (text := cell.strip()):
            raise InputError("is empty")
        if not isinstance(cell, Exact) and not text.isdecimal():
            text = _DIGITS.sub(self._with_point, text)
        if self.power == TIME and (clock := _TWO_PARTS.fullmatch(text)):
            count = Fraction(clock[1] or 0) * 60 + Fraction(clock[2])
            text = f"{count} {'min' if self.has_hours else 's'}"
        if (number := number_in(text)) is not None:
            if self.unit == PERCENT and PERCENT not in text and (share := exact_in(text)):
                return float(share / 100)
            if self.power and (PERCENT in text or not abs(number) < inf):
                raise self._refusal(cell)
            return self._with_unit(number)
        if not self.power or text.lower() == "none":
            return text
        if (found := quantity_in(text, self.power)) is None or found.power != self.power:
            raise self._refusal(cell)
        return text if self.unit is None else self._with_unit(found.counted_in(self.unit))

    def _refusal(self, cell: str) -> InputError:
        what = "time such as 258, 4:18 or 0:04:18" if self.power == TIME else "rate such as 30/h"
        return InputError(f"holds {cell.strip()!r:.40}, which is not a {what}")

    def _with_unit(self, number: int | float | Fraction) -> int | float | str:
        if self.unit is None or not self.power:
            return float(number) if isinstance(number, Fraction) else number
        return f"{number} {'/' * (self.power == RATE)}{self.unit}"

    def _with_point(self, found: re.Match[str]) -> str:
        digits = found[0]
        marks = [self.mark] if self.is_mark_stated and self.mark else list(_NUMBERS)
        if not (marks := [mark for mark in marks if _NUMBERS[mark].fullmatch(digits)]):
            raise InputError(f"holds {found.string!r:.40}, whose digits are not a number")
        if _UNCLEAR.fullmatch(digits):
            if self.mark is None:
                raise UnclearNumber(
                    f"holds {found.string!r:.40}, which may be {digits.replace(COMMA, POINT)} or "
                    f'{re.sub("[.,]", "", digits)}: name the decimal mark, as in decimal="point" '
                    'or decimal="comma"'
                )
            marks = [self.mark]
        return re.sub(rf"[^\d{marks[0]}]", "", digits).replace(COMMA, POINT)


def has_two_parts(cell: str) -> bool:
    """Whether it is a time such as 4:18, which does not say what its parts are."""
    return _TWO_PARTS.fullmatch(cell.strip()) is not None
