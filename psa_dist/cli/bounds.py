"""psa-dist bounds"""

import argparse
import time
import warnings

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, model_from
from psa_dist.cli.output import write
from psa_dist.cli.parser import Parser, number
from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.errors import ConvergenceWarning


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    options.add_loads(parser)
    options.add_format(parser)
    add = parser.add_argument_group("width and resources").add_argument
    add("--rtol", type=number, metavar="X", help="the relative width to aim at (default: 1e-4)")
    add("--atol", type=number, metavar="X", help="a width that always suffices (default: 1e-12)")
    add("--workers", type=number, metavar="N", help="threads, of which it uses at most two")
    add("--max-memory", metavar="SIZE", help="such as 8GB")
    add("--max-time", metavar="TIME", help="such as 5min; then it prints wider bounds")


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    from psa_dist.analysis.bounds import bounds, shortest_queues, table_of
    from psa_dist.cli.progress import progress_bar
    from psa_dist.methods.question import checked_loads
    from psa_dist.runtime.progress import watcher_of
    from psa_dist.text.checks import duration
    from psa_dist.text.digits import load_text
    from psa_dist.text.results import unit_notes

    model, keywords = model_from(arguments), options.solver_from(arguments)
    shortest_queues(model)  # the refusal of a model comes before that of its load
    loads = checked_loads(model._parts(), **options.loads_from(arguments))
    seconds, found = duration("max_time", keywords.get("max_time")), {}
    with progress_bar() as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # Light loads go first, and leave what they do not need of their share to the heavy ones.
        for done, load in enumerate(sorted(loads)):
            watcher_of(progress).working(f"bounds at load {load_text(load)}", None)
            if seconds is not None:
                left = max(started + seconds - time.monotonic(), 0.0)
                keywords["max_time"] = left / (len(loads) - done)
            found[load] = bounds(model, load, **keywords)
    each = [found[load] for load in loads]
    rows = [row for one in each for row in one.to_dict()["results"]]
    for note in unit_notes(model) if arguments.format == "csv" else ():
        tell(note)
    write(arguments.format, lambda: table_of(each), each[0].to_dict() | {"results": rows}, rows)
    for reason in filter(None, (one.reason for one in each)):
        tell(reason)
    return DONE if all(one.converged for one in each) else MISSED
