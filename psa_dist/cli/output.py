"""Results on stdout, as a table, JSON or CSV."""

import argparse
import csv
import io
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.cli.wording import respelled
from psa_dist.text.results import describe, unit_notes
from psa_dist.text.table import Table, printable

if TYPE_CHECKING:
    from psa_dist.results.solution import Solution

Record = Mapping[str, Any]
_SIMULATED = "these figures include simulated ones: --format json marks each"
_ANY_LOAD = -0.987654321  # which no measure's name can hold
_NO_FORMULA = re.compile(
    r"\s*(-+|[-+]\d[\d.,:]*([eE][-+]?\d+)? ?%?)\s*"
)  # a dash, or a signed number
_BETWEEN_BREAKS = re.compile(r"\r(?!\n)|[^\r\n\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]+")


def write(form: str, table: Callable[[], Table], whole: Record, rows: Sequence[Record]) -> None:
    """Print the table, or `whole` as JSON, or its `rows` as CSV."""
    if form == "table":
        _print(table())
    elif form == "json":
        print(json.dumps(whole, indent=1, allow_nan=False))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        if any("simulated" in row for row in rows):
            tell(_SIMULATED)
        rows = [{k: value for k, value in row.items() if k != "simulated"} for row in rows]
        writer.writerows(list(row) for row in rows[:1])
        writer.writerows(map(as_text, row.values()) for row in rows)
    sys.stdout.flush()


def _print(table: Table) -> None:
    print(replace(table, notes=[respelled(note) for note in table.notes]).text())


def as_text(value: Any) -> Any:
    """A spreadsheet would run a text that begins as a formula does, unless ' comes first."""
    if isinstance(value, str):
        is_formula = value.lstrip()[:1] in ("=", "+", "-", "@") and not _NO_FORMULA.fullmatch(value)
        # A cell may hold line breaks and fixed spaces, but nothing that a terminal would obey.
        return "'" * is_formula + _BETWEEN_BREAKS.sub(lambda part: printable(part[0]), value)
    return json.dumps(value) if isinstance(value, bool | dict | list) else value


def write_solution(solution: "Solution", arguments: argparse.Namespace) -> int:
    """As `write` would, but load by load, since there may be millions of results."""
    form, named = arguments.format, solution._labels().fields(solution.measures)
    if form == "csv" and solution._has_simulated:
        tell(_SIMULATED)
    if form == "table":
        _print(solution._table(arguments.measure is None, brief=False, verbose=arguments.verbose))
    elif form == "json":
        about = solution._about()
        sys.stdout.write(json.dumps(about, indent=1).removesuffix("\n}") + ',\n "results": [\n')
        for k, block in enumerate(_blocks(solution, _json_block, named, solution._label)):
            sys.stdout.write(",\n" + block if k else block)
        print("\n ]\n}")
    else:
        for note in unit_notes(solution.model):
            tell(note)
        print("load,measure,value,error,converged" + ",label" * any(named.values()))
        sys.stdout.writelines(_blocks(solution, _csv_block, named, lambda *_: {}))
    sys.stdout.flush()
    return status_of(solution)


def _blocks(
    solution: "Solution",
    text_of: Callable[[list[Record]], str],
    named: Mapping[str, Record],
    label: Callable[[float, str], Record],
) -> Iterator[str]:
    """The text for each load. Those that were not reached differ only in the load."""
    from psa_dist.results.values import json_row

    blank = {"value": None, "error": None, "converged": False}
    rows: list[Record] = [
        {"load": _ANY_LOAD, "measure": k, **blank, **named[k]} for k in solution.measures
    ]
    unreached = text_of(rows).split(repr(_ANY_LOAD))
    solution._fetch(solution.loads, solution.measures)
    for load in solution.loads:
        if solution._is_unreached(load):
            yield repr(load).join(unreached)
        else:
            found = ((name, solution._estimate(load, name)._asdict()) for name in solution.measures)
            yield text_of(
                [
                    {"load": load, "measure": k, **json_row(each), **named[k], **label(load, k)}
                    for k, each in found
                ]
            )


def _json_block(rows: list[Record]) -> str:
    """Without `indent`, json encodes in C."""
    lines = (json.dumps(row, allow_nan=False, separators=(",\n   ", ": ")) for row in rows)
    return ",\n".join(f"  {{\n   {line[1:-1]}\n  }}" for line in lines)


def _csv_block(rows: list[Record]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row.values()) for row in rows)
    return text.getvalue()


def status_of(*solutions: "Solution") -> int:
    """The exit status, with the reasons for any miss on stderr."""
    missed = [solution for solution in solutions if not solution.converged]
    for solution in missed:
        tell(f"{describe(solution.model)}: " * (len(solutions) > 1) + str(solution.reason))
    return MISSED if missed else DONE
