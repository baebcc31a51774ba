"""The fields of a custom model, and what a store keeps of it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import inf
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from psa_dist.errors import InputError
from psa_dist.models.base import Count, PerQueue, Plain, for_each_queue
from psa_dist.models.custom.chain import CustomChain, CustomMeasures
from psa_dist.models.custom.functions import UserFunction
from psa_dist.models.custom.own_measures import WeightFacts, facts_of
from psa_dist.models.custom.rules import Rules
from psa_dist.models.custom.survey import ModelSurvey, Surveyor
from psa_dist.models.flows import FlowModel
from psa_dist.runtime.jobs import key_of
from psa_dist.runtime.store.store import ALIAS
from psa_dist.series.acceleration.resolution import SeriesTraits, crossing
from psa_dist.series.form import SeriesForm
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.systems.description import CustomSystem
from psa_dist.systems.fingerprint import fingerprint
from psa_dist.systems.loads import Ceiling, Loads
from psa_dist.text.digits import rounded_down

_MOST_QUEUES, _MOST_PHASES = 16, 64
_EARLY, _LATE, _MOST_LATE_PHASES = 7, 16, 4  # the first two in customers; empirical

Function = Annotated[Callable[..., Any], AfterValidator(UserFunction.of)]


class _Outline(FlowModel):
    """All that results need of a custom model, once its sweeps are done."""

    kind: ClassVar[str] = "custom"
    queues: Annotated[Count, Field(le=_MOST_QUEUES)]
    phases: Annotated[Count, Field(le=_MOST_PHASES)] = 1
    load_limit: Annotated[float, Plain, Field(gt=0)] | None = None
    servers: Annotated[tuple[Annotated[Count, Field(le=10**9)], ...], PerQueue] = (1,)
    _survey: ModelSurvey
    _ceiling: float | None
    _own: dict[str, WeightFacts]
    _fingerprint: str
    _by_source: str = ""
    _rules: Rules | None = None

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return [
            ("queues", self.queues),
            ("phases", self.phases),
            ("fingerprint", self._fingerprint),
        ]

    def to_dict(self) -> dict[str, Any]:
        """The model without its functions. The fingerprint changes whenever they do.

        A store knows its model by this, so servers and transfers show only where there are any.
        """
        survey = self._survey._asdict() | {"bounds": list(self._survey.bounds)}
        if survey["transfers"] is None:
            del survey["transfers"]
        return {
            "kind": self.kind,
            "queues": self.queues,
            "phases": self.phases,
            "own_measures": list(self._own),
            "load_limit": "inf" if self.load_limit == inf else self.load_limit,
            "fingerprint": self._fingerprint,
            "survey": survey,
            **self._unit_field(),
        } | ({"servers": list(self._servers())} if max(self.servers) > 1 else {})

    def _findings(self) -> dict[str, Any]:
        return {name: facts._asdict() for name, facts in self._own.items()}

    def _servers(self) -> tuple[int, ...]:
        return for_each_queue("servers", self.servers, self.queues)

    def _load_limit(self) -> float | None:
        return self.load_limit or (None if None in self._survey.bounds else inf)

    def _has_natural_load(self) -> bool:
        return False

    def _loads(self) -> Loads:
        """A pilot run cannot see a server that slows down gradually, but the survey can."""
        remedy = "give load_limit, which is inf if the system is stable at any load"
        most, ceiling = self._ceiling, None
        if self.load_limit is None and most is not None:
            why = (
                "is not stable, as a very long queue would keep growing: give a load below "
                f"{rounded_down(most, 4)}, or {remedy}"
            )
            ceiling = Ceiling(most, why)
        return replace(super()._loads(), ceiling=ceiling, remedy=remedy)

    def _arrival_rate(self) -> float | None:
        return self._survey.arrival_rate

    def _chain(self, spread_cap: int | None) -> CustomChain:
        survey, columns = self._survey, self._survey.downstream()
        assert columns is not None
        return CustomChain(
            survey.bounds, columns, self._servers(), self.phases, survey.rest_phase, self._rules
        )

    def _formulas(self) -> CustomMeasures:
        survey, pole = self._survey, int(self._load_limit() != inf)
        return CustomMeasures(
            survey.bounds, pole, self._own, self._servers(), survey.transfers is not None
        )

    def _known_g(self) -> float | None:
        """A pilot run would fit G to the system before a late rule, and G delays that rule."""
        return 0.75 if self._survey.onset > _LATE else None

    def _series(self) -> SeriesForm | None:
        if self._survey.downstream() is None:
            return None
        form, pole = super()._series(), self._formulas().pole
        endless = [j for j, bound in enumerate(self._survey.bounds) if bound is None]
        probes = [Measure(partial(_past_pole, pole, j)) for j in endless]
        # Past the survey's ceiling a long queue drains in few states, if any.
        turn = inf if self.load_limit else self._survey.ceiling or inf
        return form and replace(form, probes=probes, turn=turn)

    def _shape(self) -> SeriesTraits:
        survey = self._survey
        return SeriesTraits(
            stride=survey.stride,
            onset=max(survey.onset, 1),  # no user's rules are known to be free of plateaus
            is_finite=self._load_limit() == inf,
            crowded_load=survey.crowded_load,
            late_phases=min(self.phases, _MOST_LATE_PHASES) * (survey.onset > _EARLY),
            is_single=self.queues == self.phases == 1,
            crossing=crossing(survey.bounds, survey.onset) if None in survey.bounds else 0,
            large_weights=tuple((f"own:{k}", it.sizes) for k, it in enumerate(self._own.values())),
        )


def _past_pole(pole: int, j: int, at: Point) -> Number:
    """A limit can be too high. Series converge past the true one too, to a negative length."""
    name = f"length:{j}"
    return inf if at.mean(name, pole=pole) < -at.error(name, pole=pole) else 0.0


class CustomModel(_Outline):
    """Queues whose rates are Python functions of the tuple of queue lengths.

    `arrival_rate(lengths, j)` is the rate into queue j, counted from 0, at load 1. It is multiplied
    by the load. `departure_rate(lengths, j)` is asked only for queues that are not empty. Each of
    the `own_measures` is the mean of a function `weight(lengths)`.

    `transfer_rate(lengths, i, j)` moves one customer from queue i to queue j, and the load does not
    multiply it. `servers` says how many of each queue's customers count as in service. It changes
    the wait and the utilization, and no rate.

    With several `phases`, every function takes the phase as one more, last argument.
    `phase_rate(lengths, to_phase, phase)` does not scale with the load. `phase_after_arrival` and
    `phase_after_departure` take `(lengths, j, phase)` before the event, and return the new phase.

    Without a `load_limit`, a pilot run estimates it. docs/adding-a-model.md has the details.
    """

    arrival_rate: Function
    departure_rate: Function
    phase_rate: Function | None = None
    phase_after_arrival: Function | None = None
    phase_after_departure: Function | None = None
    own_measures: dict[str, Function] | None = None
    transfer_rate: Function | None = None

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        functions = {name: value for name, value in self if isinstance(value, UserFunction)}
        own = {name: UserFunction.of(f) for name, f in (self.own_measures or {}).items()}
        if self.phases == 1 and (unused := [f for f in functions if f.startswith("phase")]):
            raise InputError(f"{unused[0]} is given for a single phase: give phases of 2 or more")
        if self.queues == 1 and self.transfer_rate is not None:
            raise InputError("transfer_rate is given for a single queue: give queues of 2 or more")
        self._check_names(own)
        self._rules = Rules(self.queues, self.phases, functions, own)
        surveyor = Surveyor(self._rules)
        survey = surveyor.survey()
        # The wait has a rule of its own where a queue's servers end.
        ends = [min(n, most or n) for n, most in zip(self._servers(), survey.bounds, strict=True)]
        onset = max(survey.onset, *ends) if max(ends) > 1 else survey.onset
        self._survey = survey._replace(onset=onset)
        self._ceiling = surveyor.sure_ceiling
        self._own = {name: facts_of(self._rules, name, survey.bounds) for name in own}
        sources = [{name: f.fingerprint for name, f in each.items()} for each in (functions, own)]
        self._by_source = key_of(surveyor.digest.hexdigest(), sources)
        code = [{name: f.function for name, f in each.items()} for each in (functions, own)]
        surveyor.digest.update(fingerprint(code, by_source=False).encode())
        self._fingerprint = surveyor.digest.hexdigest()[:24]
        return self

    def _identity(self) -> dict[str, Any]:
        """Stores have always known the functions by their bytecode. The alias outlasts that."""
        identity = super()._identity()
        if not getattr(self, "_by_source", ""):  # as in a model that an earlier release pickled
            return identity
        return identity | {ALIAS: key_of(identity | {"fingerprint": self._by_source})}

    def _check_names(self, names: Mapping[str, UserFunction]) -> None:
        usual = CustomMeasures([None] * self.queues, 1, {}, self._servers()).defaults()
        for name in names:
            if name in usual or not re.fullmatch(r"\w+", name):
                raise InputError(
                    f"own_measures has the name {name!r}: give one of letters, digits and "
                    "underscores that no other measure has"
                )

    def _functions(self) -> dict[str, Any]:
        assert self._rules is not None
        functions = {name: f.function for name, f in self._rules.functions.items()}
        own = {name: f.function for name, f in self._rules.own_measures.items()}
        return functions | {"own_measures": own}

    def _description(self) -> CustomSystem:
        sizes: dict[str, Any] = {"servers": self._servers(), "bounds": self._survey.bounds}
        return CustomSystem(self.queues, phases=self.phases, **sizes, **self._functions())

    def _direct_spec(self) -> dict[str, Any]:
        return self.to_dict() | self._functions()


class StoredModel(_Outline):
    """A custom model as `open` finds it. It gives results, but cannot be solved again."""

    @classmethod
    def of(cls, spec: Mapping[str, Any], findings: Mapping[str, Any]) -> Self:
        limit = spec["load_limit"] and float(spec["load_limit"])
        fields = {k: spec[k] for k in ("queues", "phases", "servers", "time_unit") if k in spec}
        model, survey = cls(load_limit=limit, **fields), ModelSurvey(**spec["survey"])
        model._survey = survey._replace(bounds=tuple(survey.bounds))
        model._ceiling = model._survey.ceiling
        model._own = {k: WeightFacts.of(findings.get(k, {})) for k in spec["own_measures"]}
        model._fingerprint = spec["fingerprint"]
        return model
