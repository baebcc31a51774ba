"""Several systems on one command line: MODEL, with --vary and --versus."""

import argparse
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from psa_dist.cli.model_options import announced, changed, spec_from, spec_of
from psa_dist.cli.parser import Parser, quantities
from psa_dist.errors import InputError
from psa_dist.models.model_file import kind_named
from psa_dist.models.registry import from_dict, model_class
from psa_dist.text.names import field_name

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
    from psa_dist.models.typed import UNIT, lent

    first = spec_from(arguments)
    specs = {arguments.model: first}
    for name in arguments.versus:
        spec = spec_of(name)
        # A file takes only the unit, so that the results compare.
        offered = {k: v for k, v in first.items() if kind_named(name) or field_name(k) == UNIT}
        shared = lent(model_class(first["kind"]), offered, model_class(spec["kind"]))
        specs[name] = changed(spec, shared)
    if arguments.vary is not None:
        specs = _varied(specs, *arguments.vary)
    return {label: announced(from_dict(spec)) for label, spec in specs.items()}


def _varied(specs: dict[str, dict[str, Any]], key: str, *words: str) -> dict[str, dict[str, Any]]:
    from psa_dist.models.typed import lent

    field = field_name(key)
    try:
        values = list(islice(chain(*map(quantities, words)), _MOST_VALUES + 1))
    except argparse.ArgumentTypeError as error:
        raise InputError(f"--vary: {error}") from None
    if not 0 < len(values) <= _MOST_VALUES:
        raise InputError(
            f"--vary {key:.60} has {'too many' if values else 0} values: give from 1 to "
            f"{_MOST_VALUES}, as in --vary queues 2 5 10"
        )
    varied, first = {}, model_class(next(iter(specs.values()))["kind"])
    for place, (name, spec) in enumerate(specs.items()):
        prefix = f"{name}, " if len(specs) > 1 else ""
        for value in values:
            change = {field: value}
            change = lent(first, change, model_class(spec["kind"])) if place else change
            varied[f"{prefix}{field} = {value}" if change else name] = changed(spec, change)
    return varied
