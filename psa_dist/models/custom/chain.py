"""The transitions and measures of a custom model.

A lattice also holds states that cannot occur, where a user's function may well fail. Such a state
gets no moves, so the sweep stops with an error if it is reached after all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from psa_dist.errors import InputError
from psa_dist.lattice.base import Lengths
from psa_dist.lattice.by_total import ByTotal
from psa_dist.models.custom.rules import Rules, Table
from psa_dist.models.flows import FlowMeasures, FlowWeights
from psa_dist.models.lengths import Column
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.sweeps.chain import Move, one_more


@dataclass(frozen=True)
class CustomChain:
    lattice: ByTotal
    phases: int
    rest_phase: int
    rules: Rules | None  # None for a model from a store

    def _rules(self) -> Rules:
        if self.rules is None:
            raise InputError("a store does not hold a model's functions: make the CustomModel anew")
        return self.rules

    def table(self, lengths: Lengths, phase: int) -> Table:
        table = self._rules().table(lengths, phase)
        is_full = lengths == [-1 if bound is None else bound for bound in self.lattice.bounds]
        unfit = table.faulty() | (is_full & (table.arrival_rate > 0)).any(axis=1)
        return Table(*(np.where(unfit[:, None], 0.0, columns) for columns in table))

    def weights(self, lengths: Lengths, phase: int) -> "CustomWeights":
        return CustomWeights(self, lengths, phase)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        table, queues = self.table(lengths, phase), self.lattice.queues
        joined = table.phase_after_arrival.astype(np.int64)
        left = table.phase_after_departure.astype(np.int64)
        for j in range(queues):
            yield Move(table.arrival_rate[:, j], one_more(j, queues), joined[:, j], scales=True)
            yield Move(table.departure_rate[:, j], -one_more(j, queues), left[:, j])
        for to in range(self.phases):
            yield Move(table.phase_rate[:, to], phase=to)

    def fault(self, lengths: tuple[int, ...], phase: int) -> str | None:
        """Why the sweep cannot leave this state, if there is more to say than that."""
        rules, state = self._rules(), self._rules().describe(lengths, phase)
        if found := rules.fault(lengths, phase):
            return found
        rates = rules.table(np.array([lengths], np.int32), phase).arrival_rate[0]
        for j, bound in enumerate(self.lattice.bounds):
            if lengths[j] == bound and rates[j]:
                return (
                    f"arrival_rate is above 0 for queue index {j} in {state}, though that queue "
                    f"looked full at {bound}: give it a rate above 0 there in more states"
                )
        if not any(lengths):
            return (
                f"{state} can be reached, but without arrivals it never turns into phase "
                f"{self.rest_phase}: give the empty system a phase_rate that joins them"
            )
        return None


class CustomWeights(FlowWeights):
    def __init__(self, chain: CustomChain, lengths: Lengths, phase: int) -> None:
        super().__init__(lengths)
        self._chain, self._phase = chain, phase

    @cached_property
    def _table(self) -> Table:
        return self._chain.table(self.lengths, self._phase)

    def arriving(self) -> Column:
        return sum(self._table.arrival_rate.T, np.zeros(len(self.lengths)))

    def leaving(self, j: int) -> Column:
        return self._table.departure_rate[:, j]

    def own(self, k: int) -> Column:
        return self._table.own_measures[:, k]


class CustomMeasures(FlowMeasures):
    def __init__(self, bounds: Sequence[int | None], pole: int, own: Sequence[str]) -> None:
        super().__init__(range(len(bounds)), pole)
        self._bounds, self._own = bounds, own

    def throughput(self, c: int, at: Point) -> Number:
        return at.mean(f"leaving:{c}")

    def queued(self, c: int, at: Point) -> Number:
        return 0 if self._bounds[c] == 1 else super().queued(c, at)

    def is_possible(self, lengths: Sequence[int]) -> bool:
        return all(n <= (bound or n) for n, bound in zip(lengths, self._bounds, strict=True))

    def _own_measure(self, k: int) -> Measure:
        return Measure(lambda at: at.mean(f"own:{k}"), low=-inf)

    def defaults(self) -> dict[str, Measure]:
        return super().defaults() | {name: self._own_measure(k) for k, name in enumerate(self._own)}

    def headline(self, defaults: Sequence[str]) -> list[str]:
        return [*super().headline(defaults), *self._own]

    def identities(self) -> dict[str, Measure]:
        def balance(at: Point) -> Number:
            return at.load * at.mean("arriving") / self.in_all(self.throughput, at) - 1

        return {"flow balance": Measure(balance)}
