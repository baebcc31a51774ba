"""psa-dist size"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, announced, spec_from
from psa_dist.cli.output import write
from psa_dist.cli.parser import Parser, number
from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.models.registry import from_dict, model_class


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    add = parser.add_argument
    add(
        "--target",
        required=True,
        action="append",
        help="such as 'wait_quantile:0.99 <= 2', in quotes; repeat it for several",
    )
    add("--arrival-rate", metavar="R", help="find the fewest servers for this rate, such as 27/h")
    add(
        "--add",
        metavar="RATE",
        help="with --arrival-rate: keep the model's servers, and add the fewest of this rate",
    )
    add(
        "--max-queues",
        type=number,
        metavar="N",
        help="most to try (default: 100 shortest queues, or all that a common queue can have)",
    )
    options.add_format(parser)
    options.add_solver(parser, store=False)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.sizing import size
    from psa_dist.analysis.sizing.sizes import with_some_servers
    from psa_dist.analysis.targets import Targets

    spec, rate = spec_from(arguments), arguments.arrival_rate
    if rate is not None and not arguments.add:
        spec = with_some_servers(model_class(spec["kind"]), spec)
    model = announced(from_dict(spec))
    Targets(arguments.target, model)  # a typing error should show before any job is submitted
    if rate is None and arguments.max_queues is not None:
        tell("max_queues has no effect on the highest load: leave it out, or give --arrival-rate")
        arguments.max_queues = None
    with options.running(arguments) as keywords:
        keywords |= {"max_queues": arguments.max_queues, "add": arguments.add}
        found = size(model, arguments.target, arrival_rate=rate, **keywords)
    whole = found.to_dict()
    write(arguments.format, found._table, whole, [whole])
    if found.decided and found.load is not None:
        return DONE
    if arguments.format != "table":
        tell(found.verdict)
    return MISSED
