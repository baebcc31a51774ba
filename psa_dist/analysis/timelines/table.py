"""A study's table as the intervals of a timeline, with the times that are missing between rows."""

import logging
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from psa_dist.analysis.studies.table import ARRIVALS, StudyTable
from psa_dist.analysis.studies.template import Template
from psa_dist.direct.transient.region import Array
from psa_dist.errors import InputError, suggest
from psa_dist.text.digits import time_text
from psa_dist.text.names import field_name
from psa_dist.text.sheets.clock_times import DAY, row_times
from psa_dist.text.sheets.columns import pairs_in
from psa_dist.text.units import TIME, quantity_in

_TIME_KEYS = ("time", "date")
_AS_THEY_COME = "or give --column time= to run the rows one after the other"

log = logging.getLogger("psa_dist")


class TimelineTable(StudyTable):
    """`columns` may also name those of the `time` and the `date`. An empty one reads no times."""

    def __init__(
        self, table: Any, template: Template, unused: dict[str, str], reading: Mapping[str, Any]
    ) -> None:
        pairs = [(field_name(key), text) for key, text in pairs_in(reading.get("columns"))]
        self._named = [text for key, text in pairs if key in _TIME_KEYS]
        others = [f"{key}={text}" for key, text in pairs if key not in _TIME_KEYS]
        self.time_headers: tuple[str, ...] = ()
        super().__init__(table, template, unused, False, **{**reading, "columns": others})
        index = getattr(table, "index", None) if hasattr(table, "itertuples") else None
        is_dated = index is not None and index.dtype.kind == "M"
        self._index = [str(table.index[row.number]) for row in self.rows] if is_dated else []

    def _checked_interval(self, interval: Any) -> Any:
        """A timeline has an interval even if its table gives rates and no counts."""
        has_counts = any(column.field == ARRIVALS for column in self._columns)
        return super()._checked_interval(interval) if has_counts else None

    def _time_columns(self) -> list[tuple[str, list[str]]]:
        places = {header.strip().casefold(): k for k, header in enumerate(self._sheet.header)}
        for name in (name for name in self._named if name.casefold() not in places):
            raise InputError(
                f"{self.name} has no column {name!r:.60}: {suggest(name, places):.400}"
            )
        taken = {column.place for column in self._columns}
        unread = [k for k in range(len(self._sheet.header)) if k not in taken]
        found = [
            (self.header[k], [row.cells[k] for row in self.rows])
            for k in [places[name.casefold()] for name in self._named] or unread
        ]
        return found + [("index", self._index)] * bool(self._index and not self._named)

    def gaps(self, interval: Any, is_periodic: bool) -> Array:
        """The time that is missing after each row, counted in intervals."""
        gaps = np.zeros(len(self.rows))
        if "" in self._named or len(gaps) == 1 or not (columns := self._time_columns()):
            return gaps
        step = float(given.size) if (given := quantity_in(interval, TIME)) else None
        if (times := row_times(columns, step)) is None:
            if self._named:
                raise InputError(
                    f"column {self._named[0]!r:.60} holds no times at even steps: give times such "
                    f"as 08:30 or 2025-01-06 08:30, in order, {_AS_THEY_COME}"
                )
            log.warning("%s has no times at even steps, so its rows follow each other", self.name)
            return gaps
        self.time_headers = tuple(dict.fromkeys(times.headers))
        where = f"{self.name}, column {' and '.join(map(repr, self.time_headers)):.130}"
        if step is not None and times.step != step:
            raise InputError(
                f"interval = {interval!r:.40} does not fit {where}, whose rows are "
                f"{time_text(times.step)} apart: give that interval, {_AS_THEY_COME}"
            )
        for k, (start, later) in enumerate(pairwise(times.starts)):
            if round(later - start - times.step, 3) < 0:
                raise InputError(
                    f"{where}: row {self.rows[k + 1].number} begins before the row above it ends: "
                    f"sort the rows by time and keep one for each interval, {_AS_THEY_COME}"
                )
            gaps[k] = round(later - start - times.step, 3)
        if is_periodic:  # it repeats after whole days
            gaps[-1] = (times.starts[0] - times.starts[-1] - times.step) % DAY
        if count := int(np.count_nonzero(gaps)):
            longest = int(gaps.argmax())
            log.warning(
                "%s has %d gap%s, of up to %s after row %d. In a gap nobody arrives, and the "
                "servers of the row before it stay",
                *(where, count, "s" * (count > 1), time_text(gaps[longest])),
                self.rows[longest].number,
            )
        return np.asarray(gaps / times.step)
