"""psa-dist solve"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, model_from
from psa_dist.cli.output import write_solution
from psa_dist.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.api import solve
    from psa_dist.driver.request import checked_loads, checked_measures

    # A typing error should show before any job is submitted.
    model = model_from(arguments)
    loads = checked_loads(model, **options.loads_from(arguments))
    checked_measures(model, arguments.measure)
    with options.running(arguments) as keywords:
        solution = solve(model, loads, measures=arguments.measure, **keywords)
    return write_solution(solution, arguments.format, headline_only=arguments.measure is None)
