"""psa-dist show"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.model_options import announced
from psa_dist.cli.output import write_solution
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import DONE
from psa_dist.errors import InputError


def add_arguments(parser: Parser) -> None:
    parser.add_argument("store", metavar="STORE", help="the --store of a finished solve or study")
    parser.add_argument(
        "--saved", action="store_true", help="list the work that is saved, finished or not"
    )
    options.add_loads(parser)
    options.add_measures(parser)
    options.add_format(parser)
    options.add_verbose(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.saved:
        return _list_saved(arguments)
    from psa_dist import api
    from psa_dist.results.solution import Solution

    stored = api.open(arguments.store)
    if not isinstance(stored, Solution):
        from psa_dist.cli.study_output import selected, write_study

        part = selected(stored, arguments.measure, **options.loads_from(arguments))
        return write_study(part, arguments.format, arguments.measure)
    announced(stored.model)
    solution = stored._select(measures=arguments.measure, **options.loads_from(arguments))
    return write_solution(solution, arguments)


def _list_saved(arguments: argparse.Namespace) -> int:
    from psa_dist.runtime.store.saved_work import saved_work

    if arguments.measure or any(options.loads_from(arguments).values()):
        raise InputError("--saved lists all that a store holds: leave out the loads and measures")
    if arguments.format != "table":
        raise InputError("--saved prints plain lines: leave out --format")
    for line in saved_work(arguments.store):
        print(line)
    return DONE
