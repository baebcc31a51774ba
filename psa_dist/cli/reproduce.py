"""psa-dist reproduce"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.output import write
from psa_dist.cli.parser import Parser, number
from psa_dist.cli.process import DONE, FAILED, MISSED
from psa_dist.cli.progress import progress_bar

_PAPERS = "blanc-1987-numerical-method, blanc-1987-waiting-times, blanc-1990 or blanc-1992"


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("paper", nargs="?", metavar="PAPER", help=f"{_PAPERS} (default: all, in about a minute)")
    add("table", nargs="?", metavar="TABLE", help="as the paper numbers it, such as 2 or IV")
    options.add_method(add, "series")
    add("--workers", type=number, metavar="N", help="threads")
    add("--max-memory", metavar="SIZE", help="such as 8GB")
    options.add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis import published

    figures = published.figures(arguments.paper, arguments.table)
    with progress_bar() as progress:
        results = published.recompute(figures, progress=progress, **options.solver_from(arguments))
    rows = [found.to_dict() for found in results]
    write(arguments.format, lambda: published.table_of(results), {"results": rows}, rows)
    verdicts = {found.verdict for found in results}
    return FAILED if "differs" in verdicts else MISSED if "undecided" in verdicts else DONE
