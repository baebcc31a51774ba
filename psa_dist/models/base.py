"""What every model has in common: validated fields, a range of loads and named measures."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from math import inf, isfinite
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from psa_dist.errors import InputError, suggest

if TYPE_CHECKING:
    from psa_dist.series.measure import Measure
    from psa_dist.series.sight import Shape
    from psa_dist.sweeps.chain import Chain
    from psa_dist.sweeps.recursion import Recursion, SweepSettings

MOST_QUEUES = 1000
SPREAD = "spread"  # the sum of longest minus shortest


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


def for_each_queue(field: str, values: Sequence[Any], queues: int) -> tuple[Any, ...]:
    """A per-queue field at its full length."""
    if len(values) not in (1, queues):
        raise InputError(
            f"{field} has {len(values)} values for {queues} queues: give {queues}, or one for all"
        )
    return tuple(values) * (queues // len(values))


class Limit(NamedTuple):
    """What is known of a model's stability."""

    load: float  # at which the system turns unstable, or inf
    safe: float  # loads below this are known to be stable
    unit_load: float  # the load at theta = 1


class Model(BaseModel):
    """A queueing system. Its fields are public; the methods with an underscore serve the solver."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    kind: ClassVar[str]
    _estimated_limit: Limit | None = None  # set by the driver, where the model cannot tell

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as problem:
            raise InputError(_one_line(problem, type(self))) from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A new, validated model. pydantic's own copy would keep what the old fields implied."""
        fields = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**fields | dict(update or {}))

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return [(name, value) for name, value in self.to_dict().items() if name != "kind"]

    def to_dict(self) -> dict[str, Any]:
        """The model as a model file states it."""
        return {"kind": self.kind, **self.model_dump(mode="json", exclude_defaults=True)}

    @property
    def measures(self) -> list[str]:
        """The measures that are reported unless others are requested."""
        return list(self._measures())

    @property
    def notes(self) -> list[str]:
        """What the model assumed beyond its fields, such as a fitted law."""
        return []

    @abstractmethod
    def _measures(self) -> Mapping[str, Measure]:
        """The default measures, in the order of the output."""

    @abstractmethod
    def _chain(self, spread_cap: int | None) -> Chain: ...

    @abstractmethod
    def _arrival_rate(self) -> float:
        """The total arrival rate at load 1."""

    def _headline(self) -> list[str]:
        """The handful of measures that a table shows."""
        return self.measures[:5]

    def _on_request(self, name: str) -> Measure | None:
        """A measure outside the default ones, or None if there is no such measure."""
        return None

    def _measure(self, name: str) -> Measure:
        found = self._measures().get(name) or self._on_request(name)
        if found is None:
            raise InputError(
                f"measure {name!r} is not known for {self.kind}: {suggest(name, self.measures)}"
            )
        return found

    def _identities(self) -> Mapping[str, Measure]:
        """Relative residuals that are 0 at every load and cap. Every run checks them."""
        return {}

    def _probes(self) -> Mapping[str, Measure]:
        """Relative doubts, 0 for exact sums, that count in the error of every result."""
        return {}

    def _sentinels(self) -> list[Measure]:
        """Positive means that feel every slow state. No result is trusted until they converge."""
        return []

    def _recursion(self, settings: SweepSettings) -> Recursion:
        from psa_dist.sweeps.general.recursion import GeneralRecursion

        return GeneralRecursion(self._chain(settings.spread_cap), settings)

    def _takes_spread_cap(self) -> bool:
        """If so, the chain has the weight SPREAD, which gauges the cap's error."""
        return False

    def _shape(self) -> Shape:
        """Override it to give a stride or an onset."""
        from psa_dist.series.sight import Shape

        return Shape(is_finite=self._limit().load == inf)

    def _known_g(self) -> float | None:
        """A G that is known to suit, which spares the pilot run."""
        return None

    def _own_load(self) -> float | None:
        """The load that the fields imply, if they do."""
        return None

    def _load_limit(self) -> float | None:
        """The load at which the system turns unstable: inf if never, None if unknown."""
        return 1.0

    def _limit(self) -> Limit:
        """The known limit, or else the estimate. Until there is one, no load is refused."""
        known = self._load_limit()
        if known is None or known == inf:
            return self._estimated_limit or Limit(inf, inf, 1.0)
        return Limit(known, known, known)

    def _has_natural_load(self) -> bool:
        """Whether the servers saturate near load 1. If not, a pilot run finds the scale."""
        return True

    def _limit_remedy(self) -> str:
        """What to do where the estimate of the limit falls short."""
        return "use fewer queues or phases"

    def _direct_spec(self) -> dict[str, Any]:
        """The model as the direct solver takes it."""
        return self.to_dict()

    def _check_load(self, load: float) -> None:
        limit, safe, _ = self._limit()
        if not isfinite(load) or load < 0:
            raise InputError(f"load {load} is not valid: give a finite number of 0 or more")
        if load >= limit == safe:
            raise InputError(f"load {load} is not stable: give a load below {limit:.10g}")
        if load >= safe:
            where = f"estimated at {limit:.10g}" if limit < inf else "out of the pilot run's sight"
            raise InputError(
                f"load {load} {'is not' if load >= limit else 'may not be'} stable, as the limit "
                f"is {where}: give a load below {safe:.10g}, or {self._limit_remedy()}"
            )


def _one_line(problem: ValidationError, model: type[Model]) -> str:
    # A misspelt key also makes a field go missing, and the misspelling is the cause.
    error = min(problem.errors(), key=lambda e: e["type"] != "extra_forbidden")
    reason = error["msg"].removeprefix("Value error, ")
    if not error["loc"]:
        return reason
    field = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        return f"{model.kind} has no field {field!r}: {suggest(field, model.model_fields)}"
    if error["type"] == "missing":
        return f"{field} is missing: {model.kind} needs it"
    return f"{field} = {error['input']!r:.60} is not valid: {reason[0].lower()}{reason[1:]}"
