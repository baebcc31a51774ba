"""The moves of a pool with exponential service, in which equal hosts are not told apart.

A state is a row of lengths. Equal hosts are neighbouring columns, longest first, so a request joins
the first of those with one length and leaves the last. Time runs in mean services of the fastest
worker. The general sweep and the lumped direct solve both make these moves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from psa_dist.systems.chain import Lengths, Move, one_more
from psa_dist.systems.count_calls import counts_of
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import TIE, Least, Weighted


class Ties(NamedTuple):
    """The sets of equal hosts with one length, row by row. They are far fewer than the hosts."""

    row: np.ndarray
    first: np.ndarray  # host
    size: np.ndarray
    length: np.ndarray


@dataclass(frozen=True)
class PoolMoves:
    hosts: Pool

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        hosts, states = self.hosts, PoolStates(lengths, self.hosts)
        ties, unit = states.ties, max(host.rate for host in hosts.kinds)
        workers = states.of_ties([host.workers for host in hosts.kinds])
        speeds = states.of_ties([host.rate / unit for host in hosts.kinds])
        rates = np.zeros((hosts.count, len(lengths)))
        serving = ties.size * np.minimum(ties.length, workers)
        rates[ties.first + ties.size - 1, ties.row] = serving * speeds
        for j, rate in enumerate(rates):
            yield Move(rate, -one_more(j, hosts.count))
        rates = np.zeros((hosts.count, len(lengths)))
        rates[ties.first, ties.row] = states.chances * ~states.is_full * (hosts.speed / unit)
        for j, rate in enumerate(rates):
            yield Move(rate, one_more(j, hosts.count), scales=True)
        yield from states.transfers(unit)


class PoolStates:
    def __init__(self, lengths: Lengths, hosts: Pool) -> None:
        self.lengths, self.hosts = lengths, hosts

    @cached_property
    def ties(self) -> Ties:
        flat, begins = self.lengths.ravel(), np.empty(self.lengths.shape, np.bool_)
        begins.ravel()[1:] = flat[1:] != flat[:-1]
        begins[:, [0, *accumulate(self.hosts.sizes[:-1])]] = True
        places = np.flatnonzero(begins)
        row = places // self.hosts.count
        first, size = places - row * self.hosts.count, np.diff(places, append=len(flat))
        return Ties(row, first, size, flat[places].astype(np.int64))

    def of_ties(self, by_class: Sequence[Any]) -> Any:
        if len(by_class) == 1:
            return by_class[0]
        return np.repeat(by_class, self.hosts.sizes)[self.ties.first]

    def by_row(self, per_tie: np.ndarray) -> np.ndarray:
        return np.bincount(self.ties.row, per_tie, len(self.lengths))

    @cached_property
    def is_full(self) -> np.ndarray:
        buffers = self.of_ties([host.buffer or -1 for host in self.hosts.kinds])
        return np.asarray(self.ties.length == buffers)

    @cached_property
    def chances(self) -> np.ndarray:
        """For each tie, that a request is routed to one of its hosts."""
        hosts, ties, rule = self.hosts, self.ties, self.hosts.routing
        if isinstance(rule, Weighted):
            weights = rule.weight.table(counts_of(self.lengths))[ties.row, ties.length] * ties.size
            return weights / self.by_row(weights)[ties.row]
        assert isinstance(rule, Least)
        if rule.sample:
            return ties.size * _sampled(rule, hosts.count)[self._ranked(rule)]
        costs = rule.key.of(ties.length, self.of_ties([host.speed for host in hosts.kinds]))
        least = np.minimum.reduceat(costs, np.flatnonzero(ties.first == 0))
        best = ties.size * (costs <= least[ties.row] * (1 + TIE))
        return ties.size * ((best > 0) / self.by_row(best)[ties.row])

    def transfers(self, unit: float) -> Iterator[Move]:
        """The first move is each row's first transfer, and so on. `unit` divides the rates."""
        if self.hosts.transfer is None:
            return
        counts = counts_of(self.lengths)
        cells, rates = self.hosts.transfer.rate.checked(counts, self.hosts.kinds[0].workers)
        (rows, longer, shorter), rates = cells[rates > 0].T, rates[rates > 0] / unit
        rates *= counts[rows, longer] * counts[rows, shorter]
        above = self.hosts.count - counts.cumsum(axis=1)  # the first column with each length
        sources, targets = above[rows, longer - 1] - 1, above[rows, shorter]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        for place in range(places.max(initial=-1) + 1):
            now = places == place
            rate, change = np.zeros(len(counts)), np.zeros(self.lengths.shape, np.int32)
            rate[rows[now]] = rates[now]
            change[rows[now], sources[now]], change[rows[now], targets[now]] = -1, 1
            yield Move(rate, change)

    def _ranked(self, rule: Least) -> tuple[np.ndarray, np.ndarray]:
        """For each tie, the hosts of any class whose key is at least as large, and larger."""
        ties, rows = self.ties, len(self.lengths)
        if len(self.hosts.sizes) == 1 and not rule.key.only_busy:
            return ties.first + ties.size, ties.first
        of_class = self.of_ties(range(len(self.hosts.sizes)))
        ranks = self.hosts.key_ranks(int(ties.length.max()))[of_class, ties.length]
        cells, levels = ranks * rows + ties.row, int(ranks.max()) + 2
        at_least = np.bincount(cells, ties.size, levels * rows).reshape(levels, rows)
        for level in reversed(range(levels - 1)):
            at_least[level] += at_least[level + 1]
        return at_least.take(cells).astype(np.int64), at_least.take(cells + rows).astype(np.int64)


def _sampled(rule: Least, hosts: int) -> np.ndarray:
    """[a, b]: the chance of a host, if a hosts have at least its key and b of them a larger one."""
    within = [rule.samples_within(k) for k in range(hosts + 1)]
    table = np.zeros((len(within), len(within)))
    for a in range(len(within)):
        table[a, :a] = [(within[a] - within[b]) / ((a - b) * within[-1]) for b in range(a)]
    return table
