"""The Markov chain of the hosts' lengths, for exponential service under either discipline.

Time runs in mean services of the fastest worker. Equal hosts are neighbouring columns, longest
first, so a request joins the first of those with one length and leaves the last.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np

from psa_dist.lattice.base import Lengths
from psa_dist.lattice.partitions import Partitions
from psa_dist.models.lengths import Column, LengthWeights
from psa_dist.models.load_balancer.hosts import TIE, Hosts
from psa_dist.sweeps.chain import Move, one_more

# Of a host's length and its workers. Each is a quadratic in the length, once they are all busy.
HOST_WEIGHTS: dict[str, Callable[[Any, int], Any]] = {
    "length": lambda n, workers: n,
    "length2": lambda n, workers: n * n,
    "busy": lambda n, workers: n - (n > workers) * (n - workers),
    "prompt": lambda n, workers: (n <= workers) * n,
    "waiting": lambda n, workers: (n > workers) * (n - workers),
    "waiting2": lambda n, workers: (n > workers) * (n - workers) * (n - workers + 1),
}


@dataclass(frozen=True)
class BalancerChain:
    hosts: Hosts
    phases: ClassVar[int] = 1
    rest_phase: ClassVar[int] = 0

    @property
    def lattice(self) -> Partitions:
        return Partitions(self.hosts.sizes, tuple(host.buffer for host in self.hosts.kinds))

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        hosts, rows = self.hosts, BalancerWeights(lengths, self.hosts)
        unit, chances = max(host.rate for host in hosts.kinds), rows.chances
        for host, members in zip(hosts.kinds, rows.classes, strict=True):
            own = rows.queues[members]
            differs = np.pad(own[1:] != own[:-1], ((1, 1), (0, 0)), constant_values=True)
            before = 0  # equal hosts up to this one
            for k, length in enumerate(own):
                before = before * ~differs[k] + 1
                serving = before * differs[k + 1] * np.minimum(length, host.workers)
                yield Move(serving * (host.rate / unit), -one_more(members.start + k, hosts.count))
            after = 0
            for k in reversed(range(len(own))):
                after, j = after * ~differs[k + 1] + 1, members.start + k
                joining = after * (differs[k] & (own[k] != host.buffer)) * chances[j]
                yield Move(joining * (hosts.speed / unit), one_more(j, hosts.count), scales=True)

    def weights(self, lengths: Lengths, phase: int) -> "BalancerWeights":
        return BalancerWeights(lengths, self.hosts)


class BalancerWeights(LengthWeights):
    def __init__(self, lengths: Lengths, hosts: Hosts) -> None:
        super().__init__(lengths, hosts.sizes)
        self._hosts = hosts

    def __call__(self, name: str) -> Column:
        family, _, text = name.partition(":")
        if family not in HOST_WEIGHTS:
            return super().__call__(name)
        counts = self._counts[int(text)]
        workers = self._hosts.kinds[int(text)].workers
        return np.einsum("n,nr->r", HOST_WEIGHTS[family](np.arange(len(counts)), workers), counts)

    @cached_property
    def _cells(self) -> Column:
        return self.queues * len(self.lengths) + np.arange(len(self.lengths))

    @cached_property
    def _counts(self) -> list[Column]:
        """[class][n, row]: the hosts of length n."""
        shape = int(self.longest.max()) + 1, len(self.lengths)
        return [
            np.bincount(self._cells[members].ravel(), minlength=shape[0] * shape[1]).reshape(shape)
            for members in self.classes
        ]

    @cached_property
    def chances(self) -> Column:
        """[host, row]: that a request is routed there."""
        hosts, lengths = self._hosts, self.queues
        if hosts.routing == "choices":
            levels = np.stack(list(accumulate(sum(self._counts)[::-1]))[::-1])  # type: ignore[index]
            at_least = np.pad(levels, ((0, 1), (0, 0))).ravel()
            tied, longer = at_least[self._cells], at_least[self._cells + len(self.lengths)]
            return _sampled(hosts)[tied, longer]
        if hosts.routing == "random":
            best = np.ones(lengths.shape, bool)
        elif hosts.routing == "idle-first":
            best = (lengths == 0) | (self.shortest > 0)
        elif hosts.routing == "shortest":
            best = lengths == self.shortest
        else:
            speeds = np.repeat([host.speed for host in hosts.kinds], hosts.sizes)
            delays = (lengths + 1) / speeds[:, None]
            best = delays <= delays.min(axis=0) * (1 + TIE)
        return best / best.sum(axis=0)

    def _lost(self, is_lost: bool) -> Column:
        buffers = np.repeat([host.buffer for host in self._hosts.kinds], self._hosts.sizes)
        return (self.chances * ((self.queues == buffers[:, None]) == is_lost)).sum(axis=0)

    def blocked(self) -> Column:
        return self._lost(True)

    def admitted(self) -> Column:
        return self._lost(False)

    def at_least(self, c: int, count: int) -> Column:
        return self._counts[c][count:].sum(axis=0)

    def length_is(self, c: int, count: int) -> Column:
        return self._counts[c][count : count + 1].sum(axis=0)

    def scatter(self) -> Column:
        return self._hosts.count * self("length2:0") - self.total**2

    def idle(self) -> Column:
        return (self.queues == 0).sum(axis=0)

    def idle_customers(self) -> Column:
        return self.idle() * self.total

    def idle_customers2(self) -> Column:
        return self.idle() * self.total**2

    def wasted(self) -> Column:
        busy = sum(self(f"busy:{c}") for c in range(len(self.classes)))
        return np.minimum(self.total, self._hosts.workers) - busy

    def wasting(self) -> Column:
        return self.wasted() > 0


def _sampled(hosts: Hosts) -> Column:
    """[a, b]: the chance of a host, if a hosts are at least as long and b of them longer."""
    within = [hosts.samples_within(k) for k in range(hosts.count + 1)]
    table = np.zeros((len(within), len(within)))
    for a in range(len(within)):
        table[a, :a] = [(within[a] - within[b]) / ((a - b) * within[-1]) for b in range(a)]
    return table
