"""Queues with their own Poisson arrivals, which divide one server by a rule of their lengths."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import fsum
from typing import Self

from pydantic import model_validator

from psa_dist.models.base import Rates, for_each_queue
from psa_dist.models.flows import FlowMeasures, FlowModel, FlowWeights
from psa_dist.models.weights import Column
from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.series.sweeps.chain import Move, one_more
from psa_dist.systems.description import SharedServerSystem


class SharedWeights(FlowWeights):
    def __init__(self, lengths: Lengths, rule: Callable[[Column], Column]) -> None:
        super().__init__(lengths)
        self._rule = rule

    @cached_property
    def claims(self) -> Column:
        return self._rule(self.queues) * (self.queues > 0)

    @cached_property
    def _all_claims(self) -> Column:
        return sum(self.claims) + self.empty()

    def share(self, j: int) -> Column:
        return self.claims[j] / self._all_claims

    def queued(self, c: int) -> Column:
        """The length less the share. Adding the others' shares avoids a cancellation."""
        others = sum(claim for j, claim in enumerate(self.claims) if j != c)
        return super().queued(c) + self.occupied(c) * others / self._all_claims


@dataclass(frozen=True)
class SharedServerChain:
    arrival_rates: tuple[float, ...]  # at load 1
    service_rates: tuple[float, ...]
    rule: Callable[[Column], Column]
    phases = 1
    rest_phase = 0

    @property
    def lattice(self) -> ByTotal:
        return ByTotal((None,) * len(self.service_rates))

    def weights(self, lengths: Lengths, phase: int) -> SharedWeights:
        return SharedWeights(lengths, self.rule)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        state, queues = self.weights(lengths, phase), len(self.service_rates)
        for j in range(queues):
            yield Move(self.arrival_rates[j], one_more(j, queues), scales=True)
            yield Move(self.service_rates[j] * state.share(j), -one_more(j, queues))


class SharedServerMeasures(FlowMeasures):
    def __init__(self, chain: SharedServerChain) -> None:
        super().__init__(range(len(chain.service_rates)), pole=1)
        self._arrival_rates, self._service_rates = chain.arrival_rates, chain.service_rates

    def empty(self, at: Point) -> Number:
        return 1 - at.load

    def throughput(self, c: int, at: Point) -> Number:
        return at.load * self._arrival_rates[c]

    def utilization(self, c: int, at: Point) -> Number:
        return self.throughput(c, at) / self._service_rates[c]

    def _work_conservation(self, at: Point) -> Number:
        """The mean work is that of the M/G/1 queue, whatever the rule."""
        work = self.in_all(lambda j, at: self.length(j, at) / self._service_rates[j], at)
        residual = self.in_all(lambda j, at: self.utilization(j, at) / self._service_rates[j], at)
        return work * (1 - at.load) / residual - 1

    def identities(self) -> dict[str, Measure]:
        return {
            "idle time": Measure(lambda at: at.mean("empty") / self.empty(at) - 1),
            "work conservation": Measure(self._work_conservation),
        }


class SharedServer(FlowModel):
    arrival_rates: Rates
    service_rates: Rates = (1.0,)

    @model_validator(mode="after")
    def _has_a_value_for_each_queue(self) -> Self:
        for field in self._lists():
            self._each(field)
        return self

    @abstractmethod
    def _claims(self, queues: Column) -> Column:
        """The non-empty queues share the server in proportion to these: a row for each queue."""

    def _lists(self) -> list[str]:
        return [name for name, value in self if isinstance(value, tuple | list)]

    def _each(self, field: str) -> tuple[float, ...]:
        queues = max(len(getattr(self, name)) for name in self._lists())
        return for_each_queue(field, getattr(self, field), queues)

    def _shared(self, weights: tuple[float, ...] | None) -> SharedServerSystem:
        return SharedServerSystem(self._each("arrival_rates"), self._each("service_rates"), weights)

    def _own_load(self) -> float:
        rates = zip(self._each("arrival_rates"), self._each("service_rates"), strict=True)
        return fsum(arrival / service for arrival, service in rates)

    def _arrival_rate(self) -> float:
        return fsum(self._each("arrival_rates")) / self._own_load()

    def _chain(self, spread_cap: int | None) -> SharedServerChain:
        load = self._own_load()
        arrival_rates = tuple(rate / load for rate in self._each("arrival_rates"))
        return SharedServerChain(arrival_rates, self._each("service_rates"), self._claims)

    def _shape(self) -> SeriesTraits:
        """Unequal service rates bring plateaus, and customers pile up behind a slow one."""
        return SeriesTraits(
            stride=min(len(set(self.service_rates)), 2),
            crowded_load=min(self.service_rates) / self._arrival_rate(),
        )

    def _formulas(self) -> SharedServerMeasures:
        return SharedServerMeasures(self._chain(None))
