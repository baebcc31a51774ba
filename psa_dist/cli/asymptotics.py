"""psa-dist asymptotics"""

import argparse
import time
import warnings
from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING

from psa_dist.cli import options
from psa_dist.cli.model_options import add_model, model_from
from psa_dist.cli.output import Record, write
from psa_dist.cli.parser import Parser, number
from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.text.digits import marked, rounded_up, supported
from psa_dist.text.results import describe, unit_notes
from psa_dist.text.table import Table

if TYPE_CHECKING:
    from psa_dist.models.base import Model

_UNASKED_SECONDS = 5.0  # for one fit of a measure's terms. A command may need a dozen of them


def add_arguments(parser: Parser) -> None:
    add_model(parser)
    options.add_measures(
        parser,
        "the measures to expand in powers of the load. With a load, those of a load balancer to "
        "set beside their limits for many hosts",
    )
    parser.add_argument("--terms", type=number, metavar="N", help="of each series (default: 5)")
    parser.add_argument(
        "--heavy",
        action="store_true",
        help="the limits of identical shortest queues at load 1 instead. The options for accuracy "
        "and resources, but for --max-time, apply only here, with --atol 1e-6 by default",
    )
    options.add_loads(parser)
    options.add_format(parser)
    options.add_solver(parser, store=False)


def run(arguments: argparse.Namespace) -> int:
    if arguments.load or arguments.arrival_rate:
        from psa_dist.cli import many_hosts

        arguments.heavy = arguments.heavy or None
        _refuse(arguments, ("terms", "heavy"), "a load asks for the limit of many hosts")
        return many_hosts.run(model_from(arguments), arguments)
    return (_heavy if arguments.heavy else _light)(model_from(arguments), arguments)


def _refuse(arguments: argparse.Namespace, names: Sequence[str], remedy: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply here: {remedy}")


def _write(model: "Model", form: str, table: Table, rows: Sequence[Record]) -> None:
    from psa_dist.results.values import json_row

    rows = [json_row(row) for row in rows]
    write(form, lambda: table, {"model": model.to_dict(), "results": rows}, rows)


def _light(model: "Model", arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.asymptotics import light_terms
    from psa_dist.measures.labels import Labels
    from psa_dist.text.checks import duration

    solver = [*options.solver_from(arguments), "scheduler", "scheduler_file", "cluster"]
    _refuse(arguments, [k for k in solver if k != "max_time"], "leave it out, or add --heavy")
    count = 5 if arguments.terms is None else arguments.terms
    seconds = duration("max_time", arguments.max_time)
    limits = (inf, _UNASKED_SECONDS) if seconds is None else (time.monotonic() + seconds, inf)
    names = arguments.measure or model._catalogue().headline
    proper = model._parts().measures.proper
    series = {proper(name): light_terms(model, name, count, *limits) for name in names}
    labels = Labels(model._clock(), names)
    named = labels.fields(series)
    terms = [(name, term) for name, found in series.items() for term in found]
    table = Table(
        f"Light traffic of {describe(model)}: the sum of coefficient * load^power",
        ("measure", "power", "coefficient", "error"),
        [
            (
                labels[name],
                f"{power:g}",
                supported(value, error) if value else "0",
                rounded_up(error),
            )
            for name, (power, value, error) in terms
        ],
        [f"{labels[name]} is 0 at light loads." for name, found in series.items() if not found]
        + unit_notes(model),
    )
    rows = [{"measure": name, **term._asdict(), **named[name]} for name, term in terms]
    _write(model, arguments.format, table, rows)
    return DONE


def _heavy(model: "Model", arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.asymptotics import heavy_traffic

    _refuse(arguments, ("measure", "terms"), "leave it out, or leave out --heavy")
    with options.running(arguments) as keywords, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ConvergenceWarning)
        limits = heavy_traffic(model, **keywords)
    table = Table(
        f"Heavy traffic of {describe(model)}: limits as e = 1 - load goes to 0",
        ("limit", "value", "error"),
        [(name, marked(*found), rounded_up(found.error)) for name, found in limits.items()],
        ["Time is counted so that the total service rate is 1."],
    )
    _write(model, arguments.format, table, [{"limit": n, **e._asdict()} for n, e in limits.items()])
    for warning in raised:
        tell(warning.message)
    return DONE if all(found.converged for found in limits.values()) else MISSED
