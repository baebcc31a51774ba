"""The Markov chain of the hosts' lengths, for exponential service under either discipline.

Time runs in mean services of the fastest worker. Equal hosts are neighbouring columns, longest
first, so a request joins the first of those with one length and leaves the last.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from psa_dist.models.weights import Column, LengthWeights
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.partitions import Partitions
from psa_dist.series.sweeps.chain import Move, one_more
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import TIE, Least

# Of a host's length and its workers. Each is a quadratic in the length, once they are all busy.
HOST_WEIGHTS: dict[str, Callable[[Any, int], Any]] = {
    "length": lambda n, workers: n,
    "length2": lambda n, workers: n * n,
    "busy": lambda n, workers: n - (n > workers) * (n - workers),
    "prompt": lambda n, workers: (n <= workers) * n,
    "waiting": lambda n, workers: (n > workers) * (n - workers),
    "waiting2": lambda n, workers: (n > workers) * (n - workers) * (n - workers + 1),
}


class Ties(NamedTuple):
    """The sets of equal hosts with one length, row by row. They are far fewer than the hosts."""

    row: Column
    first: Column  # host
    size: Column
    length: Column


@dataclass(frozen=True)
class BalancerChain:
    hosts: Pool
    phases: ClassVar[int] = 1
    rest_phase: ClassVar[int] = 0

    @property
    def lattice(self) -> Partitions:
        return Partitions(self.hosts.sizes, tuple(host.buffer for host in self.hosts.kinds))

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        hosts, state = self.hosts, BalancerWeights(lengths, self.hosts)
        ties, unit = state.ties, max(host.rate for host in hosts.kinds)
        workers = state.of_ties([host.workers for host in hosts.kinds])
        speeds = state.of_ties([host.rate / unit for host in hosts.kinds])
        rates = np.zeros((hosts.count, len(lengths)))
        serving = ties.size * np.minimum(ties.length, workers)
        rates[ties.first + ties.size - 1, ties.row] = serving * speeds
        for j, rate in enumerate(rates):
            yield Move(rate, -one_more(j, hosts.count))
        rates = np.zeros((hosts.count, len(lengths)))
        rates[ties.first, ties.row] = state.chances * ~state.is_full * (hosts.speed / unit)
        for j, rate in enumerate(rates):
            yield Move(rate, one_more(j, hosts.count), scales=True)

    def weights(self, lengths: Lengths, phase: int) -> "BalancerWeights":
        return BalancerWeights(lengths, self.hosts)


class BalancerWeights(LengthWeights):
    def __init__(self, lengths: Lengths, hosts: Pool) -> None:
        super().__init__(lengths, hosts.sizes)
        self._hosts = hosts

    def __call__(self, name: str) -> Column:
        family, _, text = name.partition(":")
        if family not in HOST_WEIGHTS:
            return super().__call__(name)
        workers = self._hosts.kinds[int(text)].workers
        return self._over_class(int(text), HOST_WEIGHTS[family](self.ties.length, workers))

    @cached_property
    def ties(self) -> Ties:
        flat, begins = self.lengths.ravel(), np.empty(self.lengths.shape, np.bool_)
        begins.ravel()[1:] = flat[1:] != flat[:-1]
        begins[:, [members.start for members in self.classes]] = True
        places = np.flatnonzero(begins)
        row = places // self._hosts.count
        first, size = places - row * self._hosts.count, np.diff(places, append=len(flat))
        return Ties(row, first, size, flat[places].astype(np.int64))

    def of_ties(self, by_class: Sequence[Any]) -> Any:
        if len(by_class) == 1:
            return by_class[0]
        return np.repeat(by_class, self._hosts.sizes)[self.ties.first]

    def _by_row(self, per_tie: Column) -> Column:
        return np.bincount(self.ties.row, per_tie, len(self.lengths))

    def _over_class(self, c: int, per_host: Column) -> Column:
        is_member = self.of_ties(range(len(self.classes))) == c
        return self._by_row(self.ties.size * per_host * is_member)

    @cached_property
    def total(self) -> Column:
        return self._by_row(self.ties.size * self.ties.length)

    @cached_property
    def is_full(self) -> Column:
        return self.ties.length == self.of_ties([host.buffer or -1 for host in self._hosts.kinds])

    @cached_property
    def chances(self) -> Column:
        """For each tie, that a request is routed to one of its hosts."""
        hosts, ties, rule = self._hosts, self.ties, self._hosts.routing
        assert isinstance(rule, Least)
        if rule.sample:
            return ties.size * _sampled(rule, hosts.count)[self._ranked(rule)]
        costs = rule.key.of(ties.length, self.of_ties([host.speed for host in hosts.kinds]))
        least = np.minimum.reduceat(costs, np.flatnonzero(ties.first == 0))
        best = ties.size * (costs <= least[ties.row] * (1 + TIE))
        return ties.size * ((best > 0) / self._by_row(best)[ties.row])

    def _ranked(self, rule: Least) -> tuple[Column, Column]:
        """For each tie, the hosts of any class whose key is at least as large, and larger."""
        ties, rows = self.ties, len(self.lengths)
        if len(self.classes) == 1 and not rule.key.only_busy:
            return ties.first + ties.size, ties.first
        of_class = self.of_ties(range(len(self.classes)))
        ranks = self._hosts.key_ranks(int(ties.length.max()))[of_class, ties.length]
        cells, levels = ranks * rows + ties.row, int(ranks.max()) + 2
        at_least = np.bincount(cells, ties.size, levels * rows).reshape(levels, rows)
        for level in reversed(range(levels - 1)):
            at_least[level] += at_least[level + 1]
        return at_least.take(cells).astype(np.int64), at_least.take(cells + rows).astype(np.int64)

    def blocked(self) -> Column:
        return self._by_row(self.chances * self.is_full)

    def admitted(self) -> Column:
        return self._by_row(self.chances * ~self.is_full)

    def at_least(self, c: int, count: int) -> Column:
        return self._over_class(c, self.ties.length >= count)

    def length_is(self, c: int, count: int) -> Column:
        return self._over_class(c, self.ties.length == count)

    def scatter(self) -> Column:
        return self._hosts.count * self("length2:0") - self.total**2

    def idle(self) -> Column:
        return self._by_row(self.ties.size * (self.ties.length == 0))

    def idle_customers(self) -> Column:
        return self.idle() * self.total

    def idle_customers2(self) -> Column:
        return self.idle() * self.total**2

    def wasted(self) -> Column:
        busy = sum(self(f"busy:{c}") for c in range(len(self.classes)))
        return np.minimum(self.total, self._hosts.workers) - busy

    def wasting(self) -> Column:
        return self.wasted() > 0


def _sampled(rule: Least, hosts: int) -> Column:
    """[a, b]: the chance of a host, if a hosts have at least its key and b of them a larger one."""
    within = [rule.samples_within(k) for k in range(hosts + 1)]
    table = np.zeros((len(within), len(within)))
    for a in range(len(within)):
        table[a, :a] = [(within[a] - within[b]) / ((a - b) * within[-1]) for b in range(a)]
    return table
