"""The rows of a table as points: the fields that each changes, and its traffic."""

import logging
from collections.abc import Iterable, Sequence
from itertools import islice
from math import isclose
from typing import Any, NamedTuple

from psa_dist.analysis.studies.points import ARRIVAL_RATE, LOAD
from psa_dist.analysis.studies.template import Template
from psa_dist.errors import InputError
from psa_dist.models.typed import depth_of, from_words, power_of
from psa_dist.text.checks import refuse
from psa_dist.text.sheets.cells import (
    COMMA,
    POINT,
    CellReader,
    UnclearNumber,
    checked_mark,
    decimal_marks,
    has_two_parts,
)
from psa_dist.text.sheets.columns import PERCENT, Column, Wanted
from psa_dist.text.sheets.sheet import Sheet, opened
from psa_dist.text.sheets.sources import SheetRow
from psa_dist.text.units import TIME, exactly, quantity_in, unit_word

MOST_ROWS, MOST_BYTES, MOST_CELLS = 500_000, 100_000_000, 20_000_000
ARRIVALS = "arrivals"
_TRAFFIC = (LOAD, ARRIVAL_RATE, ARRIVALS)


log = logging.getLogger("psa_dist")


class Entry(NamedTuple):
    """What one row says."""

    number: int  # of the row in its file
    changes: dict[str, Any]
    traffic: Any = None  # a load or an arrival rate, if the table has such a column
    is_idle: bool = False  # it has no arrivals, so its other cells may be missing
    fault: str | None = None


class StudyTable:
    """The whole table, read and checked. `traffic` is LOAD or ARRIVAL_RATE if a column gives it.

    `unused` has the fields that no column is to give, with the reasons. With `counts_servers`, that
    goes for `queues` too wherever there is an arrival rate.
    """

    def __init__(
        self,
        table: Any,
        template: Template,
        unused: dict[str, str],
        counts_servers: bool,
        *,
        columns: Any = None,
        interval: Any = None,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self._stated_mark = checked_mark(decimal)
        wanted, self._template = Wanted(columns, [*template.keys, *_TRAFFIC]), template
        how: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "most_bytes": MOST_BYTES}
        with opened(table, wanted.score, **how) as self._sheet:
            self._columns = self._usable(wanted, unused, counts_servers)
            self._interval = self._checked_interval(interval)
            self.rows = _all_rows(self._sheet, table)
        for note in self._sheet.notes:
            log.warning("%s", note)
        self._marks = decimal_marks(cell for row in self.rows for cell in row.cells)
        self._readers = [self._reader(column) for column in self._columns]
        self.entries = [self._entry(row) for row in self.rows]
        self._leave_out_units()
        self._leave_out_a_bare_total()
        self.name, separator = self._sheet.name, self._sheet.source.separator
        # Results are written as the table is, so that the same spreadsheet reads them.
        self.decimal = COMMA if (self._stated_mark or "".join(self._marks)) == COMMA else POINT
        usual = ";" if self.decimal == COMMA else COMMA
        self.separator = separator if separator and self._sheet.header[1:] else usual
        self.keys = [column.field for column in self._columns if column.field not in _TRAFFIC]
        width = max(len(row.cells) for row in self.rows)
        self.header = self._sheet.header + [""] * (width - len(self._sheet.header))
        given = [column.field for column in self._columns if column.field in _TRAFFIC]
        self.traffic = (LOAD if given == [LOAD] else ARRIVAL_RATE) if given else None

    def _usable(self, wanted: Wanted, unused: dict[str, str], counts_servers: bool) -> list[Column]:
        """A column that was mapped takes precedence over one that only has a field's name."""
        usable: dict[str, Column] = {}
        found = wanted.found_in(self._sheet)
        if counts_servers and {ARRIVAL_RATE, ARRIVALS} & {*unused, *(each.field for each in found)}:
            unused = unused | {"queues": "sizing finds the servers"}
        for column in found:
            key, is_mapped = column.field, column.field in wanted.mapped
            field = "the traffic" if key in _TRAFFIC else self._template.keys[key]
            why = unused.get(key if key in _TRAFFIC else field)
            if rival := usable.get(field):
                why = f"column {rival.header!r:.60} gives {field} too"
            if why and (is_mapped or (rival and rival.field not in wanted.mapped)):
                raise InputError(
                    f"column {column.header!r:.60} cannot give {key}, as {why}: leave it unread, "
                    f"as in --column {key}="
                )
            if why:
                log.warning("column %.60r is not read, as %s", column.header, why)
                continue
            usable[field] = column
            if not is_mapped and self._template.gives(key):
                log.warning("column %.60r takes the place of the model's %s", column.header, field)
            elif not is_mapped and wanted.mapped and column.header != key:
                log.warning("column %.60r is read as %s", column.header, key)
        return list(usable.values())

    def _checked_interval(self, interval: Any) -> Any:
        """As a text in seconds, or as a plain number."""
        if not any(column.field == ARRIVALS for column in self._columns):
            if interval is not None:
                raise InputError(
                    "interval needs a column that counts arrivals: map one, as in "
                    "--column arrivals=Calls, or leave out interval"
                )
            return None
        if interval is None:
            raise InputError(
                "interval is missing: give the time in which a row's arrivals are counted, such "
                "as 30min"
            )
        found = quantity_in(interval, TIME)
        if found and found.power == TIME and found.size > 0:
            return f"{found.size} s"
        if (plain := exactly(interval)) is None or plain <= 0:
            raise refuse("interval", interval, "a time above 0, such as 30min")
        return float(plain)

    def _reader(self, column: Column) -> CellReader:
        power, unit = power_of(column.field), column.unit
        fits = (unit != PERCENT) if power else (unit in (None, PERCENT))
        if not fits:
            raise InputError(
                f"{column.field} cannot be in {unit}: drop the unit of {column.header!r:.60}"
            )
        named = column.header_unit
        if named and (named != PERCENT) == bool(power) and named != unit:
            unit = unit or named
            how = "as its header says" if unit == named else f"though its header says {named}"
            log.warning("column %.60r is read in %s, %s", column.header, _words(unit, power), how)
        elif named and column.field == ARRIVALS:
            log.warning("column %.60r is read as a count in each interval", column.header)
        cells = [row.cells[column.place] for row in self.rows]
        has_hours = unit in ("h", "d", "week") or column.place in self._sheet.source.hidden_seconds
        if power == TIME and unit is None and (clock := next(filter(has_two_parts, cells), None)):
            parts = "hours and minutes" if has_hours else "minutes and seconds"
            log.warning("column %.60r is read with %s as %s", column.header, clock.strip(), parts)
        mark = self._stated_mark or self._mark(cells)
        return CellReader(power, unit, mark, self._stated_mark is not None, has_hours)

    def _mark(self, cells: Iterable[str]) -> str | None:
        """What the column proves, or else the other columns, or else the commas between them."""
        marks = decimal_marks(cells) or self._marks
        if not marks and self._sheet.source.separator == COMMA:
            return None if any(COMMA in cell for cell in cells) else POINT
        return next(iter(marks)) if len(marks) == 1 else None

    def _entry(self, row: SheetRow) -> Entry:
        if fault := self._sheet.fault(row):
            return Entry(row.number, {}, fault=fault)
        changes, traffic, is_idle = {}, None, False
        for column, read in zip(self._columns, self._readers, strict=True):
            cell = row.cells[column.place]
            try:
                if column.field not in _TRAFFIC:
                    changes[column.field] = self._field(column.field, cell, read)
                else:
                    traffic, is_idle = self._traffic(column.field, cell, read)
            except InputError as error:
                message = f"row {row.number}, column {column.header!r:.60} {error}"
                if isinstance(error, UnclearNumber):
                    raise InputError(f"{self._sheet.name}, {message}") from None
                fault = fault or message
        return Entry(row.number, changes, traffic, is_idle, fault)

    def _field(self, key: str, cell: str, read: CellReader) -> Any:
        """A field with a value for each queue takes them with spaces between, or as JSON."""
        depth, words = depth_of(self._template.kind, key), cell.split()
        if not depth or not words:
            return read(cell)
        value = from_words(key, words, depth)
        if depth > 1 or words[0][0] in "[{":
            return value
        return [read(each) for each in value] if isinstance(value, list) else read(cell)

    def _traffic(self, key: str, cell: str, read: CellReader) -> tuple[Any, bool]:
        """The load or the arrival rate, and whether it is 0."""
        if not cell.strip():
            raise InputError("is empty: write 0 if there are no arrivals")
        value = read(cell)
        rate = quantity_in(value, read.power) if read.power else None
        if (size := rate.size if rate else exactly(value)) is None or size < 0:
            raise InputError(f"holds {cell.strip()!r:.40}, which is not a number of 0 or more")
        if key == ARRIVALS:
            is_plain = isinstance(self._interval, float)
            value = value / self._interval if is_plain else f"{value!r} per {self._interval}"
        return value, size == 0

    def _leave_out_units(self) -> None:
        """A first row that cannot be read, and has no digit at all, belongs to the header."""
        first, *others = self.rows
        if others and self.entries[0].fault and not any(map(str.isdigit, "".join(first.cells))):
            log.warning("%s: left out row %d, which has no numbers", self._sheet.name, first.number)
            del self.rows[0], self.entries[0]

    def _leave_out_a_bare_total(self) -> None:
        """A last row whose arrivals are the sum of the others may be a total with no such word."""
        *others, last = self.rows
        for column, read in zip(self._columns, self._readers, strict=True):
            if column.field != ARRIVALS or len(others) < 2:
                continue
            *counts, total = (_count(read, row.cells[column.place]) for row in self.rows)
            if sum(map(bool, counts)) < 2 or not isclose(total, sum(counts)):
                return
            blanks = [k for k, cell in enumerate(last.cells) if not cell.strip()]
            if any(all("".join(row.cells[k : k + 1]).strip() for row in others) for k in blanks):
                log.warning("%s: left out row %d as a total", self._sheet.name, last.number)
                del self.rows[-1], self.entries[-1]
            elif len(others) > 2:
                log.warning(
                    "row %d holds the sum of the arrivals above: is it a total?", last.number
                )


def _all_rows(sheet: Sheet, table: Any) -> list[SheetRow]:
    most = min(MOST_ROWS, MOST_CELLS // len(sheet.header))
    is_too_long = hasattr(table, "itertuples") and len(table) > most
    if is_too_long or len(rows := list(islice(sheet, most + 1))) > most:
        raise InputError(f"{sheet.name} has over {most:,} rows: split it into smaller tables")
    if not rows:
        raise InputError(f"{sheet.name} has no rows of data below its header: give one or more")
    return rows


def _count(read: CellReader, cell: str) -> float:
    try:
        return float(exactly(read(cell)) or 0)
    except InputError:
        return 0.0


def _words(unit: str, power: int) -> str:
    if unit == PERCENT:
        return "percent"
    return f"{unit_word(unit)}s" if power == TIME else f"numbers per {unit_word(unit)}"


def row_labels(table: Any, entries: Sequence[Entry]) -> Sequence[Any]:
    """A DataFrame's own index, so that results line up with it. Other rows count from 0."""
    index = getattr(table, "index", None) if hasattr(table, "itertuples") else None
    if index is None or not index.is_unique or index.nlevels > 1:
        return range(len(entries))
    kept = index[[entry.number for entry in entries]]
    is_plain = kept.dtype.kind in "iufM" and getattr(kept, "tz", None) is None
    return kept.to_numpy() if is_plain else [str(label) for label in kept]
