"""The types of the polling model's fields. Each takes a list, or one value for all queues."""

from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from psa_dist.errors import suggest
from psa_dist.models.base import Count, PerQueue, Plain
from psa_dist.systems.phase_type import LEAST_TIME, MOST_TIME, PhaseType

MOST_QUEUES = 32
MOST_PHASES = 400  # of the server, in all; the cost of building the tables grows with them
MOST_BUFFER = 10**6
LEAST_SCV, MOST_SCV = 0.01, 1000.0

_NO_VALUE = ("none", "null", "inf")  # TOML has no null
_DISCIPLINES = ("exhaustive", "gated")


def _optional(value: Any) -> Any:
    is_word = isinstance(value, str) and value.strip().lower() in _NO_VALUE
    return None if is_word or value == inf else value


def _discipline(value: Any) -> str | int:
    word = str(value).strip().lower()
    if word in _DISCIPLINES:
        return word
    whole = word.removesuffix(".0")
    if whole.isdecimal() and 1 <= int(whole) <= MOST_PHASES:
        return int(whole)
    if word[:1].isalpha():
        raise ValueError(f"give a limit K or a name; {suggest(word, _DISCIPLINES)}")
    raise ValueError(f"give 'exhaustive', 'gated' or a whole limit from 1 to {MOST_PHASES}")


def _scv(value: float) -> float:
    if value and value < LEAST_SCV:
        raise ValueError(f"give 0 for a constant time, or at least {LEAST_SCV}")
    return value


Number = Annotated[float, Plain, Field(allow_inf_nan=False)]
Bounded = Annotated[Number, Field(ge=-MOST_TIME, le=MOST_TIME)]
Row = Annotated[tuple[Bounded, ...], PerQueue, Field(min_length=1, max_length=MOST_PHASES)]


class GivenLaw(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    initial: Row
    generator: Annotated[tuple[Row, ...], PerQueue, Field(max_length=MOST_PHASES)]

    @model_validator(mode="before")
    @classmethod
    def _has_its_keys(cls, value: Any) -> Any:
        if not isinstance(value, dict) or set(value) != {"initial", "generator"}:
            raise ValueError("give 'none', or a table with the keys 'initial' and 'generator'")
        return value

    @model_validator(mode="after")
    def _is_a_law(self) -> Self:
        self.law()
        return self

    def law(self) -> PhaseType:
        return PhaseType.from_generator(self.initial, self.generator)


_Length = Field(min_length=1, max_length=MOST_QUEUES)
_Optional = BeforeValidator(_optional)
_Rate = Annotated[Number, Field(gt=0), Field(ge=LEAST_TIME, le=MOST_TIME)]
_Scv = Annotated[Number, Field(le=MOST_SCV), AfterValidator(_scv)]
_Discipline = Annotated[Literal["exhaustive", "gated"] | int, BeforeValidator(_discipline)]
_Buffer = Annotated[Annotated[Count, Field(le=MOST_BUFFER)] | None, _Optional]

Rates = Annotated[tuple[_Rate, ...], PerQueue, _Length]
Times = Annotated[tuple[Annotated[Number, Field(ge=0, le=MOST_TIME)], ...], PerQueue, _Length]
Chances = Annotated[tuple[Annotated[Number, Field(ge=0, le=1)], ...], PerQueue, _Length]
Scvs = Annotated[tuple[_Scv, ...], PerQueue, _Length]
Disciplines = Annotated[tuple[_Discipline, ...], PerQueue, _Length]
Buffers = Annotated[tuple[_Buffer, ...], PerQueue, _Length]
Laws = Annotated[tuple[Annotated[GivenLaw | None, _Optional], ...], PerQueue, _Length]
