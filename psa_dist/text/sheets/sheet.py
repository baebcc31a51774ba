"""A table's header, and the rows of data below it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import inf
from typing import Any

from psa_dist.errors import InputError
from psa_dist.text.sheets.sources import SheetRow, Source, sources

_TOTAL = re.compile(
    r"\s*((\S+ )?(sub-?)?totals?( (for|of) .*| ?[(/].*)?|sum|summary|average|avg|mean|overall"
    r"|gesamt(summe)?|summe|totaal|totale|somme)\W*",
    re.IGNORECASE,
)
_REMARK = re.compile(r"\s*#.*|.*[^\W\d_]{2}[:,]? +\S.*", re.DOTALL)  # a comment, or several words
_MOST_LISTED = 5

Score = Callable[[Sequence[str]], int]


class Sheet:
    """It yields each row of data once, and holds none, so a log of any length can stream through.

    Empty rows, totals, remarks and repeats of the header are no data. `notes` names them.
    """

    def __init__(self, source: Source, header: SheetRow) -> None:
        self.source, self.name, self.header = source, source.name, header.cells
        self._rows = source.below(header)
        self._named = max(k + 1 for k, name in enumerate(self.header) if name.strip())
        self._left_out: dict[str, list[int]] = {}

    def __iter__(self) -> Iterator[SheetRow]:
        """Each row has at least as many cells as the header."""
        width = len(self.header)
        for row in self._rows:
            if not (filled := [cell for cell in row.cells if cell and not cell.isspace()]):
                continue
            if len(row.cells) < width:
                row.cells.extend([""] * (width - len(row.cells)))
            if kind := self._other_than_data(row, filled):
                self._left_out.setdefault(kind, []).append(row.number)
            else:
                yield row

    def _other_than_data(self, row: SheetRow, filled: list[str]) -> str | None:
        first = filled[0]
        if filled[1:] and filled[1].strip().lower() in ("total", "totals"):  # as in "Monday,Total"
            return "a total"
        if first[0].isdigit() and first[-1] in "0123456789Z":  # a number or a time, as most are
            return None
        if _TOTAL.fullmatch(first):
            return "a total"
        if row.cells == self.header:
            return "a repeat of the header"
        is_lone = self._named > 1 and filled == row.cells[:1]
        return "a remark" if is_lone and _REMARK.fullmatch(first) else None

    def fault(self, row: SheetRow) -> str | None:
        """Why the cells of a row may not stand under their headers."""
        is_long = len(row.cells) > len(self.header) and any(row.cells[self._named :])
        if not is_long or self.source.separator is None:
            return None
        return (
            f"row {row.number} has {len(row.cells)} cells, and the header has {len(self.header)}: "
            f"put quotes around a cell that holds {self.source.separator!r}"
        )

    @property
    def notes(self) -> list[str]:
        """On the rows that have been left out so far."""
        return [
            f"{self.name}: left out {_rows_named(numbers)} as {kind}"
            for kind, numbers in self._left_out.items()
        ]


def _rows_named(numbers: Sequence[int]) -> str:
    more = len(numbers) - _MOST_LISTED
    listed = ", ".join(map(str, numbers[:_MOST_LISTED])) + f" and {more:,} more" * (more > 0)
    return f"row{'s' * (len(numbers) > 1)} {listed}"


@contextmanager
def opened(
    table: Any,
    score: Score,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    most_bytes: float = inf,
) -> Iterator[Sheet]:
    """A path or a DataFrame as a `Sheet`.

    `score` counts the wanted columns among the cells of a row. The row with the most is the header,
    which also settles the separator, and passes over a title. The widest wins a tie.
    """
    with ExitStack() as stack:
        found = [
            ((score(row.cells), width), source, row)
            for source in sources(table, stack, sheet, encoding, most_bytes)
            for row in source.head
            if (width := sum(bool(cell.strip()) for cell in row.cells))
        ]
        if not found:
            raise InputError(f"{table!s:.200} is empty: give a table with a header and rows")
        (count, _), best, header = max(found, key=lambda each: each[0])
        rivals = {source.name for (other, _), source, _ in found if other == count > 0}
        if len(rivals) > 1:
            raise InputError(
                f"{' and '.join(sorted(rivals)[:2])} both have the columns: choose one, as in "
                'sheet="NAME"'
            )
        yield Sheet(best, header)
