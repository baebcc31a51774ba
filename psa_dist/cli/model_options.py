"""MODEL on the command line: a file or a kind, and the kind's fields as options."""

import argparse
import os
from typing import TYPE_CHECKING, Any

from psa_dist.cli.field_help import CONVENTIONS, help_text
from psa_dist.cli.parser import Parser
from psa_dist.cli.process import tell
from psa_dist.cli.wording import option
from psa_dist.errors import InputError, suggest
from psa_dist.models.model_file import kind_named, read_spec
from psa_dist.models.registry import KINDS, from_dict, model_class

if TYPE_CHECKING:
    from psa_dist.models.base import Model

_FIELD = "field:"  # keeps the fields apart from the other options


def add_model(parser: Parser, or_store: bool = False, is_varied: bool = False) -> None:
    """The options depend on the kind, so this looks ahead in the parser's words.

    If the model `is_varied`, its fields may come from a grid or a table, as they do from a file.
    """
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
        if len(spec) > 1 or is_varied:
            parser.in_file = set(_keys(model_class(spec["kind"])))


def is_store(name: str) -> bool:
    looks_so = os.path.isdir(name) or "://" in name or name.rstrip("/").endswith(".zarr")
    return looks_so and not kind_named(name)


def model_from(arguments: argparse.Namespace) -> "Model":
    """The model, whose notes go to stderr."""
    return announced(from_dict(spec_from(arguments)))


def announced(model: "Model") -> "Model":
    for note in (*model._unused(), *model.notes):
        tell(note)
    return model


def spec_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The kind and its fields, unchecked. Options take the place of a file's values."""
    from psa_dist.models.typed import depth_of, from_words

    spec = arguments.specs.get(arguments.model) or spec_of(arguments.model)
    model, given = model_class(spec["kind"]), {}
    for key, words in vars(arguments).items():
        if key.startswith(_FIELD) and words is not None:
            field = key.removeprefix(_FIELD)
            given[field] = from_words(field, words, depth_of(model, field))
    return changed(spec, given)


def changed(spec: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    from psa_dist.models.typed import replaced

    return replaced(model_class(spec["kind"]), spec, changes)


def _keys(model: "type[Model]") -> dict[str, str]:
    from psa_dist.models.typed import spellings

    return spellings(model)


def spec_of(name: str) -> dict[str, Any]:
    if kind := kind_named(name):
        return {"kind": kind}
    if not os.path.exists(name) and not os.path.splitext(name)[1]:
        raise InputError(f"model {name!r:.60} is neither a kind nor a file: {suggest(name, KINDS)}")
    return read_spec(name)


def _add_fields(parser: Parser, model: "type[Model]") -> None:
    from psa_dist.models.typed import depth_of

    about = f"{model.__doc__ or ''} {CONVENTIONS}".replace("%", "%%").replace("`", "")
    group = parser.add_argument_group(f"fields of {model.kind}", about)
    for name, field in _keys(model).items():
        if name in model._python_only or (name == "time_unit" and model._has_slots):
            continue
        depth, declared = depth_of(model, name), model.model_fields.get(name)
        if declared is None and name in model._synonyms:
            text = f"the same as {option(field)}"
        else:
            text = help_text(model.kind, name, option(name)) or getattr(declared, "description", "")
        group.add_argument(
            option(name),
            dest=_FIELD + name,
            nargs="+" if depth else 1,
            action="extend" if depth else "store",
            metavar="X",
            help=(text or "").replace("%", "%%"),
        )
