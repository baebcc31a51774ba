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
    "common-queue": "common_queue:CommonQueue",
    "longest-queue": "longest_queue:LongestQueue",
    "coupled-processors": "coupled_processors:CoupledProcessors",
    "slotted": "slotted:Slotted",
    "clocked-switch": "clocked_switch:ClockedSwitch",
    "polling": "polling:Polling",
    "load-balancer": "load_balancer:LoadBalancer",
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


def from_store(spec: Mapping[str, Any]) -> "Model":
    """A store may also hold a custom model, without its functions."""
    if spec.get("kind") != "custom":
        return from_dict(spec)
    from psa_dist.models.custom import StoredModel

    return StoredModel.of(spec)
