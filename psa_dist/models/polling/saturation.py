"""The stability limit of one limited queue without a buffer, among queues that have one.

While that queue is long, the rest of the system is a finite chain. The queue is stable if that
chain gives it more of the server's time than its load asks for.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import spsolve

from psa_dist.models.polling.chain import PollingChain
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.systems.disciplines import Discipline
from psa_dist.systems.polling import PollingSystem

_MOST_STATES = 5000  # a dozen sparse solves of this size take about a second
_LONG = 2  # a customer remains after any one departure


def saturation_load(system: PollingSystem, ceiling: float) -> float | None:
    """None if several queues lack a buffer, a time is constant, or the chain is too large."""
    if len(system.unbounded) > 1 or system.has_constant_times:
        return None
    (queue,) = system.unbounded
    chain = _without_gate(system, queue)
    rest = ByTotal(tuple(bound or 0 for bound in chain.lattice.bounds))
    cells = rest.size(_MOST_STATES)
    if cells * chain.phases > _MOST_STATES:
        return None
    fixed, scaling = _rates(chain, rest, queue, cells)
    states = np.flatnonzero(fixed.sum(axis=1))
    fixed, scaling = (rates[states][:, states] for rates in (fixed, scaling))
    is_served = [task.queue == queue and task.round is not None for task in chain.tasks]
    served = np.tile(is_served, cells)[states]

    def spare_time(load: float) -> float:
        chances = _stationary(fixed + load * scaling)
        return float(chances[served].sum()) - load * system.stations[queue].share

    if spare_time(ceiling) >= 0:  # the other queues' traffic is lost in rounding
        return ceiling
    return float(brentq(spare_time, 0, ceiling, xtol=1e-300, rtol=1e-14, maxiter=500))


def _without_gate(system: PollingSystem, queue: int) -> PollingChain:
    """A gate in front of a very long queue ends no visit."""
    stations, rule = list(system.stations), system.stations[queue].discipline
    stations[queue] = replace(stations[queue], discipline=Discipline(rule.bernoulli, rule.limit))
    return PollingChain(replace(system, stations=tuple(stations)))


def _rates(chain: PollingChain, rest: ByTotal, queue: int, cells: int) -> list[csr_array]:
    """The rates that do not scale with the load, and those that do."""
    lengths = rest.rows(0, cells)
    lengths[:, queue] = _LONG
    size = cells * chain.phases
    found = [csr_array((size, size)), csr_array((size, size))]
    for phase in range(chain.phases):
        for move in chain.moves(lengths, phase):
            rates = np.broadcast_to(move.rate, cells)
            rows = np.flatnonzero(rates)
            moved = (lengths + (0 if move.change is None else move.change))[rows]
            moved[:, queue] = 0
            after = rest.ranks(moved) * chain.phases + (phase if move.phase is None else move.phase)
            found[move.scales] += coo_array(
                (rates[rows], (rows * chain.phases + phase, after)), shape=(size, size)
            )
    return found


def _stationary(rates: csr_array) -> NDArray[np.float64]:
    balance = (rates - diags_array(rates.sum(axis=1))).T.tolil()
    balance[-1] = 1
    return np.atleast_1d(spsolve(balance.tocsc(), np.eye(1, rates.shape[0])[0, ::-1]))
