"""The fields of the shortest-queue model, and its choice of kernel."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf
from typing import ClassVar, Self

from pydantic import model_validator

from psa_dist.errors import InputError
from psa_dist.models.base import Count, Rates, for_each_queue
from psa_dist.models.lengths import LengthModel
from psa_dist.models.parts import Catalogue
from psa_dist.models.shortest_queue.bursts import BurstMeasures, with_bursts
from psa_dist.models.shortest_queue.chain import ShortestQueueChain
from psa_dist.models.shortest_queue.fleet import Fleet
from psa_dist.models.shortest_queue.identical import IdenticalMeasures
from psa_dist.models.shortest_queue.measures import ShortestQueueMeasures
from psa_dist.models.traffic import Traffic
from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.form import SeriesForm
from psa_dist.series.sweeps.lumped.closed import ClosedRecursion, gains_by_closing
from psa_dist.series.sweeps.lumped.recursion import LumpedRecursion
from psa_dist.series.sweeps.recursion import Recursion, SweepSettings
from psa_dist.systems.arrivals import BURSTS
from psa_dist.systems.chain import Chain
from psa_dist.systems.domain import Domain
from psa_dist.systems.modulated import under
from psa_dist.systems.pool import MOST_SHORTEST_QUEUES, Host, Pool

DOMAIN = Domain({Pool: "classes order capacity arrivals", Host: "rate weight", **BURSTS})


class ShortestQueue(Traffic, LengthModel):
    """Arrivals join a shortest queue and stay in it.

    Give `queues` and each server's `service_rate` (default 1), or `service_rates`. Ties are broken
    in proportion to `weights`. With a `capacity`, arrivals are lost while the system holds that
    many customers. The load is the arrival rate over the total service rate. Arrivals are Poisson
    and service times exponential, unless the fields of `Traffic` say otherwise.
    """

    kind: ClassVar[str] = "shortest-queue"
    _domain: ClassVar[Domain] = DOMAIN
    _most_queues: ClassVar[int] = MOST_SHORTEST_QUEUES
    weights: Rates | None = None
    capacity: Count | None = None

    @model_validator(mode="after")
    def _is_within_reach(self) -> Self:
        if (queues := self._description().count) > MOST_SHORTEST_QUEUES:
            raise InputError(f"queues = {queues} is too many: give at most {MOST_SHORTEST_QUEUES}")
        return self

    def _without_effect(self) -> Iterator[tuple[str, str]]:
        yield from super()._without_effect()
        if len(self._rates()) == 1:
            yield "weights", "one queue has no ties to break: leave it out"

    def _description(self) -> Pool:
        rates = self._rates()
        weights = for_each_queue("weights", self.weights or (1.0,), len(rates))
        pairs = list(zip(rates, weights, strict=True))
        copies = len(pairs) if len(set(pairs)) == 1 else 1
        hosts = (Host(rate, weight=weight) for rate, weight in pairs[::copies])
        return Pool.of(hosts, copies, capacity=self.capacity, **self._traffic())

    def _fleet(self) -> Fleet:
        return Fleet.of(self._description())

    def _formulas(self) -> ShortestQueueMeasures:
        fleet = self._fleet()
        if self._description().has_bursts:
            return BurstMeasures(fleet)
        return IdenticalMeasures(fleet) if fleet.is_tuned else ShortestQueueMeasures(fleet)

    def _catalogue(self) -> Catalogue:
        blocked = ["p_blocked"] if self.capacity else []
        headline = ["mean_customers", "sd_customers", "p_no_wait", "mean_wait", "sd_wait"]
        return replace(super()._catalogue(), headline=[*headline, "mean_sojourn", *blocked])

    def _series(self) -> SeriesForm | None:
        form, fleet = super()._series(), self._fleet()
        return form and replace(
            with_bursts(form, self._description()),
            takes_spread_cap=fleet.queues > 1,
            gains_by_closing=partial(gains_by_closing, fleet.queues) if fleet.is_tuned else None,
            may_turn=False,
        )

    def _chain(self, spread_cap: int | None) -> Chain:
        fleet = self._fleet()
        return under(self._arrivals(), ShortestQueueChain(fleet, spread_cap), 1 / fleet.fastest)

    def _recursion(self, settings: SweepSettings) -> Recursion:
        fleet = self._fleet()
        if fleet.is_tuned and settings.spread_cap != 1:
            kind = ClosedRecursion if settings.is_closed else LumpedRecursion
            return kind(fleet.queues, settings, self._chain(settings.spread_cap).weights)
        return super()._recursion(settings)

    def _shape(self) -> SeriesTraits:
        fleet = self._fleet()
        is_finite = self.capacity is not None
        return SeriesTraits(
            fleet.queues, self.capacity or 0, fleet.is_tuned, is_finite, has_one_rule=True
        )

    def _known_g(self) -> float | None:
        """Empirical: the least G with which rounding in two words does not stall the series."""
        fleet = self._fleet()
        return min(max(round(fleet.queues / 3.75) / 4, 1.0), 2.0) if fleet.is_tuned else None

    def _load_limit(self) -> float:
        return 1.0 if self.capacity is None else inf
