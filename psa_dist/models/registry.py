"""Finds a model's class by its kind."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from psa_dist.models.kinds import KINDS, class_of, system_of

if TYPE_CHECKING:
    from psa_dist.models.base import Model

__all__ = ["KINDS", "from_dict", "from_store", "model_class", "system_of"]


def model_class(kind: object) -> "type[Model]":
    found: type[Model] = class_of(kind)
    return found


FINDINGS = "own_weights"  # the key in a solution's record


def from_dict(spec: Mapping[str, Any]) -> "Model":
    """The reverse of `Model.to_dict`."""
    fields = dict(spec)
    return model_class(fields.pop("kind", None))(**fields)


def findings_of(model: Any) -> dict[str, Any]:
    """What probing a custom model's weights found, for a solution's record.

    It is no part of the model's identity, so that stores of earlier releases still know theirs.
    """
    found = model._findings() if model.kind == "custom" else {}
    return {FINDINGS: found} if found else {}


def from_store(spec: Mapping[str, Any], records: Iterable[Mapping[str, Any]] = ()) -> "Model":
    """A store may also hold a custom model, without its functions, or a user's subclass."""
    from psa_dist.models.subclasses import MARK, marked

    fields = dict(spec)
    mark = fields.pop(MARK, None)
    if mark and spec.get("kind") != "custom":
        return marked(model_class(fields.pop("kind", None)), mark)(**fields)
    if spec.get("kind") != "custom":
        return from_dict(spec)
    from psa_dist.models.custom import StoredModel

    return StoredModel.of(spec, next((k[FINDINGS] for k in records if FINDINGS in k), {}))
