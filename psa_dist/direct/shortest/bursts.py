"""Shortest queues under bursts: the state of the arrivals is one more coordinate of each shape.

Once no queue can be empty, the total is a single queue with modulated arrivals. Its law is a sum of
geometric terms, one for each state of the arrivals. The levels are solved up to where only the
slowest term is left, and continue geometrically from there.
"""

import numpy as np

from psa_dist.direct.elimination import FLOOR, stays
from psa_dist.direct.shortest.shapes import FALL, RISE, ShapeLinks
from psa_dist.direct.shortest.totals import Totals


class BurstTotals(Totals):
    """The rows of the grid are the shapes, each repeated for every state of the arrivals."""

    arriving_by_total: np.ndarray  # the share of all arrivals that finds each total

    def _list_inflows(self, links: ShapeLinks) -> None:
        system, rows, states = self.system, np.arange(len(self.first)), self.states
        state = rows % states
        arriving, leaving = system.arriving[state], system.switches.sum(axis=1)[state]
        each = np.arange(states)
        is_arrival = (links.kind <= RISE)[:, None]
        scale = np.where(is_arrival, system.arriving / system.decay, system.decay)
        shift = np.repeat((links.kind == FALL).astype(np.int64) - (links.kind == RISE), states)
        moved = (links.source[:, None] * states + each).ravel() * self.grid.shape[1] + shift
        sources = np.append(moved, rows * self.grid.shape[1])
        switched = rows - state + (state + 1) % states
        targets = np.append((links.target[:, None] * states + each).ravel(), switched)
        rates = [np.append((links.rate + drawn)[:, None] * scale, leaving) for drawn in links.drawn]
        self._keep_inflows(sources, targets, rates, arriving, leaving)

        levels = np.arange(self.top + 1, dtype=np.int32)
        exists = (self.first[:, None] <= levels) & (levels <= self.last[:, None])
        totals = levels * len(system.ends) - self.deficit[:, None]
        self._groups = (totals * states + state[:, None].astype(np.int32))[exists]
        counts = exists.sum(axis=1)
        self._lasts = (np.cumsum(counts) - 1)[counts > 0]
        self._firsts, self._exists = self._lasts + 1 - counts[counts > 0], exists
        self._idle = 1 - self.busy[counts > 0]

    def _rebalance(self, packed: np.ndarray) -> None:
        """Scale each total in each state of the arrivals to the mass that flow balance gives it."""
        packed[:] = self.grid[:, : self.top + 1][self._exists]
        groups, queues = self._groups, len(self.system.ends)

        def summed(places: np.ndarray | slice, factors: np.ndarray | float = 1.0) -> np.ndarray:
            sums = np.bincount(groups[places], packed[places] * factors, self.totals * self.states)
            return sums.reshape(self.totals, self.states)

        mass, idle = summed(slice(None)), summed(self._firsts, self._idle)
        top = summed(self._lasts) * self.repeats
        for start in range(queues, self.totals, queues):  # The levels above repeat the top one.
            below = top[start - queues : start][: self.totals - start]
            mass[start : start + queues] += below
            top[start : start + queues] += below
        # Subtraction loses digits only where all of a total's mass has almost no busy server.
        law = self._law_of_totals(np.maximum(1 - idle / (mass + FLOOR), self.system.rates.min()))
        packed *= (law / (mass + FLOOR)).ravel()[groups]
        packed += FLOOR

    def _law_of_totals(self, serving: np.ndarray) -> np.ndarray:
        """By total and state, over `decay**total`, given the mean rate of service in each."""
        from psa_dist.direct.shortest.bursts_kernel import fold_totals, unfold_totals

        system, law = self.system, np.empty(serving.shape)
        local = system.switches + system.returns
        times = fold_totals(local, system.switches, system.arriving, serving)
        law[0] = np.append(1.0, local[0, 1:] @ stays(local[1:, 1:], local[1:, 0]))
        unfold_totals(law, system.arriving / system.decay, times)
        law /= law.max()
        with np.errstate(divide="ignore"):
            logs = np.log(law @ system.arriving) + np.log(system.decay) * np.arange(len(law))
        self.arriving_by_total = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
        return law
