"""The Markov chain of the hosts' lengths, with its lattice and the weights of its sums."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from psa_dist.models.weights import Column, LengthWeights
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.partitions import Partitions
from psa_dist.systems.pool import Pool
from psa_dist.systems.pool_states import PoolMoves, PoolStates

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
class BalancerChain(PoolMoves):
    phases: ClassVar[int] = 1
    rest_phase: ClassVar[int] = 0

    @property
    def lattice(self) -> Partitions:
        return Partitions(self.hosts.sizes, tuple(host.buffer for host in self.hosts.kinds))

    def weights(self, lengths: Lengths, phase: int) -> "BalancerWeights":
        return BalancerWeights(lengths, self.hosts)


class BalancerWeights(LengthWeights, PoolStates):
    def __init__(self, lengths: Lengths, hosts: Pool) -> None:
        LengthWeights.__init__(self, lengths, hosts.sizes)
        PoolStates.__init__(self, lengths, hosts)

    def __call__(self, name: str) -> Column:
        family, _, text = name.partition(":")
        if family not in HOST_WEIGHTS:
            return super().__call__(name)
        workers = self.hosts.kinds[int(text)].workers
        return self._over_class(int(text), HOST_WEIGHTS[family](self.ties.length, workers))

    def _over_class(self, c: int, per_host: Column) -> Column:
        is_member = self.of_ties(range(len(self.classes))) == c
        return self.by_row(self.ties.size * per_host * is_member)

    @cached_property
    def total(self) -> Column:
        return self.by_row(self.ties.size * self.ties.length)

    def blocked(self) -> Column:
        return self.by_row(self.chances * self.is_full)

    def admitted(self) -> Column:
        return self.by_row(self.chances * ~self.is_full)

    def at_least(self, c: int, count: int) -> Column:
        return self._over_class(c, self.ties.length >= count)

    def length_is(self, c: int, count: int) -> Column:
        return self._over_class(c, self.ties.length == count)

    def scatter(self) -> Column:
        return self.hosts.count * self("length2:0") - self.total**2

    def idle(self) -> Column:
        return self.by_row(self.ties.size * (self.ties.length == 0))

    def idle_customers(self) -> Column:
        return self.idle() * self.total

    def idle_customers2(self) -> Column:
        return self.idle() * self.total**2

    def wasted(self) -> Column:
        busy = sum(self(f"busy:{c}") for c in range(len(self.classes)))
        return np.minimum(self.total, self.hosts.workers) - busy

    def wasting(self) -> Column:
        return self.wasted() > 0
