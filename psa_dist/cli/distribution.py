"""psa-dist distribution"""

import argparse
from math import fsum

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, model_from
from psa_dist.cli.output import write
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.text.digits import beside, digits_for
from psa_dist.text.results import MISSED_NOTE, describe, simulated_note
from psa_dist.text.table import Table


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    add = parser.add_argument
    add("--load", metavar="X", help="such as 0.7 or 85%%")
    add("--arrival-rate", metavar="R", help="the total arrival rate, instead of the load")
    add("--down-to", default=1e-4, metavar="P", help="the least probability shown (default: 1e-4)")
    add("--of", default="states", metavar="states|customers", help="each queue, or their total")
    options.add_format(parser)
    options.add_solver(parser, store=False)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.distribution import rows_of
    from psa_dist.results.values import json_row

    model = model_from(arguments)
    asked = (arguments.load, arguments.arrival_rate, arguments.down_to, arguments.of)
    with options.running(arguments) as keywords:
        columns, found, simulated, doubt = rows_of(model, *asked, keywords)
    header = [*columns, "probability", "error", "converged"]
    rows = [
        json_row(dict(zip(header, (*k, *each), strict=True)))
        | ({"simulated": True} if k in simulated else {})
        for k, each in found.items()
    ]

    def table() -> Table:
        most, share = digits_for(arguments.rtol or 1e-4), fsum(e.value for e in found.values())
        cells = [[*map(str, k), *beside(*e, most, k in simulated)] for k, e in found.items()]
        notes = [MISSED_NOTE] * (not all(each.converged for each in found.values()))
        notes += simulated_note(cells)
        notes.append(f"These {len(found):,} rows hold {share:.2%} of the probability.")
        return Table(describe(model), header[:-1], cells, notes)

    write(arguments.format, table, {"model": model.to_dict(), "results": rows}, rows)
    if doubt is not None:
        tell(doubt)
    return DONE if doubt is None else MISSED
