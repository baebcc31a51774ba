"""psa-dist solve"""

import argparse
from typing import TYPE_CHECKING

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, model_from
from psa_dist.cli.output import write_solution
from psa_dist.cli.parser import Parser

if TYPE_CHECKING:
    from psa_dist.models.base import Model


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_solver(parser)


def checked(arguments: argparse.Namespace) -> "tuple[Model, tuple[float, ...]]":
    """The model and its loads. A typing error should show before any job is submitted."""
    from psa_dist.driver.request import checked_loads, checked_measures

    model = model_from(arguments)
    checked_measures(model._catalogue(), arguments.measure)
    return model, checked_loads(model._parts(), **options.loads_from(arguments))


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.api import solve

    model, loads = checked(arguments)
    with options.running(arguments) as keywords:
        solution = solve(model, loads, measures=arguments.measure, **keywords)
    return write_solution(solution, arguments.format, headline_only=arguments.measure is None)
