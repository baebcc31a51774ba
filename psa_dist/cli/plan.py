"""psa-dist plan"""

import argparse

from psa_dist.cli import options, solve
from psa_dist.cli.model_options import model_from
from psa_dist.cli.output import write
from psa_dist.cli.process import DONE, tell

add_arguments = solve.add_arguments


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.api import plan
    from psa_dist.runtime.clusters.connect import connect

    model = model_from(arguments)
    if arguments.cluster is not None:
        tell("plan submits no jobs: describe the cluster with --workers and --max-memory")
    keywords = options.loads_from(arguments) | options.solver_from(arguments)
    with connect(arguments.scheduler, arguments.scheduler_file) as client:
        found = plan(model, measures=arguments.measure, client=client, **keywords)
    write(arguments.format, found._table, found.to_dict(), [found.to_dict()])
    return DONE
