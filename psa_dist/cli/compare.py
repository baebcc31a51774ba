"""psa-dist compare"""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model
from psa_dist.cli.output import status_of, write
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import tell
from psa_dist.cli.systems import add_systems, systems_from
from psa_dist.text.digits import digits_for, load_text
from psa_dist.text.results import MISSED_NOTE, simulated_note, unit_notes
from psa_dist.text.table import Table

if TYPE_CHECKING:
    from psa_dist.analysis.overloads import Compared


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    add_systems(parser)
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_solver(parser, store=False)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.comparison import solve_each

    models, loads = systems_from(arguments), options.loads_from(arguments)
    with options.running(arguments) as keywords:
        solutions = solve_each(models, measures=arguments.measure, **loads, **keywords)
    first = next(iter(solutions.values()))
    headline = [name for name in first._parts.measures.headline if name in first.measures]
    names = first.measures if arguments.measure else headline
    by_rate = loads["arrival_rates"] is not None
    columns = [f"{'rate' if by_rate else 'load'} {load_text(x)}" for x in solutions.axis(by_rate)]
    for refusal in solutions.refusals:
        tell(refusal)
    systems: list[dict[str, Any]] = [{"label": k, **s.to_dict()} for k, s in solutions.items()]
    rows = [{"model": each["label"], **row} for each in systems for row in each["results"]]
    write(arguments.format, lambda: _table(solutions, names, columns), {"models": systems}, rows)
    for note in unit_notes(first.model) if arguments.format == "csv" else ():
        tell(note)
    return status_of(*solutions.values())


def _table(solutions: "Compared", names: Sequence[str], columns: list[str]) -> Table:
    def cell(name: str, label: str, load: float) -> str:
        if load not in solutions.asked[label].stable:
            return "unstable"
        return solutions[label]._cell(load, name, digits_for(solutions[label].rtol))

    rows = [
        [name, label, *(cell(name, label, load) for load in asked.loads)]
        for name in names
        for label, asked in solutions.asked.items()
    ]
    notes = [] if all(solution.converged for solution in solutions.values()) else [MISSED_NOTE]
    notes += unit_notes(next(iter(solutions.values())).model)
    return Table("", ["measure", "model", *columns], rows, [*notes, *simulated_note(rows)])
