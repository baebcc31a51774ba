"""What every model has in common: validated fields, and the parts that it hands over."""

from __future__ import annotations

import sys
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from psa_dist.errors import InputError, UnusedFieldWarning, suggest
from psa_dist.models.typed import UNIT, readable, replaced, spellings, typed
from psa_dist.text.names import choice_named, field_name
from psa_dist.text.numbers import tidy
from psa_dist.text.units import Clock

if TYPE_CHECKING:  # numpy is not needed to read a model's fields
    from psa_dist.models.parts import Catalogue, Parts
    from psa_dist.series.acceleration.resolution import SeriesTraits
    from psa_dist.series.form import SeriesForm
    from psa_dist.series.measure import Measure
    from psa_dist.series.sweeps.chain import Chain
    from psa_dist.series.sweeps.recursion import Recursion, SweepSettings
    from psa_dist.systems.description import System
    from psa_dist.systems.loads import Loads

MOST_QUEUES = 1000
_REMEDIES = {
    "less_than_equal": "give at most {}",
    "greater_than_equal": "give at least {}",
    "greater_than": "give a number above {}",
}


def _plain(value: Any) -> Any:
    """Python values for numpy's, and no truth values where a number belongs."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def _listed(value: Any) -> Any:
    value = _plain(value)
    return value if isinstance(value, list | tuple | range) else (value,)


Plain = BeforeValidator(_plain)
# Squares and products of rates must stay far inside the range of float64.
Rate = Annotated[float, Plain, Field(gt=0, le=1e50, allow_inf_nan=False)]
Count = Annotated[int, Plain, Field(ge=1)]
QueueCount = Annotated[Count, Field(le=MOST_QUEUES)]
PerQueue = BeforeValidator(_listed)  # marks a tuple field that takes one value for all, too
Rates = Annotated[tuple[Rate, ...], PerQueue, Field(min_length=1, max_length=MOST_QUEUES)]


def one_of(names: tuple[str, ...]) -> BeforeValidator:
    """For a field that takes one of these words, however it is spelled."""

    def read(value: Any) -> str:
        if (word := choice_named(str(value), names)) is None:
            raise ValueError(suggest(str(value).lower(), names))
        return word

    return BeforeValidator(read)


def for_each_queue(field: str, values: Sequence[Any], queues: int) -> tuple[Any, ...]:
    """A per-queue field at its full length."""
    if len(values) not in (1, queues):
        raise InputError(
            f"{field} has {len(values)} values for {queues} queues: give {queues}, or one for all"
        )
    return tuple(values) * (queues // len(values))


class Model(BaseModel):
    """A queueing system. Its fields are public. It hands all else to the solver as its parts."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    kind: ClassVar[str]
    _synonyms: ClassVar[Mapping[str, str]] = {}  # other keys for fields
    _python_only: ClassVar[tuple[str, ...]] = ()  # fields that are functions, and so no options
    _has_slots: ClassVar[bool] = False  # then time is counted in them
    _most_queues: ClassVar[int] = MOST_QUEUES
    time_unit: str | None = None

    def __init__(self, /, **fields: Any) -> None:
        clean, implied = typed(type(self), fields)
        if self._has_slots and clean.get(UNIT):
            raise InputError(f"time_unit does not apply, as {self.kind} counts slots: leave it out")
        try:
            super().__init__(**clean | ({UNIT: implied} if implied else {}))
        except ValidationError as problem:
            raise InputError(_one_line(problem, type(self), fields)) from None
        if implied:
            self.model_fields_set.discard(UNIT)
        self._warn_of_unused()

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the fields that were added since."""
        defaults = {
            name: field.get_default(call_default_factory=True)
            for name, field in type(self).model_fields.items()
        }
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A new, validated model. pydantic's own copy would keep what the old fields implied."""
        fields = {name: getattr(self, name) for name in (*self.model_fields_set, UNIT)}
        copy = type(self)(**replaced(type(self), fields, update or {}))
        copy._warn_of_unused()
        return copy

    def _without_effect(self) -> Iterator[tuple[str, str]]:
        """Each field that the other fields make pointless, and why."""
        return iter(())

    def _unused(self) -> list[str]:
        """A warning for each such field that was given."""
        return [
            f"{field} has no effect, as {why}"
            for field, why in dict(self._without_effect()).items()
            if field in self.model_fields_set and getattr(self, field) is not None
        ]

    def _warn_of_unused(self) -> None:
        """Only if a user called the caller: a search makes many copies of one model."""
        if not sys._getframe(2).f_globals.get("__name__", "").startswith("psa_dist."):
            for message in self._unused():
                warnings.warn(message, UnusedFieldWarning, stacklevel=3)

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return [(name, value) for name, value in self.to_dict().items() if name != "kind"]

    def _title(self) -> str:
        """As `repr`, but without the many digits that a reciprocal or another unit has made."""
        given = [(name, value) for name, value in self.__repr_args__()]
        shown = [readable(type(self), name, value, self._clock()) for name, value in given]
        if shown == given:
            return repr(self)
        return f"{type(self).__name__}({', '.join(f'{k}={value!r}' for k, value in shown)})"

    def to_dict(self) -> dict[str, Any]:
        """The model as a model file states it."""
        fields = self.model_dump(mode="json", exclude_defaults=True, exclude={UNIT})
        return {"kind": self.kind, **fields, **self._unit_field()}

    def _unit_field(self) -> dict[str, str]:
        """Empty without a unit, as stores know a model by its fields."""
        return {UNIT: self.time_unit} if self.time_unit else {}

    def _clock(self) -> Clock:
        is_implied = self.time_unit is not None and UNIT not in self.model_fields_set
        return Clock(self.time_unit, is_implied, self._has_slots)

    def _with_stated_unit(self) -> Self:
        """The model for a question whose times and rates are converted already."""
        if not self._clock().is_implied:
            return self
        return super().model_copy(update={UNIT: self.time_unit})  # no value changes

    @property
    def measures(self) -> list[str]:
        """The measures that are reported unless others are requested."""
        return list(self._catalogue().defaults)

    @property
    def notes(self) -> list[str]:
        """What the model assumed beyond its fields, such as a fitted law."""
        return []

    def _parts(self) -> Parts:
        from psa_dist.models.parts import Parts
        from psa_dist.models.subclasses import reference_of

        reference = reference_of(self)
        loads = replace(self._loads(), clock=self._clock())
        return Parts(
            loads, replace(self._catalogue(), clock=loads.clock), self._series(), reference
        )

    def _loads(self) -> Loads:
        from psa_dist.systems.loads import Loads

        own = self._own_load()
        return Loads(self._load_limit(), self._arrival_rate(), own and tidy(own))

    @abstractmethod
    def _catalogue(self) -> Catalogue: ...

    def _series(self) -> SeriesForm | None:
        """Return None if only other methods can answer."""
        from psa_dist.series.form import Limit, SeriesForm

        known, limit = self._load_limit(), None
        if known is not None and (known < inf or self._has_natural_load()):
            limit = Limit(known, known, known if known < inf else 1.0)
        return SeriesForm(
            key=(type(self), repr(self.to_dict())),
            chain=self._chain,
            recursion=self._recursion,
            shape=self._shape(),
            limit=limit,
            known_g=self._known_g(),
            identities=self._identities(),
            sentinels=self._sentinels(),
        )

    def _description(self) -> System | None:
        """The system that the fields describe. Without it, the series answers alone."""
        return None

    def _identity(self) -> dict[str, Any]:
        """What a store knows the model by."""
        from psa_dist.models.subclasses import mark_of

        return self.to_dict() | mark_of(type(self))

    def _direct_spec(self) -> dict[str, Any]:
        """A user's subclass may state here the fields of a built-in model of the same system."""
        return self.to_dict()

    # The parts are filled in from the methods below. Users' subclasses override them, so they stay.

    @abstractmethod
    def _arrival_rate(self) -> float | None:
        """The total arrival rate at load 1."""

    def _own_load(self) -> float | None:
        return None

    def _load_limit(self) -> float | None:
        return 1.0

    def _has_natural_load(self) -> bool:
        """Whether the servers saturate near load 1. If not, a pilot run finds the scale."""
        return True

    @abstractmethod
    def _chain(self, spread_cap: int | None) -> Chain: ...

    def _recursion(self, settings: SweepSettings) -> Recursion:
        from psa_dist.series.sweeps.general.recursion import GeneralRecursion

        return GeneralRecursion(self._chain(settings.spread_cap), settings)

    def _shape(self) -> SeriesTraits:
        from psa_dist.series.acceleration.resolution import SeriesTraits

        return SeriesTraits(is_finite=self._load_limit() == inf)

    def _known_g(self) -> float | None:
        return None

    def _identities(self) -> Mapping[str, Measure]:
        return {}

    def _sentinels(self) -> list[Measure]:
        return []


def check_one_unit(models: Mapping[Any, Model]) -> None:
    """For results that are to stand side by side."""
    units = {model.time_unit: label for label, model in models.items()}
    if len(units) > 1:
        first, second = (
            f"{label!s:.60} has {unit or 'none'}" for unit, label in [*units.items()][:2]
        )
        raise InputError(f"the units of time differ, as {first} and {second}: give one time_unit")


def _one_line(problem: ValidationError, model: type[Model], given: Mapping[str, Any]) -> str:
    # A misspelt key also makes a field go missing, and the misspelling is the cause.
    error = min(problem.errors(), key=lambda e: e["type"] != "extra_forbidden")
    reason = error["msg"].removeprefix("Value error, ")
    if not error["loc"]:
        return reason
    field, keys = str(error["loc"][0]), spellings(model)
    if error["type"] == "extra_forbidden":
        return f"{model.kind} has no field {field!r:.60}: {suggest(field, keys)}"
    if error["type"] == "missing":
        return f"{field} is missing: {model.kind} needs it"
    limits = error.get("ctx", {})
    if error["type"] == "too_long" and len(error["loc"]) == 1:
        most = limits["max_length"]
        most = min(most, model._most_queues) if most == MOST_QUEUES else most
        reason = f"give at most {most:,} values"
    elif error["type"] in _REMEDIES:
        [limit] = limits.values()
        limit = model._most_queues if (field, limit) == ("queues", MOST_QUEUES) else limit
        text = f"{limit:,}" if isinstance(limit, int) else f"{limit:g}"
        reason = _REMEDIES[error["type"]].format(text)
    field = next((key for key in map(field_name, given) if keys.get(key) == field), field)
    return f"{field} = {error['input']!r:.60} is not valid: {reason[0].lower()}{reason[1:]}"
