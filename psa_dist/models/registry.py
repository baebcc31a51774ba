"""Finds a model's class by its kind."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from psa_dist.errors import InputError, suggest

if TYPE_CHECKING:
    from psa_dist.models.base import Model

# By name, so that listing the kinds imports none of them.
KINDS = {
    "shortest-queue": "shortest_queue:ShortestQueue",
    "polling": "polling:Polling",
}


def model_class(kind: object) -> "type[Model]":
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind = {kind!r} is not known: {suggest(str(kind), KINDS)}")
    module, name = KINDS[kind].split(":")
    found: type[Model] = getattr(import_module(f"psa_dist.models.{module}"), name)
    return found


def from_dict(spec: Mapping[str, Any]) -> "Model":
    """The reverse of `Model.to_dict`."""
    fields = dict(spec)
    return model_class(fields.pop("kind", None))(**fields)
