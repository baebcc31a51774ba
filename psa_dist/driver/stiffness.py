"""Reads off a model's rates the load from which its series is not to be trusted.

A slow phase, or a slow customer at another queue, holds a queue's rates still for many services.
From the load at which the queue grows in such a spell, the true curve turns sharply upwards. The
approximants follow the curve without the turn instead, and agree with each other.
"""

from collections.abc import Iterator
from math import inf, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psa_dist.models.parts import SeriesForm
from psa_dist.sweeps.chain import Chain

# Empirical. The turn of a spell of one service lies off to the side, and the rarer a longer spell
# is, the fainter its trace: (services - 1) * log(e / its share of the time) may be this much.
_MOST_HIDDEN = 12.0
_MARGIN = 0.95  # the turn has a width
_GLIMPSE = 0.01  # of a spell, over which its rates are averaged
_LONG, _OTHERS = (3, 16, 64, 1024), (0, 1, 8)  # the lengths at which the rates are read

Array = NDArray[np.float64]


class _Rates(NamedTuple):
    """By state and phase, and then by queue or by the new phase."""

    arrivals: Array  # at load 1
    departures: Array
    switches: Array


class _Spell(NamedTuple):
    load: float  # from which the queue grows in it
    services: float  # of that queue, in its course
    share: float  # of the time

    @property
    def is_hidden(self) -> bool:
        return (self.services - 1) * (1 - log(min(max(self.share, 1e-30), 1))) > _MOST_HIDDEN


def turning_load(form: SeriesForm) -> float:
    """inf if no spell is both hidden and more crowded than the others."""
    if not form.may_turn:
        return inf
    chain = form.chain(None)
    bounds = getattr(chain.lattice, "bounds", (None,) * chain.lattice.queues)
    room = np.array([1 << 30 if bound is None else bound for bound in bounds])
    empty, turn = _rates(chain, np.zeros((1, len(room)), np.int32)), inf
    for j in range(len(room)):
        for length in {min(length, room[j] - 1) for length in _LONG} - {0}:
            rows = np.array([np.minimum(min(n, length - 1), room) for n in _OTHERS], np.int32)
            rows[:, j] = length
            states = zip(*_rates(chain, rows), strict=True)
            spells = [each for state in states for each in _spells(_Rates(*state), empty, j)]
            roomiest = min(
                max(each.load for each in spells), form.limit.load if form.limit else inf
            )
            turn = min(
                [turn, *(s.load for s in spells if s.is_hidden and s.load < 0.999 * roomiest)]
            )
    return _MARGIN * float(turn)


def why_not_past(turn: float) -> str:
    return (
        f"the series cannot pass a sharp turn near load {turn:.2g}, where a rare, slow state "
        "begins to overload a queue: use lower loads, or another method"
    )


def _rates(chain: Chain, rows: NDArray[np.int32]) -> _Rates:
    """The phases switch as they do at load 0."""
    (count, queues), phases = rows.shape, chain.phases
    found = _Rates(*(np.zeros((count, phases, size)) for size in (queues, queues, phases)))
    for phase in range(phases):
        for move in chain.moves(rows, phase):
            rate = np.broadcast_to(move.rate, count).astype(float)
            change = np.broadcast_to(0 if move.change is None else move.change, rows.shape)
            if move.scales:
                found.arrivals[:, phase] += rate[:, None] * change
                continue
            found.departures[:, phase] -= rate[:, None] * change
            if move.phase is not None:
                after = np.broadcast_to(move.phase, count)
                found.switches[np.arange(count), phase, after] += rate
    return found


def _spells(rates: _Rates, empty: _Rates, j: int) -> Iterator[_Spell]:
    """Those of queue j from each phase of one state, which last as long as any slow thing."""
    arrivals, departures, switches = rates
    fastest = max(switches.max(), departures[:, j].max(), 1e-200)
    shares = _visits(switches + empty.switches[0], 1e-13 * fastest)[0]

    def lasting(pace: float) -> Iterator[tuple[float, float]]:
        """What is much quicker than the spell is averaged, and the rest stands still."""
        weights = _visits(switches, pace / _GLIMPSE)
        weights *= weights > 2 * _GLIMPSE * weights.max(axis=1, keepdims=True)
        weights /= weights.sum(axis=1, keepdims=True)
        for into, out in zip(weights @ arrivals[:, j], weights @ departures[:, j], strict=True):
            yield (out / into if into > 0 else inf), out / pace

    yield from (_Spell(load, 0.0, 1.0) for load, _ in lasting(fastest))
    modes = np.sort(np.abs(np.linalg.eigvals(switches - np.diag(switches.sum(axis=1)))))[1:]
    for pace in set(np.maximum(modes, 1e-13 * fastest).tolist()):
        found = list(lasting(pace))
        loads = np.array([load for load, _ in found])
        yield from (_Spell(x, n, shares[loads <= 1.5 * x].sum()) for x, n in found)
    for i, pace in enumerate(departures.max(axis=0).tolist()):
        if i != j and pace > 0:
            busy = empty.arrivals[0, :, i].max() / pace
            yield from (_Spell(x, n, busy * min(x, 1e9)) for x, n in lasting(pace))


def _visits(switches: Array, pace: float) -> Array:
    """From each phase, the shares of the phases in a time that ends at this rate."""
    leaving = np.diag(switches.sum(axis=1)) - switches
    return np.linalg.inv(np.eye(len(switches)) + leaving / pace).astype(float)
