"""The loop of shortest queues: any rates, tie weights and a capacity."""

from collections.abc import Mapping, Sequence
from math import ceil, log2, sqrt

import numpy as np

from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import (
    MARKS,
    MOST_CUSTOMERS,
    LoopSurvey,
    Segment,
    Statistic,
    Tally,
    added,
)
from psa_dist.simulation.loops.fleet_measures import FleetMeasures
from psa_dist.simulation.loops.lengths import SampledStates
from psa_dist.systems.pool import Pool

_BLOCK = 2**16  # The draws that are made at once.
_MOST_CELLS = 2**18  # Of the snapshots, or their columns, that are held at once.
_SERVICES = 4  # Of the slowest server, for which the fleet remembers a state, given its total.


class FleetLoop:
    """Measures of the total are tallied at every event, and the others on snapshots."""

    def __init__(self, pool: Pool, load: float, names: Sequence[str]) -> None:
        self.rates, self.load = pool.each("rate"), load
        self.capacity, weights = pool.capacity, pool.each("weight")
        self._weights = weights if np.ptp(weights) else np.zeros(0)
        self._keep, self._alias = alias_table(self.rates)
        self._measures = FleetMeasures(self.rates, pool.members(), load, self.capacity, names)
        self.names = self._measures.names
        self._every = 2 ** ceil(log2(max(2 * len(self.rates), 32)))
        self._edges = self._strata(self._measures.most_strata)

    def survey(self, random: np.random.Generator) -> LoopSurvey:
        self.advance(None, 1024, random)  # Compiles once, and not in every job of a round.
        speed = self.rates.sum()
        memory = (1 + self.load) * max(_SERVICES * speed / self.rates.min(), 1 / self.load)
        ties = 5e-9 + 2e-10 * len(self._weights) if len(self._weights) else 0.0
        columns = self._measures.columns + 4 * len(self.rates) if self._measures.needs else 0
        return LoopSurvey(memory, 2e-8 + ties + 6e-9 * columns / self._every)

    def advance(
        self, state: np.ndarray | None, events: int, random: np.random.Generator
    ) -> Segment:
        from psa_dist.simulation.loops.fleet_kernel import run_fleet

        queues, block = len(self.rates), min(events, _BLOCK)
        lengths = np.zeros(queues, np.uint32) if state is None else state.copy()
        order = np.argsort(lengths, kind="stable").astype(np.uint32)
        # A block may be nothing but arrivals.
        first = np.full((MOST_CUSTOMERS + block) // queues + 3, queues, np.uint32)
        first[: lengths.max() + 1] = np.searchsorted(lengths[order], np.arange(lengths.max() + 1))
        sums, top = np.zeros((MOST_CUSTOMERS + block + 1, 4)), 0
        every = min(self._every if self._measures.needs else block, events // MARKS)
        snapshots = np.empty((events // block, block // every, queues), np.int32)
        fleet = self.rates, self._keep, self._alias, self._weights, lengths, order, first
        room, draws = self.capacity or 2**62, np.empty(block)
        for rows in snapshots:
            random.random(out=draws)
            top = max(top, run_fleet(draws, self.load, room, *fleet, sums, rows, every))
            if top > MOST_CUSTOMERS:
                return Segment(None, None, np.zeros(0))
        seen = snapshots.reshape(-1, queues)
        marks = seen[:: len(seen) // MARKS]
        path = np.stack([marks.sum(axis=1), marks[:, self.rates.argmin()]], axis=1)
        tally = dict(
            zip(("time", "down", "waiting", "free"), sums[: top + 1].T.copy(), strict=True)
        )
        if self._measures.needs:
            step = max(_MOST_CELLS // max(queues, self._measures.columns), 16)
            for start in range(0, len(seen), step):
                part = SampledStates(seen[start : start + step], self._edges, random)
                tally = added(tally, self._measures.tally(part))
        return Segment(lengths, tally, path)

    def figures(self, samples: Tally) -> Mapping[str, Statistic]:
        """Totals that were not seen keep as many servers busy as they can."""
        queues, speed = len(self.rates), self.rates.sum()
        tail = min(40 / max(1 - self.load, 1e-9), MOST_CUSTOMERS) if self.load < 1 else 1
        top = max(samples["time"].shape[1], queues) + int(tail)
        totals = np.arange(min(top, self.capacity or top) + 1.0)
        busy = np.minimum(totals, queues)
        guess = {
            "time": np.ones(len(totals)),
            "up": np.full(len(totals), self.load * speed),
            "down": busy * speed / queues,
            "waiting": totals - busy,
            "free": 1.0 * (busy < queues),
        }
        samples = samples | {"up": samples["time"] * self.load * speed}
        return self._measures.figures(Balance(samples, self._edges, guess))

    def _strata(self, count: int) -> np.ndarray:
        """Ranges of equal width over the totals that are likely."""
        queues, load, capacity = len(self.rates), self.load, self.capacity or np.inf
        reach = 8 / max(abs(1 - load), 1e-9)
        middle = min(load, 1) * queues
        low, high = middle - 3 * sqrt(middle), min(middle + 4 * sqrt(middle) + reach, capacity)
        if load > 1:
            low, high = max(low, capacity - reach - queues), capacity
        inner = np.linspace(max(min(low, high - queues), 0), high, count)[1:]
        return np.unique([0, *inner.astype(int)])


def alias_table(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slot j picks server j with the chance `keep[j]`, and otherwise server `alias[j]`."""
    keep, alias = rates / rates.mean(), np.arange(len(rates), dtype=np.uint32)
    small, large = (np.flatnonzero(side).tolist() for side in (keep < 1, keep >= 1))
    while small and large:
        slot = small.pop()
        alias[slot] = donor = large[-1]
        keep[donor] -= 1 - keep[slot]
        if keep[donor] < 1:
            small.append(large.pop())
    return keep, alias
