"""psa-dist verify"""

import argparse

from psa_dist.cli import options, solve
from psa_dist.cli.output import status_of, write
from psa_dist.cli.parser import Parser, number
from psa_dist.cli.process import DONE, FAILED, MISSED, tell

_UNDECIDED = {
    "direct": "the direct solve misses the tolerance: raise --max-states, or loosen the tolerance",
    "simulation": "the simulation misses the tolerance: give --max-time, or loosen the tolerance",
}


def add_arguments(parser: Parser) -> None:
    solve.add_arguments(parser)
    parser.add_argument("--max-states", type=number, metavar="N", help="of the direct solve")


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.verification import verify

    model, loads = solve.checked(arguments)
    with options.running(arguments) as keywords:
        found = verify(
            model, loads, measures=arguments.measure, max_states=arguments.max_states, **keywords
        )
    whole = found.to_dict()
    write(arguments.format, found._table, whole, whole["results"])
    if found.verdict == "disagree":
        tell("the two methods disagree: trust neither, and please report this command")
        return FAILED
    if status_of(found.solution) == DONE and found.verdict == "undecided":
        tell(_UNDECIDED[found.second])
    return DONE if found.verdict == "agree" else MISSED
