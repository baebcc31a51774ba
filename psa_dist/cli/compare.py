"""psa-dist compare"""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model
from psa_dist.cli.output import write
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.cli.systems import add_systems, systems_from
from psa_dist.methods.names import SIMULATION
from psa_dist.text.digits import load_text
from psa_dist.text.results import MISSED_NOTE, describe, simulated_note, unit_notes
from psa_dist.text.table import Table

if TYPE_CHECKING:
    from psa_dist.analysis.comparison import Comparison
    from psa_dist.cli.study_output import Points

_MOST_REASONS = 10


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    add_systems(parser)
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.comparison import Comparison
    from psa_dist.analysis.studies.running import StudyRunner
    from psa_dist.cli.study_output import Points

    runner = StudyRunner("compare", options.solver_from(arguments))
    models, loads = systems_from(arguments), options.loads_from(arguments)
    comparison = Comparison(models, measures=arguments.measure, **loads)
    with options.running(arguments) as keywords:
        found = comparison.run(runner, client=keywords["client"], progress=keywords["progress"])
    for refusal in comparison.refusals:
        tell(refusal)
    first, points, misses = next(iter(models.values())), Points(found), comparison.misses(found)
    headline = [name for name in first._catalogue().headline if name in comparison.measures]
    names = comparison.measures if arguments.measure else headline
    notes = [MISSED_NOTE] * bool(misses) + unit_notes(first)
    systems = [] if arguments.format == "table" else _systems(comparison, points)
    rows = [{"model": each["label"], **row} for each in systems for row in each["results"]]
    write(
        arguments.format,
        lambda: _table(comparison, points, names, notes, loads["arrival_rates"] or []),
        {"models": systems},
        rows,
    )
    for note in unit_notes(first) if arguments.format == "csv" else ():
        tell(note)
    for label, reason in list(misses.items())[:_MOST_REASONS]:
        tell(f"{describe(models[label])}: {reason}" if len(models) > 1 else reason)
    if len(misses) > _MOST_REASONS:
        tell(f"{len(misses) - _MOST_REASONS:,} more models have results that miss the tolerance")
    return MISSED if misses else DONE


def _systems(comparison: "Comparison", points: "Points") -> list[dict[str, Any]]:
    """Each model that has a stable load, as `solve` prints it."""
    from psa_dist.results.values import RunInfo

    systems, named = [], comparison.labels.fields(comparison.measures)
    for row, (label, (model, loads, stable, _)) in enumerate(comparison.asked.items()):
        places = {load: row * len(loads) + k for k, load in enumerate(loads)}
        results = [{"load": x, **result} for x in stable for result in points.results(places[x])]
        for result in results:
            result |= named[result["measure"]]
            if result.pop("method") == SIMULATION:
                result["simulated"] = True
        run = comparison.runs.get(label) or RunInfo().to_dict() | {"method": None}
        about = {"label": label, "model": model.to_dict(), "run": run} | model._unit_field()
        systems += [about | {"results": results}] * bool(stable)
    return systems


def _table(
    comparison: "Comparison",
    points: "Points",
    names: Sequence[str],
    notes: list[str],
    typed: Sequence[Any],
) -> Table:
    axis = points.dataset[comparison.traffic].to_numpy().tolist()
    shown = typed if len(typed) == len(axis) else axis  # a repeated rate has one column
    heads = [each if isinstance(each, str) else load_text(each) for each in shown]
    columns = [f"{comparison.traffic.rpartition('_')[2]} {head}" for head in heads]
    rows = [
        [
            comparison.labels[name],
            label,
            *(points.cell(row * len(axis) + k, name) for k in range(len(axis))),
        ]
        for name in names
        for row, label in enumerate(comparison.asked)
    ]
    return Table("", ["measure", "model", *columns], rows, [*notes, *simulated_note(rows)])
