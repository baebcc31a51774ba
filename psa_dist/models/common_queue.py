"""Servers that share one waiting line, in closed form.

An arrival picks a free server at random, which makes the chain reversible. With s servers, the
set S of k busy ones has a probability in proportion to

    arrival_rate^k (s - k)! / s! / (the product of the rates in S),

and each customer who waits multiplies that of the full set by the load.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import accumulate
from math import comb
from typing import ClassVar

import gmpy2
import numpy as np
from gmpy2 import mpfr

from psa_dist.lattice.base import Lengths
from psa_dist.lattice.by_total import ByTotal
from psa_dist.models.lengths import Formula, LengthWeights, deviation
from psa_dist.models.names import counts_in, level_in, numbers_in, queues_in
from psa_dist.models.parts import Catalogue
from psa_dist.models.servers import Servers
from psa_dist.series.expansion import precise
from psa_dist.series.measure import Measure, Number, probability
from psa_dist.sweeps.chain import Move

Tail = Callable[[Number], Number]  # the chance that a time exceeds this one


class _Bank:
    """What does not depend on the load. `counts` are the numbers of servers, by their rate."""

    def __init__(self, rates: tuple[float, ...]) -> None:
        self.counts, servers = Counter(rates), len(rates)
        with precise(4):
            self.rate = sum(map(mpfr, rates))
            sets = np.array([mpfr(1)])  # [k]: over all sets of k servers, the product of 1 / rate
            for rate, n in self.counts.items():
                sets = np.convolve(sets, [comb(n, k) / mpfr(rate) ** k for k in range(n + 1)])
            ratios = list(sets[1:] / sets[:-1])
            self.rises = [self.rate * ratio / (servers - k) for k, ratio in enumerate(ratios)]
            self.busy = {rate: _busy_given_count(rate, ratios) for rate in self.counts}
            self.work = [
                sum(n * self.busy[rate][k] / rate for rate, n in self.counts.items())
                for k in range(servers + 1)
            ]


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


_bank = lru_cache(maxsize=8)(_Bank)


class _AtLoad:
    def __init__(self, bank: _Bank, load: Number) -> None:
        self.bank, self.load, self.flow = bank, load, load * bank.rate
        weights = list(accumulate(bank.rises, lambda w, rise: w * load * rise, initial=1))
        total = sum(weights[:-1]) + weights[-1] / (1 - load)
        self.levels = [weight / total for weight in weights]  # of 0 to s customers
        self.delayed = self.levels[-1] / (1 - load)
        self.drain = bank.rate * (1 - load)  # a wait is 0, or exponential at this rate

    def mean(self, by_busy: Sequence[Number]) -> Number:
        """The mean of a function of the number of busy servers."""
        return self._without_line(by_busy) + self.delayed * self.load * by_busy[-1]

    def _without_line(self, by_busy: Sequence[Number]) -> Number:
        return sum(p * value for p, value in zip(self.levels, by_busy, strict=True))

    def customers(self, power: int) -> Number:
        s, line = len(self.levels) - 1, self.load / (1 - self.load)
        more = line if power == 1 else line * (2 * s + 1 + 2 * line)
        return self.mean([k**power for k in range(s + 1)]) + self.delayed * more

    def p_customers(self, n: int) -> Number:
        busy = min(n, len(self.levels) - 1)
        return self.levels[busy] * self.load ** (n - busy)

    def wait(self, power: int) -> Number:
        return power * self.delayed / self.drain**power

    def service(self, power: int) -> Number:
        return (
            power * self.mean(range(len(self.levels)) if power == 1 else self.bank.work) / self.flow
        )

    def sojourn(self, power: int) -> Number:
        """After a wait, the server is any one in proportion to its rate."""
        mixed = 2 * self.wait(1) * (len(self.levels) - 1) / self.bank.rate if power == 2 else 0
        return self.wait(power) + self.service(power) + mixed

    def work(self, power: int) -> Number:
        """For equal servers only."""
        (rate,) = self.bank.counts
        return (
            (self.customers(power) + (power - 1) * self.customers(1)) / rate / rate ** (power - 1)
        )

    def utilization(self, rate: float) -> Number:
        return self.mean(self.bank.busy[rate])

    def p_join(self, rate: float) -> Number:
        return self.utilization(rate) * rate / self.flow

    def wait_tail(self) -> Tail:
        return lambda t: self.delayed * gmpy2.exp(-self.drain * t)

    def sojourn_tail(self) -> Tail:
        joins = {rate: n * self.p_join(rate) for rate, n in self.bank.counts.items()}

        def at_server(rate: float, t: Number) -> Number:
            slower, gap = min(self.drain, rate), abs(self.drain - rate)
            overlap = -gmpy2.expm1(-gap * t) / gap if gap else t
            waited = self.delayed * self.bank.counts[rate] * rate / self.bank.rate
            return joins[rate] * gmpy2.exp(-rate * t) + waited * rate * overlap * gmpy2.exp(
                -slower * t
            )

        return lambda t: sum(at_server(rate, mpfr(t)) for rate in joins)


def _quantile(tail: Tail, level: float) -> Number:
    beyond, low, high = 1 - mpfr(level), mpfr(2) ** -1200, mpfr(2) ** 600
    if tail(0) <= beyond:
        return 0
    for _ in range(72):  # halves the logarithm of high / low, to below 1e-18
        middle = gmpy2.sqrt(low * high)
        low, high = (middle, high) if tail(middle) > beyond else (low, middle)
    return high


class _NoChain:
    """The formulas read no sums, so one state is enough."""

    lattice, phases, rest_phase = ByTotal((0,)), 1, 0

    def moves(self, lengths: Lengths, phase: int) -> list[Move]:
        return []

    def weights(self, lengths: Lengths, phase: int) -> LengthWeights:
        return LengthWeights(lengths)


class CommonQueue(Servers):
    """Poisson arrivals wait in one line, and pick a free server at random: M/M/s if they are equal.

    Give `queues`, the number of servers, and each one's `service_rate` (default 1), or
    `service_rates`. The load is the arrival rate over the total service rate.
    """

    kind: ClassVar[str] = "common-queue"

    def _formula(self, method: Callable[..., Number], *arguments: float) -> Formula:
        rates = self._rates()
        return lambda at: method(_AtLoad(_bank(rates), at.load), *arguments)

    def _moments(self, name: str) -> dict[str, Measure]:
        mean, square = (self._formula(getattr(_AtLoad, name), power) for power in (1, 2))
        return {f"mean_{name}": Measure(mean), f"sd_{name}": deviation(mean, square)}

    def _of_server(self, family: str, j: int) -> Measure:
        return probability(self._formula(getattr(_AtLoad, family), self._rates()[j]))

    def _defaults(self) -> Mapping[str, Measure]:
        are_equal = len(set(self._rates())) == 1
        found = {"p_empty": probability(self._formula(_AtLoad.p_customers, 0))}
        found |= self._moments("customers")
        found["p_no_wait"] = probability(self._formula(lambda law: sum(law.levels[:-1])))
        for name in ("wait", "sojourn", "service", *["work"] * are_equal):
            found |= self._moments(name)
        for family in ("p_join", "utilization"):
            for j in range(1 if are_equal else len(self._rates())):
                found[f"{family}:{j + 1}"] = self._of_server(family, j)
        return found

    def _on_request(self, name: str) -> Measure | None:
        family = name.partition(":")[0]
        if family in ("p_join", "utilization"):
            return self._of_server(family, *queues_in(name, 1, len(self._rates())))
        if family == "p_customers":
            return probability(self._formula(_AtLoad.p_customers, *counts_in(name, 1)))
        if name in ("mean_wasted_servers", "p_wasted_server"):
            return Measure(lambda at: 0)
        for time, tail in (("wait", _AtLoad.wait_tail), ("sojourn", _AtLoad.sojourn_tail)):
            if family == f"p_{time}_above":
                (t,) = numbers_in(name, 1, "2.5")
                return probability(self._formula(partial(_above, tail), t))
            if family == f"{time}_quantile":
                return Measure(self._formula(partial(_below, tail), level_in(name)))
        return None

    def _catalogue(self) -> Catalogue:
        headline = ["mean_customers", "sd_customers", "p_no_wait", "mean_wait", "sd_wait"]
        return Catalogue(self.kind, self._defaults(), headline, self._on_request, is_closed=True)

    def _chain(self, spread_cap: int | None) -> _NoChain:
        return _NoChain()

    def _known_g(self) -> float:
        return 1.0


def _above(tail: Callable[[_AtLoad], Tail], law: _AtLoad, t: float) -> Number:
    return tail(law)(t)


def _below(tail: Callable[[_AtLoad], Tail], law: _AtLoad, level: float) -> Number:
    return _quantile(tail(law), level)
