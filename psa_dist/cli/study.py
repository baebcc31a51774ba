"""psa-dist study"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, spec_from
from psa_dist.cli.parser import Parser, number
from psa_dist.cli.process import tell
from psa_dist.cli.systems import add_vary, varied_from

_PASSED_ON = ("interval", "sheet", "encoding", "decimal", "max_queues", "add")
_MOST_NOTES = 5


def add_arguments(parser: Parser) -> None:
    add_model(parser, is_varied=True)
    add_vary(parser.add_argument_group("a grid").add_argument)
    add_table(parser)
    options.add_loads(parser)
    add = parser.add_argument_group("sizing, as `psa-dist size` does it").add_argument
    about = "size each point for a target such as 'mean_wait <= 30s'; repeat it for several"
    add("--target", action="append", help=about)
    add("--add", metavar="RATE", help="keep the model's servers, and add the fewest of this rate")
    add("--max-queues", type=number, metavar="N", help="the most servers to try")
    options.add_measures(parser)
    options.add_format(parser)
    options.add_solver(parser)


def add_table(parser: Parser) -> None:
    add = parser.add_argument_group("a table").add_argument
    add("--table", metavar="FILE", help="a CSV or xlsx file, with a point in each row")
    add(
        "--column",
        action="append",
        metavar="FIELD=HEADER[:UNIT]",
        help="such as service_time=AHT:s, for a field of the model, or for load, arrival_rate or "
        "arrivals; repeat it for several. A column that is named as a field maps itself",
    )
    add("--interval", metavar="TIME", help="in which a row's arrivals are counted, such as 30min")
    add("--sheet", metavar="NAME", help="of a workbook, if several have the columns")
    add("--decimal", metavar="point|comma", help="the decimal mark, if the cells leave it open")
    add("--encoding", metavar="NAME", help="of a CSV file, such as cp1252 (default: utf-8)")


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.studies.study import CheckedStudy
    from psa_dist.cli.study_output import write_study

    spec, loads = spec_from(arguments), options.loads_from(arguments)
    given = {name: getattr(arguments, name) for name in _PASSED_ON} | {"columns": arguments.column}
    study = CheckedStudy(
        spec,
        vary=varied_from(arguments, spec["kind"]),
        table=arguments.table,
        targets=arguments.target,
        measures=arguments.measure,
        options=given | options.solver_from(arguments),
        **loads,
    )
    notes = dict.fromkeys(note for model in study.examples for note in model.notes)
    for note in study.unused_fields() + list(notes)[:_MOST_NOTES]:
        tell(note)
    with options.running(arguments) as keywords:
        found = study.run(client=keywords["client"], progress=keywords["progress"])
    return write_study(found, arguments.format, arguments.measure)
