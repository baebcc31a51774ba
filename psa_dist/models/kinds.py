"""The built-in models by their kinds. A model's module is imported only when it is asked for."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from psa_dist.errors import InputError, suggest

if TYPE_CHECKING:
    from psa_dist.systems.description import System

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
_CUSTOM = "custom:CustomModel"  # which no file can state


def _class_at(place: str) -> Any:
    module, name = place.split(":")
    return getattr(import_module(f"psa_dist.models.{module}"), name)


def class_of(kind: object) -> Any:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind = {kind!r} is not known: {suggest(str(kind), KINDS)}")
    return _class_at(KINDS[kind])


def system_of(spec: Mapping[str, Any]) -> "System":
    """The description of the system in a model file, or of a custom model's fields."""
    fields = dict(spec)
    if (kind := fields.pop("kind", None)) == "custom":
        model = _class_at(_CUSTOM)
        fields = {k: v for k, v in fields.items() if k in model.model_fields and v is not None}
    else:
        model = class_of(kind)
    system: System = model(**fields)._description()
    return system
