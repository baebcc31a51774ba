"""psa-dist solve"""

import argparse
import time
from typing import TYPE_CHECKING

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, model_from
from psa_dist.cli.output import write_solution
from psa_dist.cli.parser import Parser

if TYPE_CHECKING:
    from psa_dist.models.base import Model

_UNCOUNTED_SECONDS = 0.6
_SECONDS_PER_LOAD, _MOST_PER_LOAD, _PRINTING_SHARE = 2e-5, 2e-3, 0.1  # the last of the solve's time


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_verbose(parser)
    options.add_solver(parser)


def checked(arguments: argparse.Namespace) -> "tuple[Model, tuple[float, ...]]":
    """The model and its loads. A typing error should show before any job is submitted."""
    from psa_dist.methods.question import checked_loads, checked_measures

    model = model_from(arguments)
    parts = model._parts()
    checked_measures(parts.measures, arguments.measure)
    return model, checked_loads(parts, **options.loads_from(arguments))


def _time_to_solve(max_time: str, started: float, loads: int) -> float:
    """What is left once a slow start and the printing of many results have had their share."""
    from psa_dist.text.checks import duration

    seconds = duration("max_time", max_time) or 0.0
    printing = loads * _SECONDS_PER_LOAD + min(_PRINTING_SHARE * seconds, loads * _MOST_PER_LOAD)
    return max(seconds - max(time.monotonic() - started + printing - _UNCOUNTED_SECONDS, 0), 0)


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    from psa_dist.api import solve

    model, loads = checked(arguments)
    with options.running(arguments) as keywords:
        if arguments.max_time is not None:
            keywords["max_time"] = _time_to_solve(arguments.max_time, started, len(loads))
        solution = solve(model, loads, measures=arguments.measure, **keywords)
    return write_solution(solution, arguments)
