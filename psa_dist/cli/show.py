"""psa-dist show"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.model_options import announced
from psa_dist.cli.output import write_solution
from psa_dist.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    parser.add_argument("store", metavar="STORE", help="the --store of a finished solve")
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_verbose(parser)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist import api

    stored = api.open(arguments.store)
    announced(stored.model)
    solution = stored._select(measures=arguments.measure, **options.loads_from(arguments))
    return write_solution(solution, arguments)
