"""The fields and measures of a common queue."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from math import fsum, inf
from typing import Annotated, ClassVar, Self

import gmpy2
from pydantic import Field, model_validator

from psa_dist.errors import InputError
from psa_dist.measures.names import key_of, parse
from psa_dist.models.base import Count, Plain
from psa_dist.models.common_queue.bank import Bank, Counts, UnequalBank
from psa_dist.models.common_queue.law import CommonQueueLaw
from psa_dist.models.common_queue.terms import LEAST_BITS, negligible
from psa_dist.models.lengths import Formula, deviation
from psa_dist.models.load_balancer.blind import single_queues
from psa_dist.models.parts import Catalogue, Parts
from psa_dist.models.traffic import Traffic
from psa_dist.models.weights import LengthWeights
from psa_dist.series.acceleration.expansion import precise
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.series.measure import NEVER, Measure, Number, Point, probability
from psa_dist.series.sweeps.chain import Move
from psa_dist.systems.domain import Domain
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import RANDOM, CommonLine

MOST_SERVERS = 1_000_000
_LEAST_LEVEL = 1e-14  # of a quantile; a lower one drowns in what the sums leave out

_ZERO_UNLESS_DEFAULT = ("mean_wasted_servers", "p_wasted_server", "p_blocked", "p_abandon")
# Each takes the rate of the server that it is about, or else the number in its name.
_ON_REQUEST: dict[str, Callable[..., Number]] = {
    "p_join:j": CommonQueueLaw.p_join,
    "utilization:j": CommonQueueLaw.utilization,
    "mean_wait:j": CommonQueueLaw.wait_at,
    "mean_sojourn:j": CommonQueueLaw.sojourn_at,
    "p_customers:n": CommonQueueLaw.p_customers,
    "service_level:t": CommonQueueLaw.service_level,
    "p_wait_above:t": CommonQueueLaw.p_wait_above,
    "p_sojourn_above:t": CommonQueueLaw.p_sojourn_above,
    "p_work_above:t": CommonQueueLaw.p_work_above,
    "wait_quantile:q": CommonQueueLaw.wait_quantile,
    "sojourn_quantile:q": CommonQueueLaw.sojourn_quantile,
    "work_quantile:q": CommonQueueLaw.work_quantile,
}


def _truncated(tail: Formula, at: Point) -> Number:
    """For a tail that lacks the totals which are negligible beside the likeliest one."""
    at.doubt(negligible() * MOST_SERVERS)
    return tail(at)


@lru_cache(maxsize=8)
def _counted(rates: tuple[float, ...], servers: int) -> Counts:
    return tuple((rate, count * servers // len(rates)) for rate, count in Counter(rates).items())


@lru_cache(maxsize=8)
def _bank(counts: Counts) -> Bank:
    with precise(4):
        return Bank(counts) if len(counts) == 1 else UnequalBank(counts)


@lru_cache(maxsize=4)
def _law(
    counts: Counts, load: Number, capacity: int | None, patience: float | None, bits: int
) -> CommonQueueLaw:
    """A law holds only for the precision that it was made in."""
    return CommonQueueLaw(_bank(counts), load, capacity, patience)


def _ignores_the_law(name: str) -> bool:
    """In a loss system (Sevastyanov 1957), all but the laws of the service times and the work."""
    return name.startswith("mean_sojourn") or not re.search("sojourn|sd_service|work", name)


class _NoChain:
    """The formulas read no sums, so one state is enough."""

    lattice, phases, rest_phase = ByTotal((0,)), 1, 0

    def moves(self, lengths: Lengths, phase: int) -> list[Move]:
        return []

    def weights(self, lengths: Lengths, phase: int) -> LengthWeights:
        return LengthWeights(lengths)


class CommonQueue(Traffic):
    """Arrivals wait in one line, and pick a free server at random: M/M/s if all else is plain.

    Give `queues`, the number of servers, and each one's `service_rate` (default 1), or
    `service_rates`. Arrivals are lost while the system holds `capacity` customers, those in service
    included. A waiting customer gives up after an exponential time with the mean `patience`. The
    load is the arrival rate over the total service rate. With either field, any load is stable.
    The fields of `Traffic` give bursts and other service times.
    """

    kind: ClassVar[str] = "common-queue"
    _domain: ClassVar[Domain] = Domain(
        {Pool: "classes order routing capacity patience", Host: "rate", CommonLine: ""}
    )
    _most_queues: ClassVar[int] = MOST_SERVERS
    queues: Annotated[Count, Field(le=MOST_SERVERS)] | None = None
    capacity: Annotated[Count, Field(le=10**15)] | None = None
    patience: Annotated[float, Plain, Field(gt=0), Field(ge=1e-50, le=1e50)] | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.capacity is not None and self.capacity < (servers := self._servers()):
            raise InputError(
                f"capacity = {self.capacity} is below the {servers} servers: it counts the "
                f"customers in service too, so give {servers} plus the places to wait"
            )
        return self

    def _without_effect(self) -> Iterator[tuple[str, str]]:
        yield from super()._without_effect()
        if self.capacity == self._servers():
            yield "patience", "capacity leaves no place to wait: give more than the servers"

    def _servers(self) -> int:
        return self.queues or len(self._given_rates())

    def _description(self) -> Pool:
        rates = self._given_rates()
        line = {"routing": CommonLine(), "capacity": self.capacity, "patience": self.patience}
        return Pool.of(map(Host, rates), self._servers() // len(rates), **line, **self._traffic())

    def _counts(self) -> Counts:
        return _counted(self._given_rates(), self._servers())

    def _arrival_rate(self) -> float:
        rates = self._given_rates()
        return fsum(rates) * (self._servers() // len(rates))

    def _load_limit(self) -> float:
        return 1.0 if self.capacity is None and self.patience is None else inf

    def _formula(self, method: Callable[..., Number], *arguments: float) -> Formula:
        def formula(at: Point) -> Number:
            if (bits := gmpy2.get_context().precision) >= LEAST_BITS:
                law = _law(self._counts(), at.load, self.capacity, self.patience, bits)
                return method(law, *arguments)
            with gmpy2.context(precision=LEAST_BITS):
                return formula(at)

        return formula

    def _moments(self, name: str) -> dict[str, Measure]:
        mean, square = (self._formula(getattr(CommonQueueLaw, name), power) for power in (1, 2))
        return {f"mean_{name}": Measure(mean), f"sd_{name}": deviation(mean, square)}

    def _of_server(self, method: Callable[..., Number], j: int) -> Formula:
        rates = self._given_rates()
        return self._formula(method, rates[j % len(rates)])

    def _losses(self) -> list[str]:
        return ["p_blocked"] * bool(self.capacity) + ["p_abandon"] * bool(self.patience)

    def _defaults(self) -> Mapping[str, Measure]:
        are_equal = len(self._counts()) == 1
        found = {"p_empty": probability(self._formula(CommonQueueLaw.p_customers, 0))}
        found |= self._moments("customers")
        for name in (*self._losses(), "p_no_wait"):
            found[name] = probability(self._formula(getattr(CommonQueueLaw, name)))
        for name in ("wait", "sojourn", "service", *["work"] * are_equal):
            found |= self._moments(name)
        for family in ("p_join", "utilization"):
            for j in range(1 if are_equal else self._servers()):
                share = self._of_server(getattr(CommonQueueLaw, family), j)
                found[f"{family}:{j + 1}"] = probability(share)
        return found

    def _on_request(self, name: str) -> Measure | None:
        key = key_of(name)
        if key in _ZERO_UNLESS_DEFAULT:
            return NEVER
        if key not in _ON_REQUEST or ("work" in key and len(self._counts()) > 1):
            return None  # at unequal servers, a waiting customer's work is not yet settled
        (family, queues, numbers), method = parse(name, self._servers()), _ON_REQUEST[key]
        if family.is_quantile:
            return self._quantile(method, *numbers)
        formula = self._of_server(method, *queues) if queues else self._formula(method, *numbers)
        return Measure(partial(_truncated, formula) if "work" in key else formula, *family.range)

    def _quantile(self, method: Callable[..., Number], level: float) -> Measure:
        quantile = self._formula(method, max(level, _LEAST_LEVEL))

        def formula(at: Point) -> Number:
            found = quantile(at)
            at.doubt(found if level < _LEAST_LEVEL else 0.0)
            return found

        return Measure(formula)

    def _catalogue(self) -> Catalogue:
        headline = ["mean_customers", "sd_customers", "p_no_wait", "mean_wait", "sd_wait"]
        headline += ["mean_sojourn"]
        return Catalogue(
            self.kind, self._defaults(), headline + self._losses(), self._on_request, is_closed=True
        )

    def _parts(self) -> Parts:
        """Two systems keep closed forms under any service law, if the arrivals are Poisson.

        One server is a balancer's single host. Without a line, only the mean service counts.
        """
        parts, pool = super()._parts(), self._description()
        if not parts.declined or parts.reference != pool:
            return parts
        if pool.count == 1 and (alone := single_queues(replace(pool, routing=RANDOM))):
            closed = alone.catalogue(self.kind, is_closed=True)
        elif pool.capacity == pool.count and not pool.has_bursts:
            closed = self._catalogue().without_formulas(_ignores_the_law)
        else:
            return parts
        return parts._replace(measures=replace(closed, clock=parts.loads.clock), declined=None)

    def _chain(self, spread_cap: int | None) -> _NoChain:
        return _NoChain()

    def _known_g(self) -> float:
        return 1.0
