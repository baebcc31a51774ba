"""Finds a model's class by its kind."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from psa_dist.models.kinds import KINDS, class_of, system_of

if TYPE_CHECKING:
    from psa_dist.models.base import Model

__all__ = ["KINDS", "from_dict", "from_store", "model_class", "system_of"]


def model_class(kind: object) -> "type[Model]":
    found: type[Model] = class_of(kind)
    return found


def from_dict(spec: Mapping[str, Any]) -> "Model":
    """The reverse of `Model.to_dict`."""
    fields = dict(spec)
    return model_class(fields.pop("kind", None))(**fields)


def from_store(spec: Mapping[str, Any]) -> "Model":
    """A store may also hold a custom model, without its functions, or a user's subclass."""
    from psa_dist.models.subclasses import MARK, marked

    fields = dict(spec)
    mark = fields.pop(MARK, None)
    if mark and spec.get("kind") != "custom":
        return marked(model_class(fields.pop("kind", None)), mark)(**fields)
    if spec.get("kind") != "custom":
        return from_dict(spec)
    from psa_dist.models.custom import StoredModel

    return StoredModel.of(spec)
