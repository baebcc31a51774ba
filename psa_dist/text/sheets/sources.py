"""The raw rows of a CSV file, of an xlsx workbook and of a DataFrame, as texts."""

import csv
import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from psa_dist.errors import InputError, suggest

HEADER_ROWS = 100  # the header must be among the first so many rows
_SEPARATORS = ",;\t|"
_WORKBOOKS, _OTHER_WORKBOOKS = (".xlsx", ".xlsm"), (".xls", ".xlsb", ".ods", ".numbers")
_UNPACKED = 10  # a workbook's XML may be this many times the limit on a file's bytes
_LONGEST_LINE = 1_000_000


class SheetRow(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[str]


class Exact(str):
    """The text of a cell that held a number, so its point is surely a decimal point."""


class Source:
    """One way to read a table. A CSV file has one for each separator, a workbook for each sheet."""

    name: str
    head: list[SheetRow]  # the first rows, in which to look for the header
    separator: str | None = None  # None if the cells are not cut out of lines of text
    # The columns whose h:mm format was seen to hide seconds. There, 4:18 is no 4 min 18 s.
    hidden_seconds: frozenset[int] = frozenset()

    def below(self, header: SheetRow) -> Iterator[SheetRow]:
        raise NotImplementedError


def sources(
    table: Any, stack: ExitStack, sheet: str | None, encoding: str | None, most_bytes: float
) -> list[Source]:
    """The ways to read a table. The stack closes its file."""
    is_frame = hasattr(table, "itertuples")
    if not is_frame and not isinstance(table, str) and not hasattr(table, "__fspath__"):
        raise InputError(
            f"table = {table!r:.60} is not valid: give a CSV or xlsx file, or a DataFrame"
        )
    path = None if is_frame else Path(table).expanduser()
    suffix = "" if path is None else path.suffix.lower()
    if sheet is not None and suffix not in _WORKBOOKS:
        raise InputError(f"sheet = {sheet!r:.60} needs an xlsx workbook: leave out sheet")
    if encoding is not None and (is_frame or suffix in _WORKBOOKS):
        raise InputError(f"encoding = {encoding!r:.60} needs a CSV file: leave out encoding")
    if path is None:
        return [_Frame(table)]
    if suffix in _OTHER_WORKBOOKS:
        raise InputError(f"{path} is a {suffix} file: save it as xlsx or CSV")
    try:
        _check_size(path, path.stat().st_size, most_bytes)
        if suffix in _WORKBOOKS:
            return _worksheets(path, stack, sheet, most_bytes)
        file = stack.enter_context(path.open(encoding=encoding or "utf-8-sig", newline=""))
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path") from None
    except LookupError:
        raise InputError(
            f"encoding = {encoding!r:.60} is not known: give one such as cp1252 or utf-16"
        ) from None
    lines = _lines(path, file, most_bytes)
    first = list(islice(lines, HEADER_ROWS))
    return [_Text(str(path), first, lines, separator) for separator in _SEPARATORS]


def _check_size(path: Path, size: int, most: float, how: str = "") -> None:
    if size > most:
        raise InputError(f"{path} has over {most / 1e6:g} MB{how}: split it into smaller tables")


def _lines(path: Path, file: TextIO, most_bytes: float) -> Iterator[str]:
    """A pipe has no size to check beforehand, so the characters are counted too."""
    size = 0
    try:
        while line := file.readline(_LONGEST_LINE):
            if (size := size + len(line)) > most_bytes:  # spares a call for each line of a log
                _check_size(path, size, most_bytes)
            if len(line) == _LONGEST_LINE or "\0" in line:
                raise UnicodeError
            yield line
    except UnicodeError:
        raise InputError(
            f"{path} is not a table in {file.encoding.removesuffix('-sig')} text: save it as "
            '"CSV UTF-8" or xlsx, or name the encoding, as in encoding="cp1252" or "utf-16"'
        ) from None


class _Text(Source):
    separator: str

    def __init__(self, name: str, first: list[str], rest: Iterator[str], separator: str) -> None:
        self.name, self.separator, self._first, self._rest = name, separator, first, rest
        self.head, self._lines_up_to = [], {}
        reader = csv.reader(first, delimiter=separator, skipinitialspace=True)
        try:
            for number, cells in enumerate(reader, 1):
                self.head.append(SheetRow(number, cells))
                self._lines_up_to[number] = reader.line_num
        except csv.Error:
            pass  # with the right separator, `below` meets the same error and names its row

    def below(self, header: SheetRow) -> Iterator[SheetRow]:
        start, number = self._lines_up_to[header.number], header.number
        reader = csv.reader(
            chain(self._first[start:], self._rest),
            # In a lone column, a comma can only be part of a cell.
            delimiter=self.separator if header.cells[1:] else "\0",
            skipinitialspace=f"{self.separator} " in self._first[start - 1],
            strict=True,  # or a quote that is never closed would swallow the rows after it
        )
        try:
            for cells in reader:
                yield SheetRow(number := number + 1, cells)
        except csv.Error as error:
            raise InputError(
                f"{self.name}, row {number + 1} is not valid CSV ({error}): check its quotes"
            ) from None


class _Frame(Source):
    def __init__(self, frame: Any) -> None:
        self.name, self._frame = "the DataFrame", frame
        self.head = [
            SheetRow(-1, [str(name) for name in frame.columns])
        ]  # so rows count as in iloc

    def below(self, header: SheetRow) -> Iterator[SheetRow]:
        from pandas import isna

        for number, values in enumerate(self._frame.itertuples(index=False, name=None)):
            yield SheetRow(number, ["" if isna(x) is True else _text(x) for x in values])


def _worksheets(path: Path, stack: ExitStack, sheet: str | None, most_bytes: float) -> list[Source]:
    import openpyxl

    file = stack.enter_context(path.open("rb"))
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts that it drops
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        _check_size(path, unpacked, _UNPACKED * most_bytes, " when it is unpacked")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can make openpyxl raise nearly anything
        raise _damaged(str(path), error) from None
    stack.callback(book.close)
    pages = {page.title: page for page in book.worksheets}
    if sheet is not None and sheet not in pages:
        raise InputError(f"{path} has no sheet {sheet!r:.60}: {suggest(str(sheet), pages)}")
    titles = [sheet] if sheet else [k for k in pages if pages[k].sheet_state == "visible"]
    return [
        _Worksheet(f"{path}, sheet {k!r}" if len(pages) > 1 else str(path), pages[k])
        for k in titles
    ]


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is not a sound xlsx workbook ({error!s:.80}): save it again")


class _Worksheet(Source):
    def __init__(self, name: str, page: Any) -> None:
        self.name = name
        page.reset_dimensions()  # some programs state too few rows, or a million empty ones
        self._rows = self._read(page)
        self.head = list(islice(self._rows, HEADER_ROWS))

    def below(self, header: SheetRow) -> Iterator[SheetRow]:
        return chain(self.head[header.number :], self._rows)

    def _read(self, page: Any) -> Iterator[SheetRow]:
        try:
            for number, cells in enumerate(page.iter_rows(), 1):
                yield SheetRow(
                    number, [self._shown(place, cell) for place, cell in enumerate(cells)]
                )
        except Exception as error:
            raise _damaged(self.name, error) from None

    def _shown(self, place: int, cell: Any) -> str:
        """Much as the spreadsheet shows it, with every digit.

        A spreadsheet stores a typed 4:18 as hours and minutes, and shows it as typed.
        """
        value = cell.value
        if value is None or isinstance(value, str | bool):
            return _text(value)
        style = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "").lower()
        if isinstance(value, int | float) and "%" in style:
            return Exact(f"{(Decimal(repr(value)) * 100).normalize():f}%")
        if isinstance(value, datetime) and "h" not in style and value.time() == time():
            return _text(value.date())
        if isinstance(value, time | timedelta) and "s" not in style:
            if _text(value).endswith(":00"):
                return _text(value).removesuffix(":00")
            self.hidden_seconds |= {place}
        return _text(value)


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, timedelta):
        minutes, rest = divmod(abs(value), timedelta(minutes=1))
        seconds = f"{rest.total_seconds():09.6f}".rstrip("0").rstrip(".")
        return f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}:{seconds}"
    if isinstance(value, date | time | bool):
        return str(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    return json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else str(value)
