"""Several systems on one command line: MODEL, with --vary and --versus."""

import argparse
from typing import TYPE_CHECKING, Any

from psa_dist.cli.model_options import announced, spec_from, spec_of
from psa_dist.cli.parser import Parser, numbers
from psa_dist.errors import InputError
from psa_dist.models.registry import from_dict, model_class
from psa_dist.reading.model_file import kind_named
from psa_dist.reading.values import field_name, word_or_number

if TYPE_CHECKING:
    from psa_dist.models.base import Model

_MOST_VALUES = 1000


def add_systems(parser: Parser) -> None:
    add = parser.add_argument_group("several systems").add_argument
    add("--vary", nargs="+", metavar=("FIELD", "X"), help="such as queues 2 5, or queues 10:30:10")
    add(
        "--versus",
        nargs="+",
        action="extend",
        default=[],
        metavar="MODEL",
        help="further model files, or kinds, which take their fields from the first MODEL",
    )


def systems_from(arguments: argparse.Namespace) -> "dict[str, Model]":
    first = spec_from(arguments)
    specs = {arguments.model: first}
    for name in arguments.versus:
        inherited = {key: first[key] for key in first.keys() & _fields(spec_of(name))}
        specs[name] = (inherited if kind_named(name) else {}) | spec_of(name)
    if arguments.vary is not None:
        specs = _varied(specs, *arguments.vary)
    return {label: announced(from_dict(spec)) for label, spec in specs.items()}


def _fields(spec: dict[str, Any]) -> set[str]:
    return set(model_class(spec["kind"]).model_fields)


def _varied(specs: dict[str, dict[str, Any]], key: str, *words: str) -> dict[str, dict[str, Any]]:
    field = field_name(key)
    try:
        values = [
            x for w in words for x in (numbers(w) if ":" in w else [word_or_number(field, w)])
        ]
    except argparse.ArgumentTypeError as error:
        raise InputError(f"--vary: {error}") from None
    if not 0 < len(values) <= _MOST_VALUES:
        raise InputError(
            f"--vary {key} has {len(values)} values: give from 1 to {_MOST_VALUES}, as in "
            "--vary queues 2 5 10"
        )
    varied = {}
    for place, (name, spec) in enumerate(specs.items()):
        if place > 0 and field not in _fields(spec):
            varied[name] = spec
            continue
        prefix = f"{name}, " if len(specs) > 1 else ""
        varied |= {f"{prefix}{field} = {value}": spec | {field: value} for value in values}
    return varied
