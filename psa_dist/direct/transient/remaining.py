"""The times of customers whom later arrivals can delay, as in a polling system.

Let R(t) be the mean of the time that all those present in a queue at time t still have to spend
there. The customers who arrive between the times a and b then spend, in all,

    (the integral of the queue's mean length from a to b) + R(b) - R(a).

R comes from the backward equation of one marked customer, whose state is that of the system and a
place in the queue. Each queue is served in order of arrival. Nobody arrives after the last stretch.
"""

from collections.abc import Sequence
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

from psa_dist.direct.transient.evolution import Check, step_weights
from psa_dist.direct.transient.region import Array, ranges, weights_of
from psa_dist.systems.chain import Chain
from psa_dist.systems.generator import generator
from psa_dist.systems.states import States

_NEGLECTED = 1e-17
_MOST_SPAN_STEPS = 20_000
_BYTES_PER_MOVE = 80  # at the peak, while the marked customer's generator is built


class Passed(NamedTuple):
    """A stretch of the forward run. Its laws are over the first states of one shared set."""

    chain: Chain
    load: float
    duration: float
    first_law: Array
    mean_law: Array


class Spent(NamedTuple):
    """Of one queue in one stretch, for each unit of time."""

    arrivals: float
    sojourn: float
    wait: float
    most_arrivals: float  # these two are the most that any one state can add
    most_time: float


class MarkedQueue:
    """`length` and `served` name the chain's weights for the queue's customers and those served."""

    def __init__(self, chain: Chain, states: States, length: str, served: str, check: Check):
        self.chain, self._check, count = chain, check, len(states)
        found = generator(chain, states)
        weights = weights_of(chain, states, (length, served), np.arange(count, dtype=np.int32))
        self.lengths, self.served = weights[length].astype(np.int64), weights[served]
        self._firsts = np.cumsum(self.lengths) - self.lengths
        self._size = int(self.lengths.sum())
        check(_BYTES_PER_MOVE * self._size * (found.q0.nnz + found.q1.nnz) // count, 0)
        self.owners = np.repeat(np.arange(count), self.lengths)  # the state of each place
        ahead = np.arange(self._size) - self._firsts[self.owners]
        waiting = 1 - np.clip(self.served[self.owners] - ahead, 0, 1)
        self._costs = np.column_stack([np.ones(self._size), waiting])
        self._q0, self._q1 = self._marked(found.q0), self._marked(found.q1)
        moves = found.q1.tocoo()
        joins = self.lengths[moves.col] > self.lengths[moves.row]
        self.arriving = np.bincount(moves.row, moves.data * joins, count)

    def _marked(self, rates: Any) -> Any:
        """A departure takes one of those in service, each as likely as the next."""
        from scipy.sparse import csr_array

        moves = rates.tocoo()
        counts = self.lengths[moves.row]
        source, target, rate = (each.repeat(counts) for each in (moves.row, moves.col, moves.data))
        rows = ranges(self._firsts[moves.row], counts)
        ahead, busy = rows - self._firsts[source], np.maximum(np.ceil(self.served[source]), 1)
        departs = self.lengths[target] < self.lengths[source]
        rate = np.where(departs & (ahead < busy), rate * (1 - 1 / busy), rate)
        ahead = np.minimum(ahead - (departs & (ahead >= busy)), self.lengths[target] - 1)
        stays = (rate != 0) & (ahead >= 0)
        columns = (self._firsts[target] + ahead)[stays]
        return csr_array((rate[stays], (rows[stays], columns)), shape=(self._size, self._size))

    def before(self, later: Array | None, load: float, duration: float) -> Array:
        """The remaining sojourn and wait in each place, from those at the end of a stretch."""
        from scipy.sparse import eye_array

        rates = self._q0 + load * self._q1
        pace = float(np.max(-rates.diagonal(), initial=0.0)) or 1.0
        step = eye_array(self._size, format="csr") + rates / pace
        if later is None:
            return self._until_empty(step) / pace
        spans = ceil(pace * duration / _MOST_SPAN_STEPS)
        weights = step_weights(pace * duration / spans, _NEGLECTED)[:, :2] * [duration / spans, 1]
        for _ in range(spans):
            total = np.zeros_like(later)
            for to_cost, to_end in weights[::-1]:  # Horner's rule
                self._check(0, self._size)
                total = step @ total + to_cost * self._costs
                if to_end:
                    total += to_end * later
            later = total
        return later

    def _until_empty(self, step: Any) -> Array:
        total, term = np.zeros_like(self._costs), self._costs
        while term.max(initial=0.0) > _NEGLECTED:
            self._check(0, self._size)
            total, term = total + term, step @ term
        return total

    def in_all(self, remaining: Array) -> Array:
        """[state, sojourn or wait], over all places."""
        return np.column_stack(
            [np.bincount(self.owners, column, len(self.lengths)) for column in remaining.T]
        )


def time_spent(
    stretches: Sequence[Passed], states: States, length: str, served: str, check: Check
) -> list[Spent]:
    """The last stretch has no arrivals and no end. It gets no entry."""
    queue, remaining, later, found = None, None, np.zeros(2), []
    for chain, load, duration, first_law, mean_law in reversed(stretches):
        if queue is None or chain is not queue.chain:
            queue = MarkedQueue(chain, states, length, served, check)
        remaining = queue.before(remaining, load, duration)
        totals, count = queue.in_all(remaining), len(mean_law)
        earlier = first_law @ totals[: len(first_law)]
        if duration < inf:
            present = np.column_stack([queue.lengths, queue.lengths - queue.served])[:count]
            sojourn, wait = mean_law @ present + (later - earlier) / duration
            most = queue.lengths.max() + 2 * totals.max() / duration
            arriving = load * queue.arriving
            found.append(Spent(mean_law @ arriving[:count], sojourn, wait, arriving.max(), most))
        later = earlier
    return found[::-1]
