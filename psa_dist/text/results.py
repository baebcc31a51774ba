"""Lays out results as a table."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from textwrap import shorten
from typing import Any

from psa_dist.text.digits import (
    MISSED,
    SIMULATED,
    beside,
    digits_for,
    load_text,
    marked,
    rounded_up,
)
from psa_dist.text.table import Table

MISSED_NOTE = f"{MISSED} missed the tolerance"
_MOST_COLUMNS = 7
_LEAST_PERCENT = 1e-6

Lookup = Callable[[float, str], tuple[float, float, bool]]


def describe(model: Any) -> str:
    return shorten(model._title(), 200, placeholder=" ...)")


def unit_notes(model: Any) -> list[str]:
    """One line, if the model's times have a unit."""
    word = model._clock().word
    return [f"Times are in {word}s, and rates are per {word}."] if word else []


def accuracy_note(results: Iterable[tuple[float, float, bool]], is_all: bool = True) -> list[str]:
    """One line on the results that met the tolerance, if any did. A table may have others too."""
    results = list(results)
    shares = [error / abs(value) for value, error, ok in results if ok and error < abs(value)]
    if not shares:
        return []
    rest = "Each figure" if is_all and all(ok for _, _, ok in results) else "Each other figure"
    worst = max(float(rounded_up(100 * max(shares))), _LEAST_PERCENT)
    size = f"{Decimal(repr(worst)).normalize():f}"
    return [f"{rest} is good to one unit of its last digit. Estimated errors are {size}% or less."]


def settings_text(order: int, spread_cap: int | None, words: int, g: float) -> str:
    cap = "" if spread_cap is None else f", spread cap {spread_cap}"
    return f"order {order}{cap}, {words} word{'s' * (words > 1)}, G = {g:g}"


def simulated_note(rows: Sequence[Sequence[str]]) -> list[str]:
    has_any = any(cell.startswith(SIMULATED) for row in rows for cell in row)
    return [f"{SIMULATED} simulated, with a 99.9% confidence bound as its error"] if has_any else []


def results_table(
    title: str,
    loads: Sequence[float],
    measures: Sequence[str],
    lookup: Lookup,
    rtol: float,
    notes: Sequence[str] = (),
    is_simulated: Callable[[float, str], bool] = lambda *_: False,
    label: Callable[[str], str] = str,
) -> Table:
    """One load gets a column of errors. Several get a grid, with its longer side downwards."""
    most = digits_for(rtol)
    grid = [
        [marked(*lookup(load, name), most, is_simulated(load, name)) for name in measures]
        for load in loads
    ]
    solved = [lookup(x, name) for x in loads for name in measures if not is_simulated(x, name)]
    is_all = len(solved) == len(loads) * len(measures)
    notes = [*simulated_note(grid), *accuracy_note(solved, is_all), *notes]
    if any(cell.endswith(MISSED) for row in grid for cell in row):
        notes = [MISSED_NOTE, *notes]
    labels, names = [load_text(load) for load in loads], [label(name) for name in measures]
    if len(loads) == 1:
        cells = (beside(*lookup(loads[0], k), most, is_simulated(loads[0], k)) for k in measures)
        header, columns = (
            ["measure", f"load {labels[0]}", "error"],
            [names, *zip(*cells, strict=True)],
        )
    elif len(measures) > max(_MOST_COLUMNS, len(loads)):
        header, columns = ["measure", *(f"load {load}" for load in labels)], [names, *grid]
    else:
        header, columns = ["load", *names], [labels, *zip(*grid, strict=True)]
    return Table(title, header, list(zip(*columns, strict=True)), notes)
