"""A pool with a user's function, as the rates of its moves in many states at once.

`counts[row, n]` hosts hold n requests. Time runs in mean services of one worker.
"""

from dataclasses import dataclass

import numpy as np

from psa_dist.models.weights import Column
from psa_dist.systems.count_calls import LARGEST
from psa_dist.systems.counts import CountFunction
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import Least, Weighted


@dataclass(frozen=True)
class CountRule:
    pool: Pool

    @property
    def functions(self) -> list[CountFunction]:
        routing, transfer = self.pool.routing, self.pool.transfer
        weights = [routing.weight] if isinstance(routing, Weighted) else []
        return weights + ([transfer.rate] if transfer else [])

    @property
    def has_transfers(self) -> bool:
        return self.pool.transfer is not None

    @property
    def is_compiled(self) -> bool:
        """A model from a store has no code, and is never swept."""
        return all(each.frozen is None or each.is_compiled for each in self.functions)

    def arrivals(self, counts: Column) -> Column:
        """[row, n]: the rate at load 1 at which requests join the hosts that hold n."""
        rule = self.pool.routing
        if isinstance(rule, Weighted):
            cells, values = self._asked(rule.weight, counts)
            weights = np.zeros(counts.shape)
            weights[cells[:, 0], cells[:, 1]] = values
            weights *= counts
            if not weights.any(axis=1).all():
                rule.weight.checked(counts[~weights.any(axis=1)][:1])
        else:
            assert isinstance(rule, Least)
            weights = _least(rule, counts, self.pool.count)
        weights *= self.pool.workers / np.einsum("ij->i", weights)[:, None]
        return weights

    def transfers(self, counts: Column) -> tuple[Column, Column]:
        """(row, i, j) by ascending row, and the rate at which a request moves from i to j."""
        if self.pool.transfer is None:
            return np.zeros((0, 3), np.int64), np.zeros(0)
        moves, rates = self._asked(self.pool.transfer.rate, counts)
        moves, rates = moves[rates > 0], rates[rates > 0] / self.pool.kinds[0].rate
        rows, longer, shorter = moves.T
        return moves, rates * counts[rows, longer] * counts[rows, shorter]

    def _asked(self, function: CountFunction, counts: Column) -> tuple[Column, Column]:
        """Compiled even for a few states, so that a state has one rate however it is asked."""
        from psa_dist.systems.callbacks import compiled_values

        workers = self.pool.kinds[0].workers
        cells = function.cells(counts, workers)
        ask = compiled_values if function.is_compiled else CountFunction.values
        values = ask(function, counts, cells)
        if not ((values >= 0) & (values < LARGEST)).all():
            return function.checked(counts, workers)  # which names the state
        return cells, values


def _least(rule: Least, counts: Column, hosts: int) -> Column:
    """In proportion to the chance that a built-in rule takes some host of each length."""
    if rule.key.only_busy:
        weights = counts * 1.0
        weights[counts[:, 0] > 0, 1:] = 0
        return weights
    at_least = hosts - np.cumsum(counts, axis=1) + counts
    within = [rule.samples_within(n) if rule.sample else n == hosts for n in range(hosts + 1)]
    shares = np.array([each / within[-1] for each in within])
    chances: Column = shares[at_least] - shares[at_least - counts]
    return chances
