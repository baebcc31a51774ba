"""The options that several commands share, and the arguments of `solve` that they stand for."""

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from psa_dist.cli.parser import Parser, joined, number, numbers, quantities
from psa_dist.methods.names import NAMES, SEED

_ACCURACY = ("method", "seed", "rtol", "atol", "order", "spread_cap", "words", "g")
_RESOURCES = ("workers", "max_memory", "max_time", "shard_states")
_STORE = ("store", "checkpoint_every", "keep_lattice")


def add_loads(parser: Parser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    about = "arriving work over capacity, such as 0.7 85%%, or a range: 0.1:0.9:0.1"
    add("--load", **several, type=numbers, metavar="X", help=about)
    about = "total arrival rates instead of loads, such as 2.5 or 27/h"
    add("--arrival-rate", **several, type=quantities, metavar="R", help=about)


class _ListMeasures(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from psa_dist.measures.wording import listing

        print(listing())
        parser.exit()


def add_measures(parser: Parser, about: str = "the measures to report, such as mean_wait") -> None:
    parser.add_argument("--measure", nargs="+", action="extend", metavar="NAME", help=about)
    about = "print the names of all measures and their meanings, and exit"
    parser.add_argument(
        "--list-measures", action=_ListMeasures, nargs=0, default=argparse.SUPPRESS, help=about
    )


def add_format(parser: Parser) -> None:
    forms = ("table", "json", "csv")
    parser.add_argument(
        "--format", type=str.lower, choices=forms, default="table", help="default: table"
    )


def add_verbose(parser: Parser) -> None:
    about = "add the method's settings, such as the order of the series, below a table"
    parser.add_argument("--verbose", "-v", action="store_true", help=about)


def add_solver(parser: Parser, store: bool = True, series: bool = True) -> None:
    """Accuracy, resources and the store. Without the `series`, its settings are left out."""
    add = parser.add_argument_group("accuracy", "What is not given is chosen.").add_argument
    add_method(add, "auto")
    add("--seed", type=number, metavar="N", help=f"of a simulation (default: {SEED})")
    add("--rtol", type=number, metavar="X", help="relative tolerance (default: 1e-4)")
    add("--atol", type=number, metavar="X", help="absolute tolerance (default: 1e-12)")
    if series:
        _add_series(add)

    add = parser.add_argument_group("resources").add_argument
    add("--workers", type=number, metavar="N", help="threads here, or the most workers to use")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    add("--scheduler-file", metavar="FILE", help="the file that a Dask scheduler wrote")
    add("--cluster", metavar="FILE", help="start Slurm or PBS workers from this cluster file")
    add("--max-memory", metavar="SIZE", help="such as 8GB")
    add("--max-time", metavar="TIME", help="such as 30min; then it prints what it has")
    if series:
        add("--shard-states", type=number, metavar="N", help="states in one shard of the lattice")

    if store:
        add = parser.add_argument_group("store").add_argument
        add("--store", metavar="PATH_OR_URL", help="a zarr store; the same command resumes from it")
    if store and series:
        add("--checkpoint-every", metavar="TIME", help="such as 10min")
        add("--keep-lattice", action="store_true", help="keep old hyperplanes in the store")


def _add_series(add: Callable[..., Any]) -> None:
    add("--order", type=number, metavar="M", help="the order of the series, which fixes the work")
    add("--spread-cap", type=_cap, metavar="T|none", help="limit on longest minus shortest queue")
    add("--words", type=number, metavar="1|2|3|4", help="float64 words per number")
    add("--g", type=number, metavar="G", help="parameter of the conformal mapping")


def add_method(add: Callable[..., Any], default: str) -> None:
    add("--method", metavar="|".join(NAMES), help=f"how to solve (default: {default})")


def _cap(text: str) -> int | float | str:
    return text.lower() if text.lower() in ("none", "auto") else number(text)


def loads_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Call it once."""
    return {"loads": joined(arguments.load), "arrival_rates": joined(arguments.arrival_rate)}


def solver_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Only what was given, so that the defaults stand in one place."""
    given = {name: getattr(arguments, name, None) for name in (*_ACCURACY, *_RESOURCES, *_STORE)}
    return {name: value for name, value in given.items() if value is not None}


@contextmanager
def running(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keywords of `solve` for `add_solver`'s options, with a client and a progress bar."""
    from psa_dist.cli.progress import progress_bar
    from psa_dist.runtime.clusters.connect import connect
    from psa_dist.text.checks import duration

    cluster = (arguments.scheduler, arguments.scheduler_file, arguments.cluster)
    keywords = solver_from(arguments)
    seconds = duration("max_time", keywords.get("max_time"))
    deadline = None if seconds is None else time.monotonic() + seconds
    with connect(*cluster, deadline) as client, progress_bar(deadline) as progress:
        if deadline is not None:  # waiting for the cluster counts too
            keywords["max_time"] = max(deadline - time.monotonic(), 0.0)
        yield keywords | {"client": client, "progress": progress}
