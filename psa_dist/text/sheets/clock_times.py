"""When each row of a table begins, if the table says so in some columns.

Exports differ too much for a fixed format: a date and a time in one column or in two, a range such
as 08:00-08:15, a weekday, or seconds since the first midnight. So every reading is tried, and the
one is taken under which most rows follow each other at one step.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from itertools import accumulate, pairwise
from typing import NamedTuple

DAY = 86400.0

_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?)[:h](\d\d)(?::(\d\d)(?:\.\d+)?)?(?: ?([ap])\.?m\b\.?)?", re.IGNORECASE
)
_ZONE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)? ?([-+])(\d\d):?(\d\d)")
_DATE = re.compile(r"(?<![\d:])(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?!\d)")
_NAMED_DATE = re.compile(
    r"(?:(\d\d?)[-. ]+([a-z]{3})[a-z]*|([a-z]{3})[a-z]*\.? (\d\d?),?)[-. ]+(\d+)"
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TIME_WORDS = re.compile(r"\b(time|start|timestamp|seconds)\b", re.IGNORECASE)


class RowTimes(NamedTuple):
    headers: tuple[str, ...]  # of the columns that were read
    starts: list[float]  # in seconds, from any origin
    step: float  # the usual time from one row to the next


def row_times(columns: Sequence[tuple[str, Sequence[str]]], step: float | None) -> RowTimes | None:
    """From the headers and cells of the columns that may hold times. `step` is the expected one."""
    found = []
    for headers, starts in _readings(columns, step):
        steps = Counter(round(later - start, 3) for start, later in pairwise(starts))
        usual = step if step and 2 * steps[round(step, 3)] >= len(starts) - 1 else None
        usual = usual or max(steps, key=lambda each: (steps[each], -each), default=0.0)
        regular = steps[round(usual, 3)]
        if usual > 0 and 2 * regular >= len(starts) - 1 and (regular > 2 or step in (None, usual)):
            is_ordered = min(steps, default=usual) >= round(usual, 3)
            rank = (usual == step, len(headers) > 1, is_ordered, regular, starts[0] - starts[-1])
            found.append((rank, RowTimes(headers, starts, usual)))
    if found:
        return max(found, key=lambda each: each[0])[1]
    for header, days in _days(columns) if step else ():
        if days == sorted(days):
            return RowTimes((header,), _counted(days, step or 0.0), step or 0.0)
    return None


def _days(columns: Sequence[tuple[str, Sequence[str]]]) -> list[tuple[str, list[int]]]:
    """The readings of dates, or else of weekdays. Those that span the fewest days come first."""
    dated = [(header, days) for header, cells in columns for days in _dates(cells)]
    dated = dated or [(header, days) for header, cells in columns if (days := _weekdays(cells))]
    return sorted(dated, key=lambda each: abs(each[1][-1] - each[1][0]))


def _readings(
    columns: Sequence[tuple[str, Sequence[str]]], step: float | None
) -> Iterator[tuple[tuple[str, ...], list[float]]]:
    """A reading with days has two headers, even if they are the same."""
    dated = _days(columns)
    for header, cells in columns:
        if clocks := _all(_clock, cells):
            for other, days in dated:
                yield (other, header), [DAY * d + c for d, c in zip(days, clocks, strict=True)]
            # Without dates, a clock that goes back has passed midnight.
            nights = accumulate((later < clock for clock, later in pairwise(clocks)), initial=0)
            yield (header,), [DAY * n + clock for n, clock in zip(nights, clocks, strict=True)]
        elif step and _TIME_WORDS.search(header.replace("_", " ")):
            seconds = _all(_number, cells)
            if seconds and any(later - first == step for first, later in pairwise(seconds)):
                yield (header,), seconds


def _counted(days: Sequence[int], step: float) -> list[float]:
    """With dates alone, each day's rows are taken to begin at the same time."""
    places = accumulate(pairwise(days), lambda k, pair: (k + 1) * (pair[0] == pair[1]), initial=0)
    return [DAY * day + step * place for day, place in zip(days, places, strict=True)]


def _all(read: Callable[[str], float | None], cells: Sequence[str]) -> list[float]:
    """Empty unless every cell can be read."""
    values = []
    for cell in cells:
        if (value := read(cell.strip())) is None:
            return []
        values.append(value)
    return values


def _number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"\d{1,12}(\.\d*)?", text) else None


def _clock(text: str) -> float | None:
    """Of the first time of day in a text. A date alone is its midnight."""
    if (found := _CLOCK.search(text)) is None:
        return 0.0 if _DATE.fullmatch(text) else None
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    seconds = 3600.0 * hours + 60 * int(found[2]) + int(found[3] or 0)
    if zone := _ZONE.fullmatch(text):
        seconds -= int(zone[1] + "60") * (60 * int(zone[2]) + int(zone[3]))
    return seconds


def _dates(cells: Sequence[str]) -> Iterator[list[int]]:
    """Day numbers, for each order of day, month and year under which all cells are dates."""
    texts = _filled(cells)
    parts = {text: _date_parts(text) for text in texts[:1]}
    if not all(parts.values()):
        return
    parts = {text: _date_parts(text) for text in texts}
    for year, month, day in ((0, 1, 2), (2, 0, 1), (2, 1, 0)):
        with suppress(ValueError, IndexError):
            days = {
                text: date(x[year] + 2000 * (x[year] < 100), x[month], x[day]).toordinal()
                for text, x in parts.items()
                if year or x[0] > 31
            }
            if len(days) == len(parts):
                yield [days[text] for text in texts]


def _date_parts(text: str) -> tuple[int, ...]:
    if found := _DATE.search(text):
        return int(found[1]), int(found[3]), int(found[4])
    if (found := _NAMED_DATE.search(text.lower())) and (month := found[2] or found[3]) in _MONTHS:
        return int(found[5]) % 100 + 2000, _MONTHS.index(month) + 1, int(found[1] or found[4])
    return ()


def _weekdays(cells: Sequence[str]) -> list[int]:
    names = [text[:3].lower() for text in _filled(cells)]
    if not set(names) <= set(_WEEKDAYS):
        return []
    days = [_WEEKDAYS.index(name) for name in names]
    return list(accumulate(((later - day) % 7 for day, later in pairwise(days)), initial=0))


def _filled(cells: Sequence[str]) -> list[str]:
    """A day is often written in its first row alone."""
    texts = [cell.strip() for cell in cells]
    for k in range(1, len(texts)):
        texts[k] = texts[k] or texts[k - 1]
    return texts
