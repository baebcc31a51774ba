"""psa-dist show"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.model_options import announced
from psa_dist.cli.output import write_solution
from psa_dist.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    parser.add_argument("store", metavar="STORE", help="the --store of a finished solve or study")
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_verbose(parser)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist import api
    from psa_dist.results.solution import Solution

    stored = api.open(arguments.store)
    if not isinstance(stored, Solution):
        from psa_dist.cli.study_output import selected, write_study

        part = selected(stored, arguments.measure, **options.loads_from(arguments))
        return write_study(part, arguments.format)
    announced(stored.model)
    solution = stored._select(measures=arguments.measure, **options.loads_from(arguments))
    return write_solution(solution, arguments)
