"""What becomes of the customers who arrive during one stretch, at hosts of one kind.

An arrival's fate depends on the number that it finds ahead, and on the servers from then on. While
those stay as they are, the time average of what arrivals find is enough. Otherwise it also matters
when a customer comes, which the traces of the stretch tell.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from math import inf, log2
from typing import NamedTuple

import numpy as np

from psa_dist.direct.transient import cohort_kernel as kernels
from psa_dist.direct.transient.evolution import Trace, step_weights
from psa_dist.direct.transient.region import Array
from psa_dist.measures.uniformization import poisson_range, poisson_weights

_ORDERS = (7, 10, 20, 40, 80, 160)  # of Gauss's rule, tried in turn
_PANEL_STEPS = 40.0  # of the clock, in the panels at both ends of a range of arrival times


class Roster(NamedTuple):
    """A line's servers in each piece of time, from the start of a stretch on."""

    ends: Array  # the last is infinite
    servers: Array
    rates: Array
    quittings: Array  # the rate at which a waiting customer gives up

    def steady_pieces(self) -> int:
        """How many pieces are like the first, before the first change."""
        changes = np.flatnonzero(sum(column != column[0] for column in self[1:]))
        return int(changes[0]) if len(changes) else len(self.ends)

    def frozen(self) -> "Roster":
        return Roster(np.array([inf]), *(column[:1] for column in self[1:]))


class CohortTotals(NamedTuple):
    """Rates of customers, times what each one has: see cohort_kernel.py."""

    time: float
    aged_time: float  # half of the square of the time
    gave_up: float
    begun: float
    left: float
    begun_error: float = 0.0  # from integrating over the times of arrival
    left_error: float = 0.0


class Cohort:
    """`found[k]` is the mean rate of arrivals who find k ahead. The traces count in k too.

    `precision` is the relative error to which the times of arrival are integrated over.
    """

    def __init__(
        self, found: Array, traces: Sequence[Trace], roster: Roster, precision: float
    ) -> None:
        self.found, self._traces, self._roster, self._precision = found, traces, roster, precision
        self.reach = 0  # the last piece of the roster that has had a say so far
        self._width = 1 + max([len(found), *(t.first_label + t.rates.shape[1] for t in traces)])
        self._buffers = (
            np.zeros((kernels.SCRATCH_ROWS, self._width)),
            np.zeros((kernels.POISSON_ROWS, 2)),
            np.zeros((0, 0)),
        )
        # The traces lack the little that a step moves within a level, so they are scaled to fit.
        traced = sum(self._until(trace, trace.duration).sum() for trace in traces)
        self._scale = found.sum() / traced if traced else 0.0

    def whole(self, is_wait: bool) -> CohortTotals:
        """Over the whole of each wait, or else of each sojourn."""
        if not self._traces:
            return CohortTotals(*self._frozen(self._padded(self.found), inf, is_wait))
        totals = np.zeros(5)
        for trace in self._traces:
            if not trace.clock_rate:
                totals += self._frozen(self._until(trace, trace.duration), inf, is_wait)
                continue
            mass, aged = np.zeros((2, self._width))
            poisson = _weights(trace)
            kernels.arrive(
                (mass, aged, self._buffers[0]),
                is_wait,
                tuple(column[0].item() for column in self._roster[1:]),
                (trace.clock_rate, trace.duration, poisson, len(poisson)),
                np.ascontiguousarray(trace.rates),
                trace.first_label,
                totals,
            )
            start = np.array([trace.start + trace.duration])
            totals += self._follow(mass[None], aged, start, inf, is_wait, self._roster)
        return CohortTotals(*(totals * self._scale))

    def within(self, time: float, is_wait: bool) -> CohortTotals:
        """Over the first `time` of each wait or sojourn."""
        if not self._traces:
            return CohortTotals(*self._frozen(self._padded(self.found), time, is_wait))
        steady = self._roster.steady_pieces()
        unaffected = self._roster.ends[steady - 1] - time  # arrivals until then meet no change
        self.reach = max(self.reach, int(np.searchsorted(self._roster.ends[:-1], time + self._end)))
        early, panels = np.zeros(self._width), []
        for trace in self._traces:
            length = min(max(unaffected - trace.start, 0.0), trace.duration)
            early += self._until(trace, length if trace.clock_rate else trace.duration)
            if length < trace.duration and trace.clock_rate:
                panels += [(trace, *ends) for ends in self._panels(trace, length, time)]
        totals, late, gaps = self._frozen(early, time, is_wait), np.zeros(5), np.zeros(2)
        for order in _ORDERS if panels else ():
            before, late = late, self._integrated(panels, order, time, is_wait)
            gaps = np.abs(late - before)[kernels.BEGUN :]
            allowed = self._precision * (totals + late)[kernels.BEGUN :]
            if order > _ORDERS[0] and all(gaps <= allowed):
                break
        return CohortTotals(*(np.append(totals + late, gaps) * self._scale))

    @property
    def _end(self) -> float:
        return self._traces[-1].start + self._traces[-1].duration

    def _panels(self, trace: Trace, first: float, time: float) -> Iterator[tuple[float, float]]:
        """Ranges of arrival times in a span. No change of servers falls due within one of them.

        They widen towards the middle, since all that changes quickly does so near an end.
        """
        breaks = self._roster.ends - time - trace.start
        breaks = breaks[(breaks > first) & (breaks < trace.duration)]
        least = _PANEL_STEPS / trace.clock_rate
        for low, high in pairwise([first, *breaks.tolist(), trace.duration]):
            widths = least * 4.0 ** np.arange(max(log2((high - low) / (3 * least)) / 2, 0))
            yield from pairwise([low, *(low + widths), *(high - widths[::-1]), high])

    def _integrated(
        self, panels: Sequence[tuple[Trace, float, float]], order: int, time: float, is_wait: bool
    ) -> Array:
        masses, starts = [], []
        for trace, low, high in panels:
            for node, weight in zip(*_gauss(order), strict=True):
                when = low + node * (high - low)
                counts = poisson_range(trace.clock_rate * when)
                rates = trace.rates[counts.start : counts.stop]
                found = poisson_weights(trace.clock_rate * when, counts)[: len(rates)] @ rates
                masses.append(self._padded(found * weight * (high - low), trace.first_label))
                starts.append(trace.start + when)
        aged = np.zeros(self._width)
        return self._follow(np.array(masses), aged, np.array(starts), time, is_wait, self._roster)

    def _until(self, trace: Trace, length: float) -> Array:
        """The arrivals in the first part of a span, by what they find."""
        if not (length and trace.clock_rate):
            return self._padded(length * trace.rates[0], trace.first_label)
        weights = _weights(trace._replace(duration=length))[:, 0]
        return self._padded(length * weights @ trace.rates[: len(weights)], trace.first_label)

    def _padded(self, found: Array, first: int = 0) -> Array:
        padded = np.zeros(self._width)
        padded[first : first + len(found)] = found
        return padded

    def _frozen(self, mass: Array, horizon: float, is_wait: bool) -> Array:
        aged, roster = np.zeros(self._width), self._roster.frozen()
        return self._follow(mass[None], aged, np.zeros(1), horizon, is_wait, roster)

    def _follow(
        self, masses: Array, aged: Array, starts: Array, horizon: float, is_wait: bool, on: Roster
    ) -> Array:
        totals = np.zeros(5)
        reach = kernels.follow(
            masses, aged, starts, float(horizon), is_wait, tuple(on), self._buffers, totals
        )
        self.reach = max(self.reach, reach)
        return totals


def _weights(trace: Trace) -> Array:
    return step_weights(trace.clock_rate * trace.duration, 1e-30)[: len(trace.rates)]


@cache
def _gauss(order: int) -> tuple[Array, Array]:
    """The nodes and weights on the range from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
