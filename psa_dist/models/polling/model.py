"""The fields of the polling model, and the system that they describe."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from math import fsum
from typing import Any, ClassVar, Literal, Self

from pydantic import model_validator

from psa_dist.errors import InputError
from psa_dist.models.base import for_each_queue
from psa_dist.models.lengths import LengthModel
from psa_dist.models.parts import Parts
from psa_dist.models.polling import fields
from psa_dist.models.polling.chain import PollingChain
from psa_dist.models.polling.identities import identities
from psa_dist.models.polling.measures import PollingMeasures
from psa_dist.models.polling.probes import probes
from psa_dist.models.polling.stability import crowded_load, stability
from psa_dist.series.acceleration.resolution import SeriesTraits, crossing
from psa_dist.series.form import SeriesForm
from psa_dist.series.measure import Measure
from psa_dist.systems.disciplines import discipline_of
from psa_dist.systems.loads import Ceiling, Loads
from psa_dist.systems.phase_type import LEAST_TIME, PhaseType, fit
from psa_dist.systems.polling import PollingSystem, Station


class Polling(LengthModel):
    """One server visits queues with Poisson arrivals, and serves each in order of arrival.

    A visit goes on while the `discipline` ("exhaustive", "gated" or a limit K) allows, and then
    with probability `bernoulli`. Leaving a queue takes a switch-over time, and `routing` picks the
    next. Times are fitted to a mean and a squared coefficient of variation (scv), or given as
    phase-type laws. An scv of 0 is a constant time. `buffers` count the customer in service.
    The load is the sum of arrival rate times mean service. docs/polling.md has the details.
    """

    kind: ClassVar[str] = "polling"
    _most_queues: ClassVar[int] = fields.MOST_QUEUES
    arrival_rates: fields.Rates
    service_rates: fields.Rates = (1.0,)
    discipline: fields.Disciplines = ("exhaustive",)
    bernoulli: fields.Chances = (1.0,)
    switchover_means: fields.Times = (0.0,)
    service_scv: fields.Scvs = (1.0,)
    switchover_scv: fields.Scvs = (1.0,)
    service_laws: fields.Laws = (None,)
    switchover_laws: fields.Laws = (None,)
    routing: Literal["cyclic", "random", "longest"] = "cyclic"
    buffers: fields.Buffers = (None,)

    @model_validator(mode="after")
    def _is_within_reach(self) -> Self:
        phases = sum(station.phases for station in self._description().stations)
        if phases > fields.MOST_PHASES:
            raise InputError(
                f"the server has {phases} phases, and the most is {fields.MOST_PHASES}: lower the "
                "limits in discipline, raise service_scv or switchover_scv, or give shorter laws"
            )
        return self

    def _without_effect(self) -> Iterator[tuple[str, str]]:
        """A field that matters at one queue at least must have a value for the others too."""
        queues = _queues_of(self)
        if all(self.service_laws):
            for field in ("service_rates", "service_scv"):
                yield field, "service_laws gives every service time: leave out one of them"
        if all(self.switchover_laws):
            for field in ("switchover_means", "switchover_scv"):
                yield field, "switchover_laws gives every switch-over time: leave out one of them"
        elif not any(each["switchover_means"] for each in queues if not each["switchover_laws"]):
            yield "switchover_scv", "switchover_means is 0: give a mean above 0"
        if set(self.discipline) == {1}:
            yield "bernoulli", "discipline = 1 ends every visit after one service: raise that limit"
        elif not any(self.bernoulli):
            yield "discipline", "bernoulli = 0 ends every visit after one service: raise that"
        if len(queues) == 1:
            yield "routing", "there is only one queue to visit: leave it out"

    @property
    def notes(self) -> list[str]:
        """Which laws were fitted."""
        queues_of: dict[tuple[str, str], list[int]] = {}
        for j, station in enumerate(self._description().stations):
            laws = {"service at": station.service, "switch-over from": station.switchover}
            for time, law in laws.items():
                if law.fitted:
                    queues_of.setdefault((time, law.fitted), []).append(j)
        return [
            f"The {time} {_named(queues)} is fitted as {law}."
            for (time, law), queues in queues_of.items()
        ]

    def _description(self) -> PollingSystem:
        return _at_load_one(self)[0]

    def _own_load(self) -> float:
        return _at_load_one(self)[1]

    def _arrival_rate(self) -> float:
        return self._description().arrival_rate

    def _chain(self, spread_cap: int | None) -> PollingChain:
        return PollingChain(self._description())

    def _formulas(self) -> PollingMeasures:
        return PollingMeasures(self._description())

    def _identities(self) -> Mapping[str, Measure]:
        return identities(self._formulas())

    def _parts(self) -> Parts:
        parts = super()._parts()
        return parts._replace(with_phases=self._with_phases) if parts.series is None else parts

    def _with_phases(self, phases: int) -> Self:
        fields = {name: getattr(self, name) for name in ("service_scv", "switchover_scv")}
        erlang = {name: [scv or 1 / phases for scv in scvs] for name, scvs in fields.items()}
        return self.model_copy(update=erlang)

    def _series(self) -> SeriesForm | None:
        if self._description().has_constant_times:
            return None
        form = super()._series()
        return form and replace(
            form, probes=list(probes(self._formulas()).values()), may_turn=False
        )

    def _shape(self) -> SeriesTraits:
        system = self._description()
        # A limit shows once a visit leaves a customer behind, and another waits elsewhere.
        onset = max(max(s.buffer or 0, (s.discipline.limit or 0) + 2) for s in system.stations)
        return SeriesTraits(
            onset=onset,
            is_finite=not system.unbounded,
            crowded_load=crowded_load(system),
            crossing=crossing([station.buffer for station in system.stations]),
            crossing_sums=("spread", "spread_above_one"),  # no rate compares two queues
        )

    def _load_limit(self) -> float | None:
        return stability(self._description()).limit

    def _loads(self) -> Loads:
        _, most, queues = stability(self._description())
        why = (
            f"is not stable, as {_named(queues)} would grow without bound: "
            f"give a load below {most:.10g}"
        )
        remedy = f"set buffers for {_named(queues)}, which would grow first"
        return replace(super()._loads(), ceiling=Ceiling(most, why), remedy=remedy)


def _named(queues: Sequence[int]) -> str:
    return f"queue{'s' * (len(queues) > 1)} {', '.join(str(j + 1) for j in queues)}"


def _queues_of(model: Polling) -> list[dict[str, Any]]:
    """Each queue's value of every field that is a list."""
    lists = {name: values for name, values in model if isinstance(values, tuple)}
    count = max(map(len, lists.values()))
    columns = [for_each_queue(name, values, count) for name, values in lists.items()]
    return [dict(zip(lists, values, strict=True)) for values in zip(*columns, strict=True)]


@lru_cache(maxsize=64)
def _at_load_one(model: Polling) -> tuple[PollingSystem, float]:
    """The system at load 1, and the load of the arrival rates as they are."""
    queues = _queues_of(model)
    load = fsum(queue["arrival_rates"] * _service(queue).mean for queue in queues)
    stations = (
        Station(
            arrival_rate=queue["arrival_rates"] / load,
            service=_service(queue),
            switchover=_switchover(queue),
            discipline=discipline_of(queue["discipline"], queue["bernoulli"]),
            buffer=queue["buffers"],
        )
        for queue in queues
    )
    return PollingSystem(tuple(stations), model.routing), load


def _service(queue: Mapping[str, Any]) -> PhaseType:
    given: fields.GivenLaw | None = queue["service_laws"]
    return given.law() if given else fit(queue["service_rates"], queue["service_scv"])


def _switchover(queue: Mapping[str, Any]) -> PhaseType:
    given: fields.GivenLaw | None = queue["switchover_laws"]
    if given:
        return given.law()
    mean = queue["switchover_means"]
    if 0 < mean < LEAST_TIME:
        raise InputError(f"switchover_means = {mean} is too small: give 0, or {LEAST_TIME} or more")
    return fit(1 / mean, queue["switchover_scv"]) if mean else PhaseType()
