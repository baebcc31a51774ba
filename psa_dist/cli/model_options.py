"""MODEL on the command line: a file or a kind, and the kind's fields as options."""

import argparse
import json
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

from psa_dist.cli.parser import Parser
from psa_dist.cli.process import tell
from psa_dist.errors import InputError, suggest
from psa_dist.models.registry import KINDS, from_dict, model_class
from psa_dist.reading.model_file import kind_named, read_spec
from psa_dist.reading.values import tidied

if TYPE_CHECKING:
    from psa_dist.models.base import Model

_FIELD = "field:"  # keeps the fields apart from the other options


def add_model(parser: Parser, or_store: bool = False) -> None:
    """The options depend on the kind, so this looks ahead in the parser's words."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help=f"{'a store, ' * or_store}a TOML or JSON file, or a kind followed by its fields: "
        f"{', '.join(KINDS)}. `{parser.prog} KIND --help` lists the fields",
    )
    words = parser.words
    named = words[0] if words and words[0][:1] != "-" else next(filter(kind_named, words), None)
    specs = {} if named is None or (or_store and is_store(named)) else {named: spec_of(named)}
    parser.set_defaults(specs=specs)  # a pipe can be read only once
    for spec in specs.values():
        _add_fields(parser, model_class(spec["kind"]))


def is_store(name: str) -> bool:
    looks_so = os.path.isdir(name) or "://" in name or name.rstrip("/").endswith(".zarr")
    return looks_so and not kind_named(name)


def model_from(arguments: argparse.Namespace) -> "Model":
    """The model, whose notes go to stderr."""
    return announced(from_dict(spec_from(arguments)))


def announced(model: "Model") -> "Model":
    for note in model.notes:
        tell(note)
    return model


def spec_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The kind and its fields, unchecked. Options take the place of a file's values."""
    spec = dict(arguments.specs.get(arguments.model) or spec_of(arguments.model))
    for key, words in vars(arguments).items():
        if key.startswith(_FIELD) and words is not None:
            field = key.removeprefix(_FIELD)
            depth = _depth(model_class(spec["kind"]).model_fields[field].annotation)
            spec[field] = tidied(field, _value(field, words, depth))
    return spec


def spec_of(name: str) -> dict[str, Any]:
    if kind := kind_named(name):
        return {"kind": kind}
    if not os.path.exists(name) and not os.path.splitext(name)[1]:
        raise InputError(f"model {name!r} is neither a kind nor a file: {suggest(name, KINDS)}")
    return read_spec(name)


def _add_fields(parser: Parser, model: "type[Model]") -> None:
    about = (model.__doc__ or "").replace("%", "%%")
    group = parser.add_argument_group(f"fields of {model.kind}", about)
    for name, field in model.model_fields.items():
        depth = _depth(field.annotation)
        forms = (
            "one value",
            "values with spaces between; 3x2 is 2 2 2",
            "rows such as 0,1 1,0, or JSON",
        )
        group.add_argument(
            f"--{name.replace('_', '-')}",
            dest=_FIELD + name,
            nargs="+" if depth else 1,
            action="extend" if depth else "store",
            metavar="X",
            help=(field.description or forms[min(depth, 2)]).replace("%", "%%"),
        )


def _depth(annotation: Any) -> int:
    """How deeply a field's lists may be nested."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _depth(inner[0])
    return max(map(_depth, inner), default=0) + (origin in (tuple, list, Sequence))


def _value(field: str, words: list[str], depth: int) -> Any:
    if words[0].lstrip()[:1] in ("[", "{"):
        return _json(field, " ".join(words))
    if depth > 1:
        return [word.split(",") for word in words]
    # Quotes in the shell may have made one word of a list.
    if depth:
        words = [each for word in words for part in word.split() for each in _repeated(part)]
    return words[0] if len(words) == 1 else words


def _repeated(word: str) -> list[str]:
    """20x1.5 stands for twenty values of 1.5."""
    found = re.fullmatch(r"([1-9]\d{0,3})[x*](.+)", word)
    return [found[2]] * int(found[1]) if found else [word]


def _json(field: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(
            f"{field} = {text!r:.60} is not valid JSON: write lists as in [[0, 1], [1, 0]]"
        ) from None
