"""The times and durations in a log of requests."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import islice
from math import inf, isfinite, nan
from typing import Any

import numpy as np
import psutil

from psa_dist.errors import InputError
from psa_dist.text.sheets.cells import CellReader, UnclearNumber, decimal_marks
from psa_dist.text.sheets.columns import PERCENT, Column, Wanted
from psa_dist.text.sheets.sheet import Sheet, opened
from psa_dist.text.sheets.sources import SheetRow
from psa_dist.text.units import TIME, Quantity, quantity_in, seconds_in, unit_word

LEAST_REQUESTS = 20
# Rows. The first chunk shows how numbers are written. Python's garbage collector would spend a
# third of the time on further chunks of that size.
_FIRST_CHUNK, _CHUNK = 20_000, 300
_BYTES_PER_ROW = 100  # at the peak of a fit
_MOST_UNREADABLE = 0.01  # of the rows
_EPOCH_SECONDS = 8e8, 4e9  # the years 1995 to 2096
_NOTHING = ("", "-", "na", "n/a", "nan", "null", "none")


@dataclass(frozen=True)
class LogFormat:
    """The options of `fit` that say how a log is written."""

    time: str | None = None
    duration: str | None = None
    date: str | None = None
    duration_unit: str | None = None
    time_unit: str = "s"
    time_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None


@dataclass
class Log:
    """In seconds. `times` count from the first row, which need not be the earliest."""

    name: str
    times: np.ndarray
    durations: np.ndarray | None  # NaN where a row has none
    stamps: "Stamps"
    notes: list[str] = field(default_factory=list)


class Stamps:
    """Reads times as seconds from the first one, whose form all others must have."""

    def __init__(self, first: Sequence[str], column: Column, form: LogFormat) -> None:
        self._format, self.notes = form.time_format, list[str]()
        self._number = CellReader(mark=_mark(first, form), is_mark_stated=bool(form.decimal))
        self.origin: datetime | None = None  # if the times are dates
        self.read: Callable[[str], float]
        stated = column.unit or column.header_unit
        for text in first:
            if not form.time_format and not form.date and isfinite(count := self._plain(text)):
                self._count_from(count, stated, form.time_unit, column.header)
                return
            for read in (self._of_date, self._of_clock):
                try:
                    read(text)
                except ValueError:
                    continue
                self.read = read
                return
        raise InputError(
            f"column {column.header!r:.60} holds {first[0]!r:.60}, which is not a time: give ISO "
            'times or numbers, or their form, as in time_format="%d/%b/%Y:%H:%M:%S %z"'
        )

    def _count_from(self, count: float, stated: str | None, usual: str, header: str) -> None:
        low, high = _EPOCH_SECONDS
        units = [stated] if stated else ["s", "ms", "us", "ns"]
        epoch = next((unit for unit in units if low < count * seconds_in(unit) < high), None)
        unit = epoch or stated or usual
        self._first, self._seconds, self.read = count, seconds_in(unit), self._of_number
        if epoch:
            self.origin = datetime.fromtimestamp(count * self._seconds, UTC)
        if not stated:
            since = " since 1970" * bool(epoch)
            self.notes.append(f"Column {header!r:.60} was read as {unit_word(unit)}s{since}.")

    def _plain(self, text: str) -> float:
        try:
            found = self._number(text)
        except UnclearNumber:
            raise
        except InputError:
            return nan
        return nan if isinstance(found, str) else found

    def _of_number(self, text: str) -> float:
        try:
            count = float(text) if self._number.mark != "," else self._plain(text)
        except ValueError:
            count = self._plain(text)
        return (count - self._first) * self._seconds

    def _of_date(self, text: str) -> float:
        """A time with a zone and one without cannot be subtracted, which raises a TypeError."""
        if self._format:
            moment = datetime.strptime(text.strip(), self._format)
        else:
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                moment = datetime.fromisoformat(text.strip().upper().replace(" UTC", "Z"))
        self.origin = self.origin or moment
        return (moment - self.origin).total_seconds()

    def _of_clock(self, text: str) -> float:
        if text.count(":") != 2 or (found := quantity_in(text.replace(",", "."), TIME)) is None:
            raise ValueError
        return float(found.size)

    def shown(self, seconds: float) -> str:
        """A time of the log, for people."""
        if self.origin is None:
            return f"{seconds:.6g} s"
        return (self.origin + timedelta(seconds=seconds)).isoformat(" ", "seconds")


def _mark(texts: Sequence[str], form: LogFormat) -> str:
    """A program wrote the log, so a point is a decimal point unless some cell shows otherwise."""
    if form.decimal:
        return form.decimal
    marks = decimal_marks(texts)
    return "," if marks == {","} or (not marks and any("," in text for text in texts)) else "."


class _Durations:
    def __init__(self, first: Sequence[str], column: Column, form: LogFormat) -> None:
        self._header = column.header
        if column.unit and form.duration_unit and column.unit != form.duration_unit:
            raise InputError(
                f"duration has the unit {column.unit}, and duration_unit is {form.duration_unit}: "
                "give only one of them"
            )
        self._unit = column.unit or form.duration_unit or column.header_unit
        self.notes = []
        if column.header_unit and self._unit != column.header_unit:
            self.notes = [f"Column {column.header!r:.60} was read in {self._unit}, as you asked."]
        self._cell = CellReader(TIME, None, _mark(first, form), bool(form.decimal))
        self._seconds = seconds_in(self._unit) if self._unit else nan
        self._is_plain = bool(self._unit) and self._cell.mark == "."

    def read(self, text: str) -> float:
        if self._is_plain:
            try:
                return float(text) * self._seconds
            except ValueError:
                pass
        if text.strip().lower() in _NOTHING:
            return nan
        try:
            found = self._cell(text)
        except InputError:
            return inf
        if isinstance(found, str):
            return float((quantity_in(found, TIME) or Quantity(inf, TIME, "")).size)  # type: ignore[arg-type]
        if not self._unit:
            raise InputError(
                f"column {self._header!r:.60} holds {text!r:.40}, which has no unit: give one, as "
                'in duration_unit="ms"'
            )
        return found * self._seconds


def read_log(log: Any, form: LogFormat, max_memory: int | None, told: Callable[[int], None]) -> Log:
    """Rows stream through, and only two numbers of each are kept. `told` hears of their count."""
    fields = {"time": form.time, "duration": form.duration, "date": form.date or ""}
    wanted = Wanted({k: v for k, v in fields.items() if v is not None}, [*fields, "timestamp"])
    most = (
        psutil.virtual_memory().available if max_memory is None else max_memory
    ) / _BYTES_PER_ROW
    with opened(log, wanted.score, sheet=form.sheet, encoding=form.encoding) as sheet:
        reader, count = _Reader(sheet, _columns(wanted, sheet), form), 0
        for rows in _chunks(sheet):
            if (count := count + len(rows)) > most:
                raise InputError(
                    f"{sheet.name} has over {int(most):,} rows, which is all that fits in memory: "
                    "give more memory, or a shorter log, such as its busiest day"
                )
            reader.take(rows)
            told(count)
        return reader.finished(count)


def _columns(wanted: Wanted, sheet: Sheet) -> dict[str, Column]:
    has_any = wanted.score(sheet.header) or "time" in wanted.mapped
    columns = {column.field: column for column in wanted.found_in(sheet)} if has_any else {}
    if "time" not in columns and "timestamp" not in columns:
        raise InputError(
            f"{sheet.name} has no column named time: name the one with the requests' times, as in "
            f"time={sheet.header[0].strip()!r:.60}"
        )
    for column in columns.values():
        if PERCENT in (column.unit, column.header_unit):
            raise InputError(f"column {column.header!r:.60} holds percentages: give one of times")
    return columns | {"time": columns.get("time") or columns["timestamp"]}


def _chunks(sheet: Sheet) -> Iterator[list[SheetRow]]:
    rows, size = iter(sheet), _FIRST_CHUNK
    while chunk := list(islice(rows, size)):
        yield chunk
        size = _CHUNK


class _Reader:
    def __init__(self, sheet: Sheet, columns: dict[str, Column], form: LogFormat) -> None:
        self._sheet, self._columns, self._form = sheet, columns, form
        self._stamps: Stamps | None = None
        self._durations: _Durations | None = None
        self._parts: list[np.ndarray] = []
        self._first_fault, self._faults = "", 0

    def take(self, rows: list[SheetRow]) -> None:
        texts = self._texts(rows, "time")
        if "date" in self._columns:
            dates = self._texts(rows, "date")
            texts = [f"{d.strip()} {t.strip()}" for d, t in zip(dates, texts, strict=True)]
        self._stamps = self._stamps or Stamps(texts[:100], self._columns["time"], self._form)
        times, durations = self._times(self._stamps, rows, texts), np.zeros(len(rows))
        is_sound = np.isfinite(times)
        self._note_faults(rows, is_sound, "time", texts)
        if column := self._columns.get("duration"):
            texts = self._texts(rows, "duration")
            self._durations = self._durations or _Durations(texts, column, self._form)
            durations = np.fromiter(map(self._durations.read, texts), float, len(rows))
            is_valid = ~((durations < 0) | np.isinf(durations))
            self._note_faults(rows, is_valid | ~is_sound, "duration", texts)
            durations[~is_valid] = nan
        width = len(self._sheet.header)
        for k in [k for k, row in enumerate(rows) if len(row.cells) > width]:
            if fault := self._sheet.fault(rows[k]):
                self._first_fault, self._faults = self._first_fault or fault, self._faults + 1
                is_sound[k] = False
        self._parts.append(np.stack([times, durations])[:, is_sound])

    def _texts(self, rows: list[SheetRow], name: str) -> list[str]:
        place = self._columns[name].place
        return [row.cells[place] for row in rows]

    def _times(self, stamps: Stamps, rows: list[SheetRow], texts: list[str]) -> np.ndarray:
        try:
            return np.fromiter(map(stamps.read, texts), float, len(rows))
        except (ValueError, TypeError):
            times = np.full(len(rows), nan)
        for k, text in enumerate(texts):
            try:
                times[k] = stamps.read(text)
            except ValueError:
                continue
            except TypeError:
                raise InputError(
                    f"{self._sheet.name}, row {rows[k].number} has the time {text!r:.60}, and only "
                    "some of the times have a zone: give all of them a zone, or none"
                ) from None
        return times

    def _note_faults(
        self, rows: list[SheetRow], is_sound: Any, name: str, texts: list[str]
    ) -> None:
        faulty = np.flatnonzero(~is_sound)
        self._faults += len(faulty)
        if len(faulty) and not self._first_fault:
            k, header = faulty[0], self._columns[name].header
            self._first_fault = (
                f"row {rows[k].number}, column {header!r:.60} holds {texts[k]!r:.60}, which is not "
                f"a valid {name}"
            )

    def finished(self, count: int) -> Log:
        name = self._sheet.name
        if self._faults > max(_MOST_UNREADABLE * count, 1):
            raise InputError(
                f"{name}, {self._first_fault}: correct it and the like, as {self._faults:,} of "
                f"{count:,} rows cannot be read"
            )
        if self._stamps is None or count - self._faults < LEAST_REQUESTS:
            raise InputError(f"{name} has {count} rows: give at least {LEAST_REQUESTS} requests")
        times, durations = np.concatenate(self._parts, axis=1)
        notes = [*(f"{note}." for note in self._sheet.notes), *self._stamps.notes]
        notes += self._durations.notes if self._durations else []
        if self._faults:
            notes.append(
                f"Unreadable cells were left out: {self._faults:,}. In {self._first_fault}."
            )
        return Log(name, times, durations if self._durations else None, self._stamps, notes)
