"""Lays out results as a table."""

from collections.abc import Callable, Sequence
from textwrap import shorten
from typing import Any

from psa_dist.display.digits import MISSED, SIMULATED, digits_for, load_text, marked, rounded_up
from psa_dist.display.table import Table

MISSED_NOTE = f"{MISSED} missed the tolerance"
_MOST_COLUMNS = 6

Lookup = Callable[[float, str], tuple[float, float, bool]]


def describe(model: Any) -> str:
    return shorten(repr(model), 200, placeholder=" ...)")


def settings_text(order: int, spread_cap: int | None, words: int, g: float) -> str:
    cap = "" if spread_cap is None else f", spread cap {spread_cap}"
    return f"order {order}{cap}, {words} word{'s' * (words > 1)}, G = {g:g}"


def simulated_note(rows: Sequence[Sequence[str]]) -> list[str]:
    has_any = any(cell.startswith(SIMULATED) for row in rows for cell in row)
    return [f"{SIMULATED} simulated"] if has_any else []


def results_table(
    title: str,
    loads: Sequence[float],
    measures: Sequence[str],
    lookup: Lookup,
    rtol: float,
    notes: Sequence[str] = (),
    is_simulated: Callable[[float, str], bool] = lambda *_: False,
) -> Table:
    """One load gets a column of errors. Several get a grid, with its longer side downwards."""
    most = digits_for(rtol)
    grid = [
        [marked(*lookup(load, name), most, is_simulated(load, name)) for name in measures]
        for load in loads
    ]
    notes = [*simulated_note(grid), *notes]
    if any(cell.endswith(MISSED) for row in grid for cell in row):
        notes = [MISSED_NOTE, *notes]
    labels = [load_text(load) for load in loads]
    if len(loads) == 1:
        errors = [rounded_up(lookup(loads[0], name)[1]) for name in measures]
        header, columns = ["measure", f"load {labels[0]}", "error"], [measures, grid[0], errors]
    elif len(measures) > max(_MOST_COLUMNS, len(loads)):
        header, columns = ["measure", *(f"load {label}" for label in labels)], [measures, *grid]
    else:
        header, columns = ["load", *measures], [labels, *zip(*grid, strict=True)]
    return Table(title, header, list(zip(*columns, strict=True)), notes)
