"""Reads off a model's rates the load from which its series is not to be trusted.

A slow phase, or a slow customer at another queue, holds a queue's rates still for many services.
From the load at which the queue grows in such a spell, the critical load, the true curve bends
sharply upwards. The approximants follow the curve without that bend instead, and agree with each
other.

Let a spell last for S of a queue's services, and take a share w of the time. It counts if
(S - 1) log(e / w) > 12: that takes 8 services for half of the time, and 2 for a share of 1e-5.
Shortest queues and polling are not searched. A slow server repels arrivals in the former, and in
the latter nobody else is served during a long service or switch-over.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psa_dist.series.form import SeriesForm
from psa_dist.series.sweeps.chain import Chain

# Empirical. The bend of a spell of one service lies off to the side, and the rarer a longer spell
# is, the fainter its trace: (services - 1) * log(e / its share of the time) may be this much.
_MOST_HIDDEN = 12.0
_MARGIN = 0.95  # the bend has a width
_GLIMPSE = 0.01  # of a spell, over which its rates are averaged
_LONG, _OTHERS = (3, 16, 64, 1024), (0, 1, 8)  # the lengths at which the rates are read
_ALIKE, _NEVER = 0.999, 1e-13  # ratios of loads, and of rates

Array = NDArray[np.float64]


class _Rates(NamedTuple):
    """Of one set of lengths: by phase, and then by queue or by the new phase."""

    arrivals: Array  # at load 1
    departures: Array
    is_fed: Array  # above 0 where another queue sends customers
    switches: Array
    switches_by_arrival: Array


def critical_load(form: SeriesForm) -> float:
    """The model's own, unless a spell is both hidden and more crowded than the rest of the time."""
    if not form.may_turn:
        return form.turn
    chain, candidates = form.chain(None), [inf]
    bounds = getattr(chain.lattice, "bounds", (None,) * chain.lattice.queues)
    room = np.array([1 << 30 if bound is None else bound for bound in bounds])
    (empty,) = _rates(chain, np.zeros((1, len(room)), np.int32))
    for j in range(len(room)):
        for length in {min(length, room[j] - 1) for length in _LONG} - {0, -1}:
            others = [*(min(n, length - 1) for n in _OTHERS), length]
            rows = np.minimum.outer(others, room).astype(np.int32)
            rows[:, j] = length
            # A user's chain need not be defined in states that no sweep reaches.
            with np.errstate(all="ignore"), suppress(ArithmeticError, LookupError, ValueError):
                *behind, level = (_Queue(rates, empty, j) for rates in _rates(chain, rows))
                candidates += [load for queue in (*behind, level) for load in queue.by_phases()]
                roomiest = max(queue.lasting(queue.fastest)[0].max() for queue in behind)
                candidates += [load for queue in behind for load in queue.by_other_queues(roomiest)]
    limit = form.limit.load if form.limit else inf
    return min(_MARGIN * min(candidates) if min(candidates) < _ALIKE * limit else inf, form.turn)


def why_not_past(critical: float) -> str:
    return (
        f"the series cannot pass a sharp turn near load {critical:.2g}, where a rare, slow state "
        "begins to overload a queue: use lower loads, or another method"
    )


def _rates(chain: Chain, rows: NDArray[np.int32]) -> list[_Rates]:
    (count, queues), phases = rows.shape, chain.phases
    found = _Rates(*(np.zeros((count, phases, n)) for n in [queues] * 3 + [phases] * 2))
    for phase in range(phases):
        for move in chain.moves(rows, phase):
            rate = np.broadcast_to(move.rate, count).astype(float)
            flow = rate[:, None] * (0 if move.change is None else move.change)
            if move.scales:
                found.arrivals[:, phase] += flow
            else:
                found.departures[:, phase] -= np.minimum(flow, 0)
                found.is_fed[:, phase] += flow > 0
            if move.phase is not None:
                switches = found.switches_by_arrival if move.scales else found.switches
                switches[np.arange(count), phase, move.phase] += rate
    return [_Rates(*each) for each in zip(*found, strict=True)]


class _Queue:
    """A long queue, with the others held at their lengths."""

    def __init__(self, rates: _Rates, empty: _Rates, j: int) -> None:
        self._rates, self._empty, self._j = rates, empty, j
        self._out, self._into = rates.departures[:, j], rates.arrivals[:, j]
        if rates.is_fed[:, j].any():  # at most all that arrives comes this way
            self._into = rates.arrivals.sum(axis=1)
        self._load = self._out.max() / self._into.max() if self._into.max() > 0 else 0.0
        self._switches = self._switching(rates)
        self.fastest = max(self._switches.max(), self._out.max(), 1e-200)

    def _switching(self, rates: _Rates) -> Array:
        """At about the load at which the queue begins to grow."""
        return np.maximum(rates.switches + self._load * rates.switches_by_arrival, 0)

    def lasting(self, pace: float) -> tuple[Array, Array]:
        """By the phase that a spell begins in: the load from which it grows, and its services.

        What is much quicker than the spell is averaged, and the rest stands still.
        """
        weights = _visits(self._switches, pace / _GLIMPSE)
        weights *= weights > 2 * _GLIMPSE * weights.max(axis=1, keepdims=True)
        weights /= weights.sum(axis=1, keepdims=True)
        into, out = weights @ self._into, weights @ self._out
        return np.where(into > 0, out / into, inf), out / pace

    def by_phases(self) -> Iterator[float]:
        switches, never = self._switches, _NEVER * self.fastest
        modes = np.sort(np.abs(np.linalg.eigvals(switches - np.diag(switches.sum(axis=1)))))[1:]
        shares = _visits(switches + self._switching(self._empty), never)[0]
        slow = np.maximum(modes[modes < self._out.max()], never)
        for pace in slow[np.unique(np.floor(np.log2(slow)), return_index=True)[1]]:
            loads, services = self.lasting(pace)
            share = (loads <= 1.5 * loads[:, None]) @ shares  # of all phases about as crowded
            yield from loads[_is_hidden(services, share) & (loads < _ALIKE * loads.max())].tolist()

    def by_other_queues(self, roomiest: float) -> Iterator[float]:
        for i, pace in enumerate(self._rates.departures.max(axis=0).tolist()):
            if i != self._j and 0 < pace < self._out.max():
                loads, services = self.lasting(pace)
                busy = loads * (self._empty.arrivals[:, i].max() or self._into.max()) / pace
                yield from loads[_is_hidden(services, busy) & (loads < _ALIKE * roomiest)].tolist()


def _is_hidden(services: Array, share: Array) -> NDArray[np.bool_]:
    return (services - 1) * (1 - np.log(np.clip(share, 1e-30, 1))) > _MOST_HIDDEN


def _visits(switches: Array, pace: float) -> Array:
    """From each phase, the shares of the phases in a time that ends at this rate."""
    leaving = np.diag(switches.sum(axis=1)) - switches
    return np.linalg.inv(np.eye(len(switches)) + leaving / pace).astype(float)
