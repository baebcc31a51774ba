"""Several systems on one command line: MODEL, with --vary and --versus."""

import argparse
from collections.abc import Callable
from itertools import chain, islice, product
from math import prod
from typing import TYPE_CHECKING, Any

from psa_dist.cli.model_options import announced, changed, spec_from, spec_of
from psa_dist.cli.parser import Parser, quantities
from psa_dist.errors import InputError
from psa_dist.models.model_file import kind_named
from psa_dist.models.registry import from_dict, model_class
from psa_dist.text.names import field_name

if TYPE_CHECKING:
    from psa_dist.models.base import Model

_MOST_MODELS, _MOST_VALUES = 10_000, 1_000_000

Spec = dict[str, Any]


def add_systems(parser: Parser) -> None:
    add = parser.add_argument_group("several systems").add_argument
    add_vary(add)
    add(
        "--versus",
        nargs="+",
        action="extend",
        default=[],
        metavar="MODEL",
        help="further model files, or kinds, which take their fields from the first MODEL",
    )


def add_vary(add: Callable[..., Any]) -> None:
    about = "such as queues 2 5, or queues 10:30:10; repeat it for a grid of several fields"
    add("--vary", nargs="+", action="append", metavar=("FIELD", "X"), help=about)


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
    vary = varied_from(arguments, first["kind"])
    if (count := prod(map(len, vary.values()))) > _MOST_MODELS:
        raise InputError(
            f"--vary has too many values, for {count:,} models: give at most {_MOST_MODELS:,}, or "
            "use psa-dist study"
        )
    specs = _varied(specs, vary) if vary else specs
    return {label: announced(from_dict(spec)) for label, spec in specs.items()}


def varied_from(arguments: argparse.Namespace, kind: str) -> dict[str, list[Any]]:
    """The values of each field of --vary. A list, as for service_rates, is one word of JSON."""
    from psa_dist.models.typed import from_words, spellings

    vary: dict[str, list[Any]] = {}
    keys = spellings(model_class(kind))
    for key, *words in arguments.vary or ():
        field = field_name(key)
        if keys.get(field, field) in (keys.get(other, other) for other in vary):
            raise InputError(f"--vary has {key:.60} twice: give all its values after one --vary")
        try:
            parts = [
                [from_words(field, [word], 0)] if word.lstrip()[:1] in "[{" else quantities(word)
                for word in words
            ]
        except argparse.ArgumentTypeError as error:
            raise InputError(f"--vary: {error}") from None
        vary[field] = list(islice(chain(*parts), _MOST_VALUES + 1))
        if not 0 < len(vary[field]) <= _MOST_VALUES:
            raise InputError(
                f"--vary {key:.60} has {'too many' if words else 0} values: give from 1 to "
                f"{_MOST_VALUES:,}, as in --vary queues 2 5 10"
            )
    return vary


def _varied(specs: dict[str, Spec], vary: dict[str, list[Any]]) -> dict[str, Spec]:
    """Each model at each point of the grid. A further model takes only the fields that it has."""
    from psa_dist.models.typed import lent

    varied, first = {}, model_class(next(iter(specs.values()))["kind"])
    for place, (name, spec) in enumerate(specs.items()):
        kind = model_class(spec["kind"])
        for values in product(*vary.values()):
            labels, changes = [name] if len(specs) > 1 else [], dict[str, Any]()
            for field, value in zip(vary, values, strict=True):
                change = lent(first, {field: value}, kind) if place else {field: value}
                labels += [f"{field} = {value}"] * bool(change)
                changes |= change
            varied[", ".join(labels)] = changed(spec, changes)
    return varied
