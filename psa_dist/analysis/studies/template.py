"""The model of a study, before its varied fields are filled in."""

from collections.abc import Mapping
from typing import Any

from psa_dist.analysis.sizing.sizes import with_some_servers
from psa_dist.errors import InputError, suggest
from psa_dist.models.base import Model
from psa_dist.models.model_file import kind_named
from psa_dist.models.registry import model_class
from psa_dist.models.typed import UNIT, replaced, spellings
from psa_dist.text.names import field_name


class Template:
    """It need not be a valid model by itself, since a study may give it its `queues`."""

    def __init__(self, model: Any) -> None:
        self.kind: type[Model]
        self.fields: dict[str, Any] = {}
        if isinstance(model, Model):
            self.kind = type(model)
            self.fields = {name: getattr(model, name) for name in model.model_fields_set}
            self.fields |= model._unit_field()
        elif isinstance(model, type) and issubclass(model, Model):
            self.kind = model
        elif isinstance(model, str):
            self.kind = model_class(kind_named(model) or model)
        elif isinstance(model, Mapping):
            self.fields = dict(model)
            kind = self.fields.pop("kind", None)
            self.kind = model_class(kind_named(str(kind)) or kind)
        else:
            raise InputError(
                f"model = {model!r:.60} is not valid: give a model such as "
                "ShortestQueue(queues=10), or a dict of a kind and some of its fields"
            )
        self.keys = {key: field for key, field in spellings(self.kind).items() if key != UNIT}
        self._first: Model | None = None

    def key(self, name: str) -> str:
        """The proper spelling of a field that is to vary."""
        if (key := field_name(str(name))) not in self.keys:
            raise InputError(
                f"{self.kind.kind} has no field {name!r:.60} to vary: {suggest(key, self.keys)}"
            )
        return key

    def gives(self, key: str) -> bool:
        """Whether the template has its own value for this field, under any spelling."""
        given = (field_name(name) for name, value in self.fields.items() if value is not None)
        return self.keys.get(key) in {self.keys.get(name, name) for name in given}

    def model(self, changes: Mapping[str, Any], is_counted_anew: bool = False) -> Model:
        """With these fields changed. All models take the unit of time of the first."""
        fields = replaced(self.kind, self.fields, changes)
        fields = with_some_servers(self.kind, fields) if is_counted_anew else fields
        model = self.kind(**fields)
        self._first = first = self._first or model
        if model.time_unit == first.time_unit:
            return model
        if not (model.time_unit and first.time_unit):
            raise InputError(
                "some points have a unit of time, and others have none: give all a unit, or say "
                "with time_unit what plain numbers mean"
            )
        return self.kind(**fields | {UNIT: first.time_unit})
