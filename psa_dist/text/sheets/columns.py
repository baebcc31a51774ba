"""Which column of a table holds which field, and in what unit."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from psa_dist.errors import InputError, suggest
from psa_dist.text.names import field_name
from psa_dist.text.sheets.sheet import Sheet
from psa_dist.text.units import unit_named

PERCENT = "%"
_BRACKETS = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]\s*", re.DOTALL)
_PER = re.compile(r"(?:\w* ?/|(?:\w+ )?per )\s*(.+)")


class Column(NamedTuple):
    field: str
    place: int  # among the cells of a row
    header: str
    unit: str | None  # of time, which a rate is per, or PERCENT
    header_unit: str | None  # the one that the header itself names, as "AHT (min)" does


class Wanted:
    """The columns that were mapped to fields, and the fields whose names map themselves.

    `columns` is a mapping from a field to "HEADER" or "HEADER:UNIT", or texts "FIELD=HEADER:UNIT".
    An empty header keeps a field from mapping itself.
    """

    def __init__(self, columns: Any, fields: Iterable[str]) -> None:
        self._fields = list(fields)
        self.mapped: dict[str, str] = {}
        for key, header in pairs_in(columns):
            if (field := field_name(key)) not in self._fields:
                raise InputError(f"a column cannot be {key!r:.60}: {suggest(field, self._fields)}")
            if field in self.mapped:
                raise InputError(f"two columns are given for {field}: keep one of them")
            self.mapped[field] = header

    def score(self, cells: Sequence[str]) -> int:
        """How many of the columns a row would have, were it the header."""
        mapped = sum(bool(_places(header, cells)[0]) for header in self.mapped.values() if header)
        return mapped * len(self._fields) + len(self._self_mapped(cells, ()))

    def found_in(self, sheet: Sheet) -> list[Column]:
        """Those that were mapped come first."""
        found = [_column(sheet, field, text) for field, text in self.mapped.items() if text]
        for field, places in self._self_mapped(sheet.header, [c.place for c in found]).items():
            found.append(_only(sheet, field, places, None))
        if not found:
            raise InputError(
                f"{sheet.name} has no column that is named as a field: map one of "
                f"{_listed(sheet.header):.200}, as in --column arrivals=HEADER"
            )
        return found

    def _self_mapped(self, cells: Sequence[str], taken: Container[int]) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for place, cell in enumerate(cells):
            field = field_name(_without_unit(cell)[0]).strip("_")
            if field in self._fields and field not in self.mapped and place not in taken:
                found.setdefault(field, []).append(place)
        return found


def pairs_in(columns: Any) -> list[tuple[str, str]]:
    if isinstance(columns, Mapping):
        return [(str(key), "" if text is None else str(text)) for key, text in columns.items()]
    is_many = isinstance(columns, Iterable) and not isinstance(columns, str)
    texts = [] if columns is None else list(columns) if is_many else [columns]
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(
                f"column = {text!r:.60} is not valid: give FIELD=HEADER or FIELD=HEADER:UNIT, such "
                "as service_time=AHT:s"
            )
    return [(text.partition("=")[0], text.partition("=")[2].strip()) for text in texts]


def _letters(header: str) -> str:
    """Headers match whatever their letter case, spaces and punctuation."""
    return re.sub(r"[^\w%#]|_", "", header.casefold())


def _places(text: str, cells: Sequence[str]) -> tuple[list[int], str | None]:
    """The cells that "HEADER" or "HEADER:UNIT" names, and the unit. A header may hold a colon."""
    header, _, word = text.rpartition(":")
    readings: list[tuple[str, str | None]] = [(text, None)]
    if header and (unit := _unit(word)):
        readings.append((header, unit))
    for form in (str.strip, _letters, lambda cell: _letters(_without_unit(cell)[0])):
        for name, unit in readings[::-1]:
            wanted = name.strip() if form is str.strip else _letters(name)
            if wanted and (places := [k for k, cell in enumerate(cells) if form(cell) == wanted]):
                return places, unit
    return [], None


def _column(sheet: Sheet, field: str, text: str) -> Column:
    places, unit = _places(text, sheet.header)
    if places:
        return _only(sheet, field, places, unit)
    header, _, word = text.rpartition(":")
    if header and _places(header, sheet.header)[0]:
        raise InputError(
            f"the unit {word!r:.60} of column {header!r:.60} is not known: give a unit of time "
            f"such as ms, s, min or h, or {PERCENT}"
        )
    name = header if header and _unit(word) else text
    known = [cell.strip() for cell in sheet.header if cell.strip()]
    raise InputError(f"{sheet.name} has no column {name!r:.60}: {suggest(name, known):.400}")


def _only(sheet: Sheet, field: str, places: list[int], unit: str | None) -> Column:
    header = sheet.header[places[0]].strip()
    if places[1:]:
        raise InputError(
            f"{sheet.name} has the column {header!r:.60} twice, as columns {places[0] + 1} and "
            f"{places[1] + 1}: rename the one that is not {field}"
        )
    return Column(field, places[0], header, unit, _without_unit(header)[1])


def _unit(word: str) -> str | None:
    """Of "s", "/h", "calls per hour" or "%"."""
    word = word.strip().lower()
    if word in (PERCENT, "percent", "pct"):
        return PERCENT
    return unit_named(per[1] if (per := _PER.fullmatch(word)) else word)


def _without_unit(header: str) -> tuple[str, str | None]:
    """Of "AHT (s)", "Handle_Time_Seconds", "calls/h", "Calls per hour" or "load %"."""
    if found := _BRACKETS.fullmatch(header):
        return (found[1], unit) if (unit := _unit(found[2])) else (header, None)
    found = re.fullmatch(
        r"(.*?\D)(?:[ _](?:in|per)[ _]|[ _/]|(?=%))([a-z]+|%)", header.strip(), re.I
    )
    # A lone m or d at the end of a name may stand for anything.
    unit = _unit(found[2]) if found and found[2].lower() not in ("m", "d") else None
    return (found[1], unit) if found and unit else (header, None)


def _listed(header: Sequence[str]) -> str:
    return ", ".join(repr(name.strip()) for name in header if name.strip())
