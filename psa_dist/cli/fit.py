"""psa-dist fit"""

import argparse
import json
import warnings
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

from psa_dist.cli import options
from psa_dist.cli.output import write
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import DONE, MISSED, tell
from psa_dist.cli.wording import respelled
from psa_dist.errors import FitWarning, InputError
from psa_dist.text.table import printable

if TYPE_CHECKING:
    from psa_dist.analysis.fitting.traffic import FittedTraffic
    from psa_dist.models.base import Model

_KINDS = ("load-balancer", "shortest-queue", "common-queue")
_OF_THE_LOG = {
    "time": ("HEADER[:UNIT]", "the column of the requests' times: ISO times, or numbers"),
    "duration": ("HEADER[:UNIT]", "the column of their service times, if there is one"),
    "duration_unit": ("UNIT", "of the durations, such as ms"),
    "date": ("HEADER", "the column of the dates, if they stand apart from the times"),
    "time_format": ("FORMAT", "of times that are not ISO, such as '%%d/%%b/%%Y:%%H:%%M:%%S %%z'"),
    "stamp": ("start|end", "which moment of a request its time is (default: start)"),
    "start": ("TIME", "leave out the requests before this time"),
    "end": ("TIME", "leave out the requests from this time on"),
    "gap": ("TIME|none", "a longer silence is a gap in the log (default: found from the log)"),
    "sheet": ("NAME", "of an xlsx workbook"),
    "encoding": ("NAME", "of a CSV file (default: utf-8)"),
    "decimal": ("point|comma", "the decimal mark"),
}


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "log", metavar="LOG", help="a CSV or xlsx file, with a row for each request"
    )
    add = parser.add_argument_group("the log").add_argument
    for name, (metavar, about) in _OF_THE_LOG.items():
        add(f"--{name.replace('_', '-')}", metavar=metavar, help=about)
    add = parser.add_argument_group("the result").add_argument
    add("--output", "-o", metavar="FILE", help="the model file to write (default: print it)")
    add("--kind", choices=_KINDS, default=_KINDS[0], help=f"of that model (default: {_KINDS[0]})")
    add("--time-unit", default="s", metavar="UNIT", help="of that model (default: s)")
    add("--plot", metavar="FILE", help="draw the log beside the model, as in fit.png")
    add(
        "--replay",
        metavar="N|FILE",
        help="send the log through so many servers, or those of a model file, beside the fit",
    )
    options.add_measures(parser, "the measures of a replay, such as sojourn_quantile:0.99")
    options.add_format(parser)
    options.add_solver(parser, store=False)


def run(arguments: argparse.Namespace) -> int:
    from psa_dist.analysis.fitting.traffic import fit

    servers = _to_replay(arguments)
    for name in ("output", "plot"):
        _check_place(name, getattr(arguments, name), arguments.log)
    if arguments.plot:
        from psa_dist.results.plotting.plots import need_matplotlib

        need_matplotlib()
    given = {name: getattr(arguments, name) for name in (*_OF_THE_LOG, "seed", "max_memory")}
    given = {name: value for name, value in given.items() if value is not None}
    with options.running(arguments) as keywords, warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        progress = keywords["progress"]
        traffic = fit(arguments.log, time_unit=arguments.time_unit, progress=progress, **given)
        text = _model_file(traffic, servers.kind if servers else arguments.kind)
        if arguments.output:
            Path(arguments.output).expanduser().write_text(text, encoding="utf-8")
        replay = traffic.replay(servers, arguments.measure, **keywords) if servers else None
    whole = traffic.to_dict() | ({"replay": replay.to_dict()} if replay else {})
    rows: Any = whole["replay"]["results"] if replay else whole["comparison"]
    if arguments.format != "table" or arguments.output or replay:
        write(arguments.format, lambda: traffic._table(with_warnings=False), whole, rows)
    else:
        print(text, end="")
    if replay and arguments.format == "table":
        print()
        write("table", replay._table, {}, [])
    if arguments.plot:
        traffic.plot().savefig(Path(arguments.plot).expanduser(), dpi=150)
    notes = [*whole["notes"], *(replay.notes if replay else ())]  # CSV has no place for them
    for text in [*notes * (arguments.format == "csv"), *traffic.warnings]:
        tell(text)
    if replay and not (replay.solution and replay.solution.converged):
        tell(replay.solution.reason if replay.solution else replay.notes[-1])
        return MISSED
    return DONE


def _to_replay(arguments: argparse.Namespace) -> "Model | None":
    from psa_dist.models.model_file import read_model
    from psa_dist.models.registry import from_dict

    if arguments.replay is None:
        unused = options.solver_from(arguments).keys() - {"seed", "max_memory"}
        others = ("measure", "scheduler", "scheduler_file", "cluster")
        if unused := unused | {name for name in others if getattr(arguments, name)}:
            option = min(unused).replace("_", "-")
            raise InputError(f"--{option} is for a replay: give --replay too, or leave it out")
        return None
    if arguments.replay.isdecimal():
        return from_dict({"kind": arguments.kind, "queues": int(arguments.replay)})
    return read_model(arguments.replay)


def _check_place(name: str, path: str | None, log: str) -> None:
    """Before a long log is read."""
    if path is None:
        return
    place = Path(path).expanduser().resolve()
    if place == Path(log).expanduser().resolve():
        raise InputError(f"{name} = {path!r} is the log itself: give another file")
    if place.is_dir() or not place.parent.is_dir():
        raise InputError(
            f"{name} = {path!r} cannot be written: give a file in a folder that exists"
        )
    if name == "plot" and place.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"plot = {path!r} has no known format: end it in .png, .svg or .pdf")


def _model_file(traffic: "FittedTraffic", kind: str) -> str:
    """TOML, with the report as comments. The number of servers is left to the next command."""
    table, unit = traffic._table(), traffic.fields["time_unit"]
    usage = f"Solve or size it with --arrival-rate {traffic.arrival_rate:.5g}/{unit}."
    comments = (respelled(printable(line)) for line in (table.title, *table.notes, usage))
    lines = [fill(line, 100, initial_indent="# ", subsequent_indent="#   ") for line in comments]
    fields: dict[str, Any] = {"kind": kind, **traffic.fields}
    for name, value in fields.items():
        line = f"{name} = {json.dumps(value)}"
        lines.append(fill(line, 100, subsequent_indent="  ", break_on_hyphens=False))
    return "\n".join(lines) + "\n"
