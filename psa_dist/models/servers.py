"""The fields of a bank of parallel servers."""

from collections.abc import Mapping
from math import fsum
from typing import ClassVar, Self

from pydantic import model_validator

from psa_dist.errors import InputError
from psa_dist.models.base import Model, QueueCount, Rate, Rates, for_each_queue
from psa_dist.models.parts import Parts
from psa_dist.systems.domain import Domain, objection


class Servers(Model):
    """`queues` servers of one `service_rate`, or a server for each of the `service_rates`."""

    _synonyms: ClassVar[Mapping[str, str]] = {"servers": "queues", "hosts": "queues"}
    _domain: ClassVar[Domain]  # of the model's series and closed forms
    queues: QueueCount | None = None
    service_rate: Rate | None = None
    service_rates: Rates | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.queues is None and self.service_rates is None:
            raise InputError("queues is missing: give it, or a rate for each in service_rates")
        if self.service_rate is not None and self.service_rates is not None:
            raise InputError(
                "the service is given both for all servers and for each: give only one of "
                "service_rate, service_rates, service_time and service_times"
            )
        if len(self.service_rates or ()) > 1:
            self._rates()
        return self

    def _given_rates(self) -> tuple[float, ...]:
        """One for each server, or one for all."""
        return self.service_rates or (self.service_rate or 1 / self._usual_time(),)

    def _usual_time(self) -> float:
        """The mean service time, if no field gives it."""
        return 1.0

    def _rates(self) -> tuple[float, ...]:
        rates = self._given_rates()
        return for_each_queue("service_rates", rates, self.queues or len(rates))

    def _arrival_rate(self) -> float:
        return fsum(self._rates())

    def _parts(self) -> Parts:
        """A pool outside the domain of the formulas is left to the other methods."""
        parts, pool = super()._parts(), self._description()
        if pool is None or not (why := objection("this method", [self._domain], pool)):
            return parts
        return parts._replace(measures=parts.measures.without_formulas(), series=None, declined=why)
