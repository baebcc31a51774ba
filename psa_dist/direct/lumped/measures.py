"""The measures of a pool, from the law of its lumped states."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from math import factorial, nan, prod, sqrt
from typing import Any

import numpy as np

from psa_dist.direct.law import CountLaw
from psa_dist.direct.measures import Delay, Measures, Table, delay_measures, little_measures
from psa_dist.direct.tagged import NEGLECTED, Steps, lifetime
from psa_dist.systems.pool import Pool
from psa_dist.systems.pool_states import PoolStates


def _law(values: np.ndarray, mass: np.ndarray) -> CountLaw:
    masses = np.bincount(values, mass)
    return CountLaw(masses, 0 * masses)


class LumpedLaw:
    """Its methods take hosts in the user's order, counted from 0, as those of `Joint` do."""

    def __init__(self, pool: Pool, lengths: np.ndarray, mass: np.ndarray) -> None:
        self._pool, self._lengths, self._mass = pool, lengths, mass
        self._states, self._class_of = PoolStates(lengths, pool), pool.class_of
        self._columns = [slice(*ends) for ends in pairwise(accumulate(pool.sizes, initial=0))]
        self.total = _law(lengths.sum(axis=1), mass)

    def _by_class(self, per_tie: np.ndarray) -> np.ndarray:
        """[class, length]: the mean of a sum over the ties."""
        ties, classes = self._states.ties, len(self._columns)
        levels = int(ties.length.max()) + 1
        cells = self._states.of_ties(range(classes)) * levels + ties.length
        sums = np.bincount(cells, self._mass[ties.row] * per_tie, classes * levels)
        return sums.reshape(classes, levels)

    @cached_property
    def _laws(self) -> np.ndarray:
        """[class, length], for one host."""
        return self._by_class(self._states.ties.size) / np.array(self._pool.sizes)[:, None]

    @cached_property
    def _joining(self) -> np.ndarray:
        """[class, length]: what an admitted request finds."""
        flows = self._by_class(self._states.chances * ~self._states.is_full)
        return flows / flows.sum()

    def length(self, host: int) -> CountLaw:
        return CountLaw(law := self._laws[self._class_of[host]], 0 * law)

    @cached_property
    def spread(self) -> CountLaw:
        return _law(np.ptp(self._lengths, axis=1), self._mass)

    def correlation(self, first: int, second: int) -> float:
        if first == second:
            return 1.0
        one, two = (
            self._lengths[:, self._columns[self._class_of[host]]] - self.length(host).mean
            for host in (first, second)
        )
        products, pairs = one.sum(axis=1) * two.sum(axis=1), one.shape[1] * two.shape[1]
        if self._class_of[first] == self._class_of[second]:
            products, pairs = products - (one**2).sum(axis=1), pairs - one.shape[1]
        scale = sqrt(self.length(first).variance) * sqrt(self.length(second).variance)
        return float(self._mass @ products) / pairs / scale if scale else nan

    def state(self, lengths: Sequence[int]) -> float:
        """A lumped state's mass is shared equally by the orders of its equal hosts."""
        classes = [
            sorted((lengths[j] for j in each), reverse=True) for each in self._pool.members()
        ]
        repeats = prod(factorial(n) for each in classes for n in Counter(each).values())
        mass = self._mass[(self._lengths == np.concatenate(classes)).all(axis=1)].sum()
        return float(mass) * (repeats / prod(map(factorial, self._pool.sizes)))

    def measures(self) -> Measures:
        pool, states, hosts = self._pool, self._states, list(self._class_of)
        workers = np.array([host.workers for host in pool.kinds])
        rates, levels = np.array([host.rate for host in pool.kinds]), np.arange(self._laws.shape[1])
        working = np.minimum(levels, workers[:, None])
        busy, waiting = ((self._laws * each).sum(axis=1) for each in (working, levels - working))
        shares = busy * rates * pool.sizes / (busy * rates @ pool.sizes)
        service, square = shares @ (1 / rates), 2 * shares @ rates**-2.0

        def wasted() -> np.ndarray:
            at_work = np.minimum(self._lengths, np.repeat(workers, pool.sizes)).sum(axis=1)
            return np.minimum(self._lengths.sum(axis=1), pool.workers) - at_work

        table: Table = {}
        if not pool.is_sharing:
            table["p_no_wait"] = lambda: self._joining[levels < workers[:, None]].sum()
        if not pool.is_sharing and pool.transfer is None:
            for name in ("wait", "sojourn"):
                table |= delay_measures(name, partial(self._time, name == "sojourn"))
        per_host = (each[hosts] for each in (busy * rates, waiting, busy / workers))
        table |= little_measures(self, *per_host) | {
            "p_blocked": lambda: self._by_class(states.chances * states.is_full).sum(),
            "mean_service": lambda: service,
            "sd_service": lambda: sqrt(square - service**2),
            "mean_wasted_servers": lambda: self._mass @ wasted(),
            "p_wasted_server": lambda: self._mass @ (wasted() > 0),
        }
        return Measures(
            pool.members(),
            table,
            zeros=["p_abandon", *["p_blocked"] * (not pool.room)],
            own_error=lambda name, value: NEGLECTED * ("_above:" in name),
        )

    def _time(self, is_served: bool) -> Delay:
        """A request's state is its host's class, and the departures until its service begins."""

        def placed(c: int, ahead: int) -> tuple[int, int] | None:
            return (c, max(ahead, 0)) if ahead > 0 or is_served else None

        def steps(state: Any) -> Steps:
            c, ahead = state
            host = self._pool.kinds[c]
            yield (placed(c, ahead - 1), host.speed) if ahead else (None, host.rate)

        starts = [
            (placed(c, n + 1 - self._pool.kinds[c].workers), self._joining[c, n])
            for c, n in np.argwhere(self._joining).tolist()
        ]
        return lifetime(starts, steps)
