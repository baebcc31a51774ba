"""Results on stdout, as a table, JSON or CSV."""

import csv
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.display.table import Table

if TYPE_CHECKING:
    from psa_dist.solution import Solution

Record = Mapping[str, Any]


def write(form: str, table: Callable[[], Table], whole: Record, rows: Sequence[Record]) -> None:
    """Print the table, or `whole` as JSON, or its `rows` as CSV."""
    if form == "table":
        print(table().text())
    elif form == "json":
        print(json.dumps(whole, indent=1, allow_nan=False))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows(list(row) for row in rows[:1])
        writer.writerows(map(_cell, row.values()) for row in rows)
    sys.stdout.flush()


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, bool | dict | list) else value


def write_solution(solution: "Solution", form: str, headline_only: bool) -> int:
    whole = solution.to_dict()
    write(form, lambda: solution._table(headline_only, brief=False), whole, whole["results"])
    return status_of(solution)


def status_of(*solutions: "Solution") -> int:
    """The exit status, with the reasons for any miss on stderr."""
    missed = [solution for solution in solutions if not solution.converged]
    for solution in missed:
        tell(solution.reason if len(solutions) == 1 else f"{solution.model!r}: {solution.reason}")
    return MISSED if missed else DONE
