"""The measures of hosts that can each be solved alone, as closed forms."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import gmpy2
from gmpy2 import mpfr

from psa_dist.models.load_balancer.chain import HOST_WEIGHTS
from psa_dist.models.load_balancer.measures import OF_THE_ORDER, BalancerMeasures, TailQuery
from psa_dist.models.load_balancer.times import Lengths, in_order
from psa_dist.series.measure import Measure, Number, Point, probability
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import RANDOM

OF_ALL_HOSTS = (
    *("p_empty", "sd_customers", "correlation", "p_state", "sd_work", "p_customers"),
    *("mean_spread", "p_spread_above_one", "mean_wasted_servers", "p_wasted_server"),
)
_OF_INDEPENDENT_HOSTS = OF_ALL_HOSTS[:5]


class Alone(NamedTuple):
    lengths: Lengths
    lost: Number  # the share of all requests that one such host turns away, times the hosts


def mean_of(weight: str, workers: int, law: Lengths) -> Number:
    (*early, last), decay, of = law.masses, law.decay, HOST_WEIGHTS[weight]
    here, above, further = (of(len(early) + k, workers) for k in range(3))
    odds = decay / (1 - decay)
    tail = here + odds * (above - here + odds * (further - 2 * above + here))
    return sum(mass * of(n, workers) for n, mass in enumerate(early)) + last * tail / (1 - decay)


class ApartMeasures(BalancerMeasures):
    """A subclass solves the hosts."""

    def __init__(self, hosts: Pool) -> None:
        super().__init__(hosts)
        self.alone = lru_cache(maxsize=4)(self.solved)
        self._mean = lru_cache(maxsize=8 * len(hosts.kinds))(self._mean_of)

    def solved(self, load: Number) -> list[Alone]:
        """One host of each class."""
        raise NotImplementedError

    def has(self, family: str) -> bool:
        if family == "sd_work" and not self.hosts.is_exponential:
            return False
        if family in OF_ALL_HOSTS:
            return self.hosts.routing == RANDOM and family in _OF_INDEPENDENT_HOSTS
        return not (self.hosts.is_sharing and family in OF_THE_ORDER)

    def _mean_of(self, weight: str, c: int, load: Number) -> Number:
        return mean_of(weight, self.hosts.kinds[c].workers, self.alone(load)[c].lengths)

    def each(self, weight: str, c: int, at: Point) -> Number:
        return self._mean(weight, c, at.load)

    def blocked(self, at: Point) -> Number:
        pairs = zip(self.sizes, self.alone(at.load), strict=True)
        return sum(size * host.lost for size, host in pairs) / self.hosts.count

    def admitted(self, at: Point) -> Number:
        """From what the hosts serve, as 1 less the share that is lost would cancel in overload."""
        rates = [mpfr(host.rate) for host in self.hosts.kinds]
        pairs = zip(self.sizes, rates, self.hosts.kinds, strict=True)
        speed = sum(rate * (size * host.workers) for size, rate, host in pairs)
        return self.all("busy", at, rates) / (at.load * speed)

    def of_time(self, time: str, question: TailQuery) -> Measure:
        def formula(at: Point) -> Number:
            laws = [host.lengths for host in self.alone(at.load)]
            return question.put_to(
                in_order(time, list(zip(self.hosts.kinds, self.sizes, laws, strict=True)))
            )

        return question.measure(formula)

    def _mass(self, c: int, count: int, at: Point) -> Number:
        masses, decay = self.alone(at.load)[c].lengths
        return (
            masses[count]
            if count < len(masses)
            else masses[-1] * decay ** (count + 1 - len(masses))
        )

    def length_is(self, c: int, count: int) -> Measure:
        return probability(lambda at: self._mass(c, count, at))

    def customers(self, at: Point) -> Number:
        return self.all("length", at)

    # The rest needs hosts that are independent.

    def customers2(self, at: Point) -> Number:
        squares = sum(size * self.length(c, at) ** 2 for c, size in enumerate(self.sizes))
        return self.customers(at) ** 2 + self.all("length2", at) - squares

    def product(self, c: int, d: int, at: Point) -> Number:
        return self.length(c, at) * self.length(d, at)

    def empty(self, at: Point) -> Number:
        return prod(self._mass(c, 0, at) ** size for c, size in enumerate(self.sizes))

    def _correlation(self, i: int, j: int) -> Measure:
        return Measure(lambda at: int(i == j), -1.0, 1.0)

    def _state(self, lengths: list[int]) -> Measure:  # type: ignore[override]
        pairs = list(zip(self.class_of, lengths, strict=True))
        return probability(lambda at: prod(self._mass(c, n, at) for c, n in pairs))


def normalised(masses: list[Number], decay: Number) -> Lengths:
    total = gmpy2.fsum(masses[:-1]) + masses[-1] / (1 - mpfr(decay))
    return Lengths([mass / total for mass in masses], decay)
