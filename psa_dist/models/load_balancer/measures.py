"""The measures of a load balancer, from the law of each host's length.

As many requests join a host at length n as leave it at n + 1. One that finds k others waiting
waits for k + 1 departures, if they are served in order. Sharing keeps the lengths and so the
means, but not the laws of the times.

This class names the measures and has no source for them. Its subclasses have one.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from math import inf
from typing import NamedTuple

from gmpy2 import mpfr

from psa_dist.errors import InputError
from psa_dist.measures.names import parse
from psa_dist.models.lengths import NEVER, Formula, LengthMeasures, deviation
from psa_dist.models.load_balancer.times import Time
from psa_dist.models.parts import Catalogue
from psa_dist.series.measure import ONLY_DIRECT, Measure, Number, Point, probability
from psa_dist.systems.arrivals import BURSTS
from psa_dist.systems.domain import Domain
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import Key, Least, RoundRobin, Transfer, Weighted
from psa_dist.systems.service import ANY_LAW

OF_TIMES = ("p_wait_above", "wait_quantile", "p_sojourn_above", "sojourn_quantile")
OF_THE_WORKS_LAW = ("p_work_above", "work_quantile")
OF_THE_LINE = ("p_no_wait", "sd_wait", "p_wait_above", "wait_quantile", "service_level")
OF_THE_ORDER = ("sd_sojourn", "p_sojourn_above", "sojourn_quantile")

HEADLINE = ("mean_sojourn", "sd_sojourn", "mean_wait", "p_no_wait", "mean_customers", "p_blocked")
_USUAL = (*HEADLINE, "sd_wait", "sd_customers")
_USUAL_PER_HOST = ("mean_queue_length", "utilization", "p_join")

# Where the few formulas hold that need no source, such as that `p_blocked` is 0 without buffers.
NO_SOURCE = Domain(
    {
        Pool: "classes order routing transfer service discipline arrivals",
        Host: "rate workers buffer",
        **BURSTS,
        **ANY_LAW,
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        RoundRobin: "",
        Weighted: "weight safe_load",
        Transfer: "rate",
    }
)


class TailQuery(NamedTuple):
    """About the law of a time: its quantile at this level, or its tail above this time."""

    number: float
    is_quantile: bool

    def put_to(self, law: Time) -> Number:
        return law.quantile(self.number) if self.is_quantile else law.above(self.number)

    def measure(self, formula: Formula) -> Measure:
        return Measure(formula, 0.0, inf if self.is_quantile else 1.0, ())


class BalancerMeasures(LengthMeasures):
    def __init__(self, hosts: Pool) -> None:
        super().__init__(hosts.class_of, pole=int(hosts.room is None))
        self.hosts = hosts

    def has(self, family: str) -> bool:
        """Whether there is a formula."""
        return False

    def each(self, weight: str, c: int, at: Point) -> Number:
        """The mean of one of the `HOST_WEIGHTS` at a host of this class."""
        raise NotImplementedError

    def blocked(self, at: Point) -> Number:
        raise NotImplementedError

    def admitted(self, at: Point) -> Number:
        raise NotImplementedError

    def of_time(self, time: str, question: TailQuery) -> Measure:
        """Something of the law of the wait or the sojourn."""
        return ONLY_DIRECT

    def length(self, c: int, at: Point) -> Number:
        return self.each("length", c, at)

    def length2(self, c: int, at: Point) -> Number:
        return self.each("length2", c, at)

    def all(self, weight: str, at: Point, factors: Sequence[Number] = ()) -> Number:
        classes = enumerate(zip(self.sizes, factors or [1] * len(self.sizes), strict=True))
        return sum(self.each(weight, c, at) * size * factor for c, (size, factor) in classes)

    def throughput(self, at: Point) -> Number:
        pairs = zip(self.sizes, self.hosts.kinds, strict=True)
        speed = sum(mpfr(host.rate) * (size * host.workers) for size, host in pairs)
        return at.load * speed * (self.admitted(at) if self.hosts.room else 1)

    def _per_request(self, weight: str, factors: Sequence[Number] = ()) -> Formula:
        return lambda at: self.all(weight, at, factors) / self.throughput(at)

    def _service2(self, at: Point) -> Number:
        factors = [(1 + mpfr(self.hosts.scv)) / host.rate for host in self.hosts.kinds]
        return self._per_request("busy", factors)(at)

    def _wait2(self, at: Point) -> Number:
        factors = [1 / mpfr(host.rate) / host.workers for host in self.hosts.kinds]
        return self._per_request("waiting2", factors)(at)

    def sojourn2(self, at: Point) -> Number:
        mixed = self._per_request("waiting", [2 / mpfr(host.rate) for host in self.hosts.kinds])
        return self._wait2(at) + mixed(at) + self._service2(at)

    def work(self, at: Point) -> Number:
        """A service in progress has (1 + scv) / 2 of a mean service to go."""
        means = [1 / mpfr(host.rate) for host in self.hosts.kinds]
        present, excess = self.all("length", at, means), (mpfr(self.hosts.scv) - 1) / 2
        begun = "length" if self.hosts.is_sharing else "busy"
        return present + (excess and excess * self.all(begun, at, means))

    def work2(self, at: Point) -> Number:
        """For exponential service."""
        means = [1 / mpfr(host.rate) for host in self.hosts.kinds]
        squares = [mean**2 for mean in means]
        if len(set(means)) == 1:
            return (self.customers2(at) + self.customers(at)) * squares[0]
        total = self.all("length", at, squares) + self.all("length2", at, squares)
        for c, d in combinations_with_replacement(range(len(means)), 2):
            if pairs := self.sizes[c] * (self.sizes[d] - 1 if c == d else 2 * self.sizes[d]):
                total += pairs * self.product(c, d, at) * means[c] * means[d]
        return total

    def _time_at(self, weight: str, c: int) -> Measure:
        rate = self.hosts.kinds[c].rate
        return Measure(lambda at: self.each(weight, c, at) / self.each("busy", c, at) / rate)

    def _never_waits(self) -> bool:
        return all(host.buffer == host.workers for host in self.hosts.kinds)

    def whole_system(self) -> dict[str, Measure]:
        def sojourn(at: Point) -> Number:
            return self.customers(at) / self.throughput(at)

        def wasted(name: str) -> Formula:
            return lambda at: 0 if self._never_waits() else at.mean(name)

        wait, service = self._per_request("waiting"), self._per_request("busy")
        prompt = self._per_request("prompt", [host.rate for host in self.hosts.kinds])
        return {
            "mean_sojourn": Measure(sojourn),
            "sd_sojourn": deviation(sojourn, self.sojourn2),
            "mean_wait": Measure(wait),
            "sd_wait": deviation(wait, self._wait2),
            "p_no_wait": probability(prompt),
            "p_blocked": probability(self.blocked) if self.hosts.room else NEVER,
            "p_abandon": NEVER,
            **super().whole_system(),
            "mean_work": Measure(self.work),
            "sd_work": deviation(self.work, self.work2),
            "mean_service": Measure(service),
            "sd_service": deviation(service, self._service2),
            "mean_wasted_servers": Measure(wasted("wasted")),
            "p_wasted_server": probability(wasted("wasting")),
        }

    def per_queue(self) -> dict[str, Callable[[int], Measure]]:
        def busy(c: int, factor: Formula) -> Measure:
            return probability(lambda at: self.each("busy", c, at) * factor(at))

        kinds = self.hosts.kinds
        return super().per_queue() | {
            "mean_wait": partial(self._time_at, "waiting"),
            "mean_sojourn": partial(self._time_at, "length"),
            "utilization": lambda c: busy(c, lambda at: 1 / mpfr(kinds[c].workers)),
            "p_join": lambda c: busy(c, lambda at: kinds[c].rate / self.throughput(at)),
        }

    def is_possible(self, lengths: Sequence[int]) -> bool:
        buffers = (self.hosts.kinds[c].buffer or inf for c in self.class_of)
        return all(n <= buffer for n, buffer in zip(lengths, buffers, strict=True))

    def on_request(self, name: str) -> Measure | None:
        family = name.partition(":")[0]
        if self.hosts.is_sharing and family in OF_THE_LINE:
            raise InputError(
                f"measure {name!r} needs a waiting line, and discipline is 'sharing': ask for "
                "mean_wait, which is the time lost to sharing, or for a measure of the sojourn"
            )
        found = self._named(name, family)
        return found if found is None or found is NEVER or self.has(family) else ONLY_DIRECT

    def _named(self, name: str, word: str) -> Measure | None:
        if word in (*OF_TIMES, *OF_THE_WORKS_LAW):
            family, _, (number,) = parse(name)
            if word in OF_THE_WORKS_LAW:
                return ONLY_DIRECT
            time = "wait" if "wait" in word else "sojourn"
            return self.of_time(time, TailQuery(number, family.is_quantile))
        return (self.whole_system() | self.spread()).get(name) or super().on_request(name)

    def catalogue(self, kind: str, is_closed: bool = False) -> Catalogue:
        """Where there are formulas, the defaults keep to them, so that no simulation is needed."""
        hosts = self.hosts
        absent = [*OF_THE_LINE * hosts.is_sharing, *["p_blocked"] * (hosts.room is None)]
        names = [name for name in self.whole_system() if name in _USUAL and name not in absent]
        shown = range(1, 1 + (hosts.count if len(hosts.kinds) > 1 else 1))
        if self.has("mean_sojourn"):
            names = [name for name in names if self.has(name)]
        defaults = {name: self.on_request(name) or ONLY_DIRECT for name in names}
        for family in _USUAL_PER_HOST:
            of_class = self.per_queue()[family] if self.has(family) else lambda c: ONLY_DIRECT
            measures = list(map(of_class, range(len(self.sizes))))
            defaults |= {f"{family}:{j}": measures[self.class_of[j - 1]] for j in shown}
        headline = [name for name in HEADLINE if name in defaults]
        return Catalogue(kind, defaults, headline, self.on_request, is_closed)

    def sentinels(self) -> list[Measure]:
        classes = range(len(self.sizes))
        return [Measure(partial(self.length, c)) for c in classes] if len(classes) > 1 else []
