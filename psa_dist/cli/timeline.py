"""psa-dist timeline"""

import argparse

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, announced, spec_from
from psa_dist.cli.parser import Parser, joined, number, numbers, quantities
from psa_dist.cli.plot import checked_output
from psa_dist.cli.process import tell
from psa_dist.cli.study import add_table

_PASSED_ON = ("sheet", "encoding", "decimal", "max_queues")


def add_arguments(parser: Parser) -> None:
    parser.conflict_handler = "resolve"  # some options of other commands mean more here
    add_model(parser, is_varied=True)
    kinds = {spec["kind"] for spec in parser.get_default("specs").values()}
    add_table(parser)
    add = parser.add_argument_group("the intervals").add_argument
    several = {"nargs": "+", "action": "extend"}
    about = "the length of each interval, such as 30min"
    add("--interval", metavar="TIME", help=about)
    # Where each queue has its own arrivals, --arrival-rates is a field that gives their mix.
    plural = ["--arrival-rates"] * (kinds <= {"common-queue", "shortest-queue", "load-balancer"})
    about = "the total arrival rate in each interval, such as 2.5 or 27/h"
    add("--arrival-rate", *plural, **several, type=quantities, metavar="R", help=about)
    add("--load", **several, type=numbers, metavar="X", help="or the load in each; it may exceed 1")
    about = "empty (default), steady for the first interval's steady state, or periodic"
    add("--start", default="empty", metavar="empty|steady|periodic", help=about)
    parser.set_defaults(servers=None)
    if kinds <= {"common-queue"}:
        about = "of a common queue, in each interval"
        add("--servers", **several, type=numbers, metavar="N", help=about)
    add = parser.add_argument_group("staffing a common queue").add_argument
    about = "find servers that meet a target such as 'service_level:20s >= 80%%' in every interval"
    add("--target", action="append", help=f"{about}; repeat it for several")
    add("--max-queues", type=number, metavar="N", help="the most servers to try")
    options.add_measures(parser)
    options.add_format(parser)
    about = "also draw the timeline, beside the steady state, into a PNG, SVG or PDF file"
    parser.add_argument("--plot", metavar="FILE", help=about)
    options.add_solver(parser, series=False)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.timelines.timeline import Timeline
    from psa_dist.cli.study_output import write_study
    from psa_dist.results.plotting import plots

    if arguments.plot is not None:
        output = checked_output(arguments.plot, "--plot")
        plots.need_matplotlib()
    given = {name: getattr(arguments, name) for name in _PASSED_ON} | {"columns": arguments.column}
    timeline = Timeline(
        spec_from(arguments),
        interval=arguments.interval,
        servers=joined(arguments.servers),
        start=arguments.start,
        table=arguments.table,
        targets=arguments.target,
        measures=arguments.measure,
        steady=arguments.plot is not None or arguments.store is not None,  # for a later plot
        options=given | options.solver_from(arguments),
        **options.loads_from(arguments),
    )
    announced(timeline.schedule.models[0])
    with options.running(arguments) as keywords:
        found = timeline.run(client=keywords["client"], progress=keywords["progress"])
    if arguments.plot is not None:
        from matplotlib.figure import Figure

        figure = Figure(**plots.FIGURE)  # without pyplot, so that it needs no display
        plots.plot(found, ax=figure.add_subplot())
        figure.savefig(output, dpi=150)
        tell(f"wrote {output}")
    return write_study(found, arguments.format, arguments.measure)
