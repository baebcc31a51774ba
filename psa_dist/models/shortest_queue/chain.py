"""The transitions of the shortest-queue model, and the weights of its sums.

Under a spread cap, a departure that would break it draws a customer over from a longest queue,
each as likely as the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psa_dist.models.shortest_queue import uniformized_work as ticks
from psa_dist.models.shortest_queue.fleet import Fleet
from psa_dist.models.weights import Column, LengthWeights
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_longest import ByLongest
from psa_dist.series.sweeps.chain import Move, PerState, one_more


class FleetWeights(LengthWeights):
    def __init__(self, lengths: Lengths, fleet: Fleet, spread_cap: int | None) -> None:
        super().__init__(lengths, fleet.sizes)
        self.fleet, self._cap = fleet, spread_cap

    def by_rate(self, per_queue: Column, power: int) -> Column:
        """Added class by class, so that equal states round alike in any block."""
        parts = zip(self.fleet.rates, self.classes, strict=True)
        return np.asarray(sum(rate**power * per_queue[each].sum(axis=0) for rate, each in parts))

    @cached_property
    def shares(self) -> list[Column]:
        """For each class, the chance that an arrival joins it."""
        tied = self.queues == self.shortest
        parts = zip(self.fleet.weights, self.classes, strict=True)
        claims = [weight * tied[queues].sum(axis=0) for weight, queues in parts]
        total = sum(claims)
        return [claim / total * self.admitted() for claim in claims]

    def admitted(self) -> Column:
        return self.total < (self.fleet.capacity or np.inf)

    def blocked(self) -> Column:
        return ~self.admitted()

    def at_cap(self) -> Column:
        return (self.spread() == self._cap) & (self.shortest > 0)

    def no_wait(self) -> Column:
        return (self.shortest == 0) & self.admitted()

    def idle(self) -> Column:
        """The service rate that goes unused."""
        return self.by_rate(self.queues == 0, 1)

    def idle_customers(self) -> Column:
        return self.idle() * self.total

    def idle_customers2(self) -> Column:
        return self.idle() * self.total**2

    def excess2(self, c: int) -> Column:
        """The squared distance from the mean length, times the squared number of queues."""
        return ((self.fleet.queues * self.queues[self.classes[c]] - self.total) ** 2).sum(axis=0)

    def busy(self) -> Column:
        return (self.queues > 0).sum(axis=0)

    def waiting(self) -> Column:
        return self.total - self.busy()

    def wasted(self) -> Column:
        return np.minimum(self.fleet.queues - self.busy(), self.waiting())

    def wasting(self) -> Column:
        return self.wasted() > 0

    def wait2(self) -> Column:
        return self.by_rate(self.queues * (self.queues - 1), -1)

    def sojourn2(self) -> Column:
        return self.by_rate(self.queues * (self.queues + 1), -1)

    def service2(self) -> Column:
        return 2 * self.by_rate(self.queues > 0, -1)

    def work(self) -> Column:
        return self.by_rate(self.queues, -1)

    def work2(self) -> Column:
        return self.work() ** 2 + self.by_rate(self.queues, -2)

    @cached_property
    def _anchor(self) -> float:
        """The laws are continued from this level, so their sums can leave out the rest."""
        return np.inf if self._cap is None or self.fleet.capacity else self._cap + 1

    @cached_property
    def _lengths_present(self) -> range:
        return range(self.shortest.min(), self.longest.max() + 1) if self.total.size else range(0)

    def length_is(self, c: int, count: int) -> PerState:
        is_wanted = count <= self._anchor and count in self._lengths_present
        return super().length_is(c, count) if is_wanted else 0.0

    def total_is(self, count: int) -> PerState:
        is_wanted = count <= self.fleet.queues * (self._anchor - 1)
        return super().total_is(count) if is_wanted else 0.0

    @cached_property
    def _tick_chances(self) -> tuple[Column, list[Column]]:
        """By count of ticks and kind of state; and the kinds below the anchor, and at it."""
        anchor = ticks.anchor_of(self.fleet, self._cap)
        counts = np.column_stack([self.length(c) for c in range(len(self.classes))])
        counts *= (self.longest <= anchor)[:, None]
        kinds, kind = np.unique(counts, axis=0, return_inverse=True)
        table = ticks.chances(self.fleet, kinds, ticks.ticks_through(self.fleet, anchor))
        parts = (self.longest < anchor, self.longest == anchor)
        padded = np.vstack([table, np.zeros(table.shape[1])]).T
        return padded, [np.where(part, kind.ravel(), len(kinds)) for part in parts]

    def ticks(self, part: int, count: int) -> PerState:
        table, kinds = self._tick_chances
        return table[count][kinds[part]] if count < len(table) else 0.0


@dataclass(frozen=True)
class ShortestQueueChain:
    fleet: Fleet
    spread_cap: int | None
    phases = 1
    rest_phase = 0

    @property
    def lattice(self) -> ByLongest:
        return ByLongest(self.fleet.sizes, self.spread_cap, most_arrivals=self.fleet.capacity)

    def weights(self, lengths: Lengths, phase: int) -> FleetWeights:
        return FleetWeights(lengths, self.fleet, self.spread_cap)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        """Of equal queues in a class, the first gains a customer and the last loses one."""
        state, count = self.weights(lengths, phase), self.fleet.queues
        queues = state.queues
        is_shortest, is_longest = queues == state.shortest, queues == state.longest
        stuck = is_shortest & state.at_cap()
        drawn = state.by_rate(stuck, 1)
        longest_count = is_longest.sum(axis=0)
        for columns, rate, share in zip(state.classes, self.fleet.rates, state.shares, strict=True):
            equals = np.zeros(len(lengths), np.int64)
            for j in range(columns.start, columns.stop):
                equals += 1
                joins = is_shortest[j] & (equals == 1)
                yield Move(self.fleet.total_rate * share * joins, one_more(j, count), scales=True)
                is_last = queues[j] > (queues[j + 1] if j + 1 < columns.stop else 0)
                leaving = rate * equals * ~stuck[j] + drawn * equals / longest_count * is_longest[j]
                yield Move(leaving * is_last, -one_more(j, count))
                equals *= ~is_last
