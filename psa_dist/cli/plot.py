"""psa-dist plot"""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, is_store
from psa_dist.cli.output import status_of
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import tell
from psa_dist.cli.systems import add_systems, systems_from
from psa_dist.errors import InputError, suggest
from psa_dist.measures.names import with_unit
from psa_dist.methods.names import SERIES
from psa_dist.text.names import field_name

if TYPE_CHECKING:
    import xarray

    from psa_dist.models.base import Model
    from psa_dist.results.solution import Solution

_FORMATS = (".png", ".svg", ".pdf")
_AGAINST = ("load", "time", "order")


def add_arguments(parser: Parser) -> None:
    add_model(parser, or_store=True)
    add_systems(parser)
    options.add_loads(parser)
    add = parser.add_argument
    add("--measure", metavar="NAME", help="default: mean_wait, or else mean_customers")
    add(
        "--against",
        type=field_name,
        metavar="load|time|order",
        help="time draws a tail such as p_wait_above:10 up to that time; order draws the error. "
        "The store of a study is drawn against any field that it varied",
    )
    about = "for a study with two dimensions (default: if there would be over ten curves)"
    add("--heat-map", action=argparse.BooleanOptionalAction, help=about)
    add("--log", action=argparse.BooleanOptionalAction, help="a logarithmic vertical axis")
    add("--output", "-o", default="plot.png", metavar="FILE", help="PNG, SVG or PDF (plot.png)")
    options.add_solver(parser, store=False)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.results.plotting import plots

    output = checked_output(arguments.output)
    plots.need_matplotlib()
    from matplotlib.figure import Figure

    study = _study(arguments) if is_store(arguments.model) else None
    solutions = {}
    if study is None:
        if (against := arguments.against or "load") not in _AGAINST:
            raise InputError(f"--against {against:.60} is not known: {suggest(against, _AGAINST)}")
        if arguments.heat_map:
            raise InputError("--heat-map needs the store of a study: run `psa-dist study` first")
        solutions = _opened(arguments) if is_store(arguments.model) else _solved(arguments)
    figure = Figure(**plots.FIGURE)  # without pyplot, so that it needs no display
    drawn = solutions if len(solutions) > 1 else list(solutions.values())
    how = {"against": arguments.against, "log": arguments.log, "heat_map": arguments.heat_map}
    plots.plot(drawn if study is None else study, arguments.measure, **how, ax=figure.add_subplot())
    figure.savefig(output, dpi=150)
    tell(f"wrote {output}")
    if study is None:
        return status_of(*solutions.values())
    from psa_dist.cli.study_output import status_of_study

    return status_of_study(study)


def checked_output(name: str, option: str = "--output") -> Path:
    path = Path(name).expanduser()
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{option} {name} is not a picture: end it in {', '.join(_FORMATS)}")
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{option} {name} cannot be written: give a file in a writable folder")
    return path


def _measures(arguments: argparse.Namespace, model: "Model", known: list[str]) -> list[str]:
    from psa_dist.results.plotting import curves, plots

    if arguments.measure is None:
        measure = plots.default_measure(known, arguments.against)
    else:
        measure = model._parts().measures.proper(arguments.measure)
    return (
        list(curves.tail_measures(measure).values()) if arguments.against == "time" else [measure]
    )


def _study(arguments: argparse.Namespace) -> "xarray.Dataset | None":
    """None if the store is that of a solve."""
    from psa_dist.cli.study_output import selected
    from psa_dist.runtime.store.dataset import holds_a_study, read_dataset

    if arguments.vary or options.solver_from(arguments):
        raise InputError("a store is drawn as it is: leave out --vary and the solver's options")
    if not any(map(holds_a_study, (arguments.model, *arguments.versus))):
        return None
    if arguments.versus:
        raise InputError("the store of a study is drawn by itself: leave out --versus")
    return selected(read_dataset(arguments.model), None, **options.loads_from(arguments))


def _opened(arguments: argparse.Namespace) -> "dict[str, Solution]":
    from psa_dist import api

    stored = {name: api.open(name) for name in (arguments.model, *arguments.versus)}
    first = stored[arguments.model]
    names = _measures(arguments, first.model, list(first.measures))
    loads = options.loads_from(arguments)
    return {name: solution._select(measures=names, **loads) for name, solution in stored.items()}


def _solved(arguments: argparse.Namespace) -> "dict[str, Solution]":
    """Whole solutions, since a picture asks them for more loads, times or orders."""
    from psa_dist.analysis.comparison import Comparison
    from psa_dist.analysis.solver import Solver
    from psa_dist.analysis.studies.cases import shared_measures
    from psa_dist.runtime.progress import watcher_of

    models = systems_from(arguments)
    first = next(iter(models.values()))
    names = _measures(arguments, first, shared_measures(models.values()))
    names = [with_unit(name, first._clock()) for name in names]
    comparison = Comparison(models, measures=names, **options.loads_from(arguments))
    with options.running(arguments) as keywords:
        if arguments.against == "order" and all(each._parts().series for each in models.values()):
            keywords = {"method": SERIES} | keywords
        solver = Solver("plot", keywords)
        watcher_of(keywords["progress"]).expect(len(models))
        solutions = {
            label: solver(model._with_stated_unit(), stable, comparison.measures)
            for label, (model, _, stable, _) in comparison.asked.items()
            if stable
        }
    for refusal in comparison.refusals:
        tell(refusal)
    return solutions
