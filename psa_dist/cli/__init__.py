"""The `psa-dist` command.

Each command is a module here with `add_arguments(parser)` and `run(arguments) -> exit status`.
They import the solver inside `run`, so that `--help` and a typing error are answered at once.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from textwrap import fill

from psa_dist.cli.field_help import CONVENTIONS
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import guarded
from psa_dist.cli.startup import as_process
from psa_dist.cli.wording import speak_of
from psa_dist.errors import InputError, suggest
from psa_dist.version import __version__

COMMANDS = {
    "solve": "solve a model at some loads",
    "plan": "print what a solve would cost, and run nothing",
    "show": "print the best results in a store, at any load",
    "distribution": "print the probability of each state, down to a given one",
    "verify": "print the power series beside a direct solve",
    "bounds": "prove bounds on the means of identical shortest queues",
    "size": "find the highest load, or the fewest servers, that meets a target",
    "compare": "solve several systems at the same loads",
    "study": "solve or size each point of a grid, or each row of a CSV or xlsx table",
    "fit": "fit bursts and service times to a log of requests, and write a model file",
    "timeline": "follow a day whose load changes, or find its staffing",
    "plot": "draw a measure against the load, a tail, or the convergence",
    "asymptotics": "print a measure's series in light traffic, or the limits in heavy traffic",
    "reproduce": "recompute the figures in the papers' tables",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        return as_process(words, lambda: guarded(lambda: _run(words)))
    return guarded(lambda: _run(words))


def _run(words: list[str]) -> int:
    speak_of(())
    if not words:
        raise InputError(f"the command is missing: choose from {', '.join(COMMANDS)}, or --help")
    name, rest = words[0].lower(), words[1:]
    if name in ("-h", "--help", "help", "--version"):
        print(f"psa-dist {__version__}" if name == "--version" else _overview())
        return 0
    if name not in COMMANDS:
        raise InputError(f"command {name!r:.60} is not known: {suggest(name, COMMANDS)}")
    command = import_module(f"psa_dist.cli.{name}")
    parser = Parser(name, COMMANDS[name], rest)
    command.add_arguments(parser)
    status: int = command.run(parser.parse())
    return status


def _overview() -> str:
    width = max(map(len, COMMANDS))
    commands = "\n".join(f"  {name:{width}}  {summary}" for name, summary in COMMANDS.items())
    return (
        "usage: psa-dist COMMAND ...\n\n"
        "Computes waiting times and queue lengths of coupled queues, with error estimates.\n"
        f"{fill(CONVENTIONS, 88)}\n\n"
        f"commands:\n{commands}\n\n"
        "example:\n  psa-dist solve shortest-queue --queues 10 --load 0.7 0.9\n\n"
        "`psa-dist COMMAND --help` lists a command's options, and --version gives the version."
    )
