"""The servers of a common queue, while nobody waits.

An arrival picks a free server at random, which makes the chain reversible. With s servers, the
set S of k busy ones has a weight in proportion to

    arrival_rate^k (s - k)! / (the product of the rates in S).

The weights here are relative to that of all servers busy.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from math import comb

import gmpy2
import numpy as np
from gmpy2 import mpfr

from psa_dist.models.common_queue.terms import TruncatedPoisson, UnimodalLaw, log_factorial
from psa_dist.series.measure import Number

Counts = tuple[tuple[float, int], ...]  # each rate, and the number of servers that have it
BusyLaw = UnimodalLaw | TruncatedPoisson


class Bank:
    """Equal servers. Nothing in it grows with their number."""

    def __init__(self, counts: Counts) -> None:
        self.counts, self.servers = dict(counts), sum(n for _, n in counts)
        self.rate = sum(n * mpfr(rate) for rate, n in counts)

    def _likeliest(self, load: Number) -> int:
        return int(min(load * self.servers, self.servers - 1))

    def log_weight(self, busy: int, load: Number) -> Number:
        ways = log_factorial(self.servers) - log_factorial(busy)
        return ways - (self.servers - busy) * gmpy2.log(load * self.servers)

    def rise(self, busy: int) -> Number:
        """How much likelier one more busy server is, at load 1. It falls with `busy`."""
        return mpfr(self.servers) / (busy + 1)

    def while_free(self, load: Number) -> BusyLaw:
        """The number of busy servers, given that one is free."""
        if (offered := load * self.servers) > self.servers - 1:
            return self._term_by_term(load)
        return TruncatedPoisson(offered, self.servers, partial(self._term_by_term, load))

    def _term_by_term(self, load: Number) -> UnimodalLaw:
        peak, last = self._likeliest(load), self.servers - 1
        return UnimodalLaw(lambda k: load * self.rise(k), peak, last, self.log_weight(peak, load))

    def mean(self, of_busy: Callable[[int], Number], law: BusyLaw) -> Number:
        """Of `is_busy` or `work`, which for equal servers are in proportion to the busy ones."""
        return of_busy(1) * law.moments[0]

    def is_busy(self, rate: float, busy: int) -> Number:
        """The chance that a server of this rate is among so many busy ones."""
        return mpfr(busy) / self.servers

    def work(self, busy: int) -> Number:
        """The mean service times of so many busy servers, added up."""
        return busy * self.servers / self.rate


class UnequalBank(Bank):
    def __init__(self, counts: Counts) -> None:
        super().__init__(counts)
        sets = np.array([mpfr(1)])  # [k]: over all sets of k servers, the product of 1 / rate
        for rate, n in counts:
            sets = np.convolve(sets, [comb(n, k) / mpfr(rate) ** k for k in range(n + 1)])
        ratios = list(sets[1:] / sets[:-1])
        # That these fall is Newton's inequality for symmetric sums.
        self._rises = [self.rate * ratio / (self.servers - k) for k, ratio in enumerate(ratios)]
        self._busy = {rate: _busy_given_count(rate, ratios) for rate in self.counts}
        self._work = [
            sum(n * self._busy[rate][k] / rate for rate, n in counts)
            for k in range(self.servers + 1)
        ]
        self._logs = list(accumulate((-gmpy2.log(r) for r in self._rises[::-1]), initial=0))[::-1]

    def rise(self, busy: int) -> Number:
        return self._rises[busy]

    def while_free(self, load: Number) -> BusyLaw:
        return self._term_by_term(load)

    def mean(self, of_busy: Callable[[int], Number], law: BusyLaw) -> Number:
        return law.mean(of_busy)

    def log_weight(self, busy: int, load: Number) -> Number:
        return self._logs[busy] - (self.servers - busy) * gmpy2.log(load)

    def _likeliest(self, load: Number) -> int:
        return sum(load * rise >= 1 for rise in self._rises[:-1])

    def is_busy(self, rate: float, busy: int) -> Number:
        return self._busy[rate][busy]

    def work(self, busy: int) -> Number:
        return self._work[busy]


def _busy_given_count(rate: float, ratios: Sequence[Number]) -> list[Number]:
    """[k]: the chance that a server of this rate is among k busy ones.

    The recurrence is stable upwards while the chance is below a half, and downwards above it.
    """
    low, high = [mpfr(0)], [mpfr(1)]
    while low[-1] < 0.5 and len(low) < len(ratios):
        low.append((1 - low[-1]) / (rate * ratios[len(low) - 1]))
    while len(low) + len(high) <= len(ratios):
        high.append(1 - high[-1] * rate * ratios[-len(high)])
    return low + high[::-1]
