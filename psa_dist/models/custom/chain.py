"""The transitions and measures of a custom model.

A lattice also holds states that cannot occur, where a user's function may well fail. Such a state
gets no moves, so the sweep stops with an error if it is reached after all.

A sweep can move a customer only to a later column of the lattice. So the columns are the queues in
the order in which customers pass through them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from psa_dist.errors import InputError
from psa_dist.models.custom.own_measures import WeightFacts
from psa_dist.models.custom.rules import RateTable, Rules
from psa_dist.models.flows import FlowMeasures, FlowWeights
from psa_dist.models.weights import Column
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.series.sweeps.chain import Move, one_more


@dataclass(frozen=True)
class CustomChain:
    bounds: tuple[int | None, ...]
    columns: tuple[int, ...]  # the queue in each
    servers: tuple[int, ...]
    phases: int
    rest_phase: int
    rules: Rules | None  # None for a model from a store

    @cached_property
    def lattice(self) -> ByTotal:
        return ByTotal(tuple(self.bounds[j] for j in self.columns))

    def _by_queue(self, rows: Lengths) -> Lengths:
        return rows.take(np.argsort(self.columns), axis=1)

    def _rules(self) -> Rules:
        if self.rules is None:
            raise InputError("a store does not hold a model's functions: make the CustomModel anew")
        return self.rules

    def table(self, lengths: Lengths, phase: int) -> RateTable:
        table = self._rules().table(lengths, phase)
        is_full = lengths == [-1 if bound is None else bound for bound in self.bounds]
        unfit = table.faulty() | (is_full & (table.arrival_rate > 0)).any(axis=1)
        if table.transfer_rate.size:
            unfit |= self._is_unforeseen(table, is_full)
        return RateTable(*(np.where(unfit[:, None], 0.0, columns) for columns in table))

    def _is_unforeseen(self, table: RateTable, is_full: Column) -> Column:
        """Whether a transfer goes into a queue that looked full, or against the columns' order."""
        places = np.argsort(self.columns)
        is_barred = is_full[:, :, None] | (places[:, None] < places)
        return np.asarray((is_barred & (table.transfers() > 0)).any(axis=(1, 2)))

    def weights(self, lengths: Lengths, phase: int) -> "CustomWeights":
        return CustomWeights(self, self._by_queue(lengths), phase)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        table, queues = self.table(self._by_queue(lengths), phase), self.lattice.queues
        steps = [one_more(self.columns.index(j), queues) for j in range(queues)]
        joined = table.phase_after_arrival.astype(np.int64)
        left = table.phase_after_departure.astype(np.int64)
        for j in range(queues):
            yield Move(table.arrival_rate[:, j], steps[j], joined[:, j], scales=True)
            yield Move(table.departure_rate[:, j], -steps[j], left[:, j])
        for j, i in np.argwhere(table.transfers().any(axis=0)) if table.transfer_rate.size else ():
            yield Move(table.transfers()[:, j, i], steps[j] - steps[i])
        for to in range(self.phases):
            yield Move(table.phase_rate[:, to], phase=to)

    def fault(self, lengths: tuple[int, ...], phase: int) -> str | None:
        """Why the sweep cannot leave this state, if there is more to say than that."""
        row = self._by_queue(np.array([lengths], np.int32))
        lengths = tuple(row[0].tolist())
        rules, state = self._rules(), self._rules().describe(lengths, phase)
        if found := rules.fault(lengths, phase):
            return found
        table = rules.table(row, phase)
        if self._is_unforeseen(table, row == [bound or -1 for bound in self.bounds])[0]:
            return (
                f"transfer_rate has a move in {state} that the states probed did not show, and "
                'that the power series cannot follow: give method="direct"'
            )
        for j, bound in enumerate(self.bounds):
            if lengths[j] == bound and table.arrival_rate[0, j]:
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
    def _table(self) -> RateTable:
        return self._chain.table(self.lengths, self._phase)

    def arriving(self) -> Column:
        return sum(self._table.arrival_rate.T, np.zeros(len(self.lengths)))

    def leaving(self, j: int) -> Column:
        return self._table.departure_rate[:, j]

    def leaving_all(self) -> Column:
        return self._table.departure_rate.sum(axis=1)

    def passing(self, j: int) -> Column:
        return self.leaving(j) + self._table.transfers()[:, :, j].sum(axis=1)

    def occupied(self, c: int) -> Column:
        """The customers in service."""
        return np.minimum(self.queues[c], self._chain.servers[c])

    def own(self, k: int) -> Column:
        return self._table.own_measures[:, k]


class CustomMeasures(FlowMeasures):
    def __init__(
        self,
        bounds: Sequence[int | None],
        pole: int,
        own: Mapping[str, WeightFacts],
        servers: Sequence[int],
        has_transfers: bool = False,
    ) -> None:
        super().__init__(range(len(bounds)), pole)
        self._bounds, self._own = bounds, own
        self._servers, self._has_transfers = servers, has_transfers

    def throughput(self, c: int, at: Point) -> Number:
        return at.mean(f"passing:{c}" if self._has_transfers else f"leaving:{c}")

    def flow(self, at: Point) -> Number:
        return at.mean("leaving_all") if self._has_transfers else super().flow(at)

    def utilization(self, c: int, at: Point) -> Number:
        return super().utilization(c, at) / self._servers[c]

    def queued(self, c: int, at: Point) -> Number:
        return 0 if (self._bounds[c] or inf) <= self._servers[c] else super().queued(c, at)

    def is_possible(self, lengths: Sequence[int]) -> bool:
        return all(n <= (bound or n) for n, bound in zip(lengths, self._bounds, strict=True))

    def defaults(self) -> dict[str, Measure]:
        own = enumerate(self._own.items())
        return super().defaults() | {name: facts.measure(name, k) for k, (name, facts) in own}

    def headline(self, defaults: Sequence[str]) -> list[str]:
        return [*super().headline(defaults), *self._own]

    def identities(self) -> dict[str, Measure]:
        def balance(at: Point) -> Number:
            return at.load * at.mean("arriving") / self.flow(at) - 1

        return {"flow balance": Measure(balance)}
