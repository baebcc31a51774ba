"""The fields of a pool's traffic: bursts in the arrivals, and the law of the service times."""

from collections.abc import Iterator
from dataclasses import replace
from math import fsum
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from psa_dist.errors import InputError
from psa_dist.models.base import PerQueue, Plain, one_of
from psa_dist.models.parts import Parts
from psa_dist.models.servers import Servers
from psa_dist.systems.arrivals import POISSON, Arrivals, Modulated
from psa_dist.systems.phase_type import LEAST_TIME, MOST_TIME, fit
from psa_dist.systems.service import (
    EXPONENTIAL,
    NAMED_LAWS,
    FittedService,
    Measured,
    Service,
    named_law,
)

MOST_BURST_STATES, MOST_DURATIONS = 16, 10_000
_LEAST_SCV, _MOST_SCV = 0.01, 1000.0
_SHORTEST_STAY, _LONGEST_STAY = 1e-4, 1e9  # in mean services
_MOST_SHOWN = 12
_SAME_MEAN = 1e-3  # a table whose mean is this close to the service time is not said to be scaled
TRAFFIC_FIELDS: tuple[str, ...] = (
    "service_scv",
    "service_law",
    "service_durations",
    "service_counts",
)
TRAFFIC_FIELDS += ("burst_rates", "burst_durations")


def _fitted(scv: float) -> float:
    if 0 < scv < _LEAST_SCV:
        raise ValueError(f"give 0 for a constant time, or at least {_LEAST_SCV}")
    return scv


Scv = Annotated[float, Plain, Field(ge=0, le=_MOST_SCV), AfterValidator(_fitted)]
Positive = Annotated[float, Plain, Field(ge=LEAST_TIME, le=MOST_TIME)]
PositiveOrZero = Annotated[float, Plain, Field(ge=0, le=MOST_TIME)]
PerState = Field(min_length=2, max_length=MOST_BURST_STATES)
PerDuration = Field(min_length=1, max_length=MOST_DURATIONS)


class Traffic(Servers):
    """Servers whose arrivals may come in bursts, and whose service times may follow any law."""

    service_scv: Scv = 1.0
    service_law: Annotated[str, one_of(tuple(NAMED_LAWS))] = "phase-type"
    service_durations: Annotated[tuple[PositiveOrZero, ...], PerQueue, PerDuration] | None = None
    service_counts: Annotated[tuple[Positive, ...], PerQueue, PerDuration] | None = None
    burst_rates: Annotated[tuple[PositiveOrZero, ...], PerQueue, PerState] | None = None
    burst_durations: Annotated[tuple[Positive, ...], PerQueue, PerState] | None = None

    @model_validator(mode="after")
    def _has_one_service_law(self) -> Self:
        durations, counts = self.service_durations, self.service_counts
        if counts and len(counts) != len(durations or ()):
            raise InputError(
                f"service_counts has {len(counts)} values for {len(durations or ())} "
                "service_durations: give a count for each duration"
            )
        if durations and (self.service_scv, self.service_law) != (1, "phase-type"):
            raise InputError(
                "service_durations is a whole law: leave out service_scv and service_law, or else "
                "the durations"
            )
        if durations and self._usual_time() < LEAST_TIME:
            raise InputError("service_durations are all 0: give at least one time above 0")
        return self

    @model_validator(mode="after")
    def _has_whole_bursts(self) -> Self:
        rates, durations = self.burst_rates or (), self.burst_durations or ()
        if len(rates) != len(durations):
            raise InputError(
                f"burst_rates has {len(rates)} values, and burst_durations has {len(durations)}: "
                "give each state of the arrivals a rate and a mean duration"
            )
        if rates and max(rates) < LEAST_TIME:
            raise InputError("burst_rates are all 0: give at least one rate above 0")
        for duration in durations:
            if not _SHORTEST_STAY <= duration * max(self._given_rates()) <= _LONGEST_STAY:
                raise InputError(
                    f"burst_durations has {duration:g}, which is out of scale with the service: "
                    f"give from {_SHORTEST_STAY:g} to {_LONGEST_STAY:g} mean service times"
                )
        return self

    def _usual_time(self) -> float:
        """A table of durations sets the mean service time, unless that is given too."""
        if not self.service_durations:
            return 1.0
        counts = self._counts_of_durations()
        return fsum(d * n for d, n in zip(self.service_durations, counts, strict=True)) / fsum(
            counts
        )

    def _counts_of_durations(self) -> tuple[float, ...]:
        return self.service_counts or (1.0,) * len(self.service_durations or ())

    def _arrivals(self) -> Arrivals:
        if not (self.burst_rates and self.burst_durations) or len(set(self.burst_rates)) == 1:
            return POISSON
        return Modulated.of(self.burst_rates, self.burst_durations)

    def _service(self) -> Service:
        if not self.service_durations:
            return named_law(self.service_law, self.service_scv)
        if len(set(self.service_durations)) == 1:
            return FittedService(0.0)
        return Measured.of(self.service_durations, self._counts_of_durations())

    def _traffic(self) -> dict[str, Any]:
        """As fields of a `Pool`."""
        return {"arrivals": self._arrivals(), "service": self._service()}

    def _parts(self) -> Parts:
        """No method has the work's deviation at scale, unless service times are exponential."""
        parts = super()._parts()
        if self._service() == EXPONENTIAL:
            return parts
        usual = {name: each for name, each in parts.measures.defaults.items() if name != "sd_work"}
        return parts._replace(measures=replace(parts.measures, defaults=usual))

    @property
    def measures(self) -> list[str]:
        return list(self._parts().measures.defaults)

    def _without_effect(self) -> Iterator[tuple[str, str]]:
        if self._arrivals() == POISSON:
            yield "burst_durations", "the burst_rates are all equal: leave out both"
        if self.service_law != "phase-type" and not self.service_scv:
            yield "service_law", "service_scv = 0 is a constant time: leave it out"

    @property
    def notes(self) -> list[str]:
        service, mean = self._service(), self._usual_time()
        if isinstance(service, FittedService) and service.scv not in (0, 1):
            return [f"in units of its mean, a service time is {fit(1.0, service.scv).fitted}"]
        is_scaled = any(abs(rate * mean - 1) > _SAME_MEAN for rate in self._given_rates())
        if self.service_durations and is_scaled:
            return [f"service_durations has the mean {mean:.6g}, and is scaled to each server's"]
        return []

    def __repr_args__(self) -> list[tuple[str, Any]]:
        """A long table of durations is only counted, or it would fill every title."""
        fields = dict(super().__repr_args__())
        for name in ("service_durations", "service_counts"):
            if len(fields.get(name, ())) > _MOST_SHOWN:
                fields[name] = _Elided(f"<{len(fields[name])} values>")
        return list(fields.items())


class _Elided(str):
    __repr__ = str.__str__
