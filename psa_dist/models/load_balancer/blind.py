"""Random and round-robin routing, under which each host is a single queue.

Its arrivals are Poisson, or pass through one exponential phase for each host's turn. With p(n, i)
for length n and phase i, a turn's rate a, and the rate d(n) of departures,

    (a + d(n)) p(n, i) = a p(n, i - 1) + d(n + 1) p(n + 1, i)

where p(n, -1) is the last phase of length n - 1. Requests cross each length as often up as down,
which gives that one without a subtraction. So the lengths are solved from the top down.
"""

from functools import lru_cache
from itertools import accumulate

from gmpy2 import mpfr

from psa_dist.models.load_balancer.apart import Alone, ApartMeasures, normalised
from psa_dist.models.load_balancer.measures import (
    OF_THE_ORDER,
    OF_TIMES,
    BalancerMeasures,
    TailQuery,
)
from psa_dist.models.load_balancer.passage import (
    Passages,
    general_queue,
    shared_queue,
    third_moment,
)
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.systems.domain import Domain
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import ROUND_ROBIN, Least, RoundRobin
from psa_dist.systems.service import ANY_LAW, FittedService

_MOST_CELLS = 2_000_000  # lengths times phases, of all classes
_MOST_NEWTON_STEPS = 1000
_OF_A_LAW = ("p_queue_length", "p_state")
SINGLE_QUEUES = Domain(
    {
        Pool: "classes order routing service discipline",
        Host: "rate workers buffer",
        **ANY_LAW,
        Least: "sample",
        RoundRobin: "",
    }
)


def single_queues(hosts: Pool) -> BalancerMeasures | None:
    """None unless closed forms give the means."""
    phases = hosts.count if hosts.routing == ROUND_ROBIN else 1
    cells = phases * sum(host.buffer or host.workers for host in hosts.kinds)
    if not (hosts.is_blind and SINGLE_QUEUES.takes(hosts)) or cells > _MOST_CELLS:
        return None
    if hosts.is_exponential or (phases == 1 and hosts.is_sharing):  # sharing feels only the mean
        return BlindMeasures(hosts, phases)
    is_plain = phases == 1 and hosts.workers == hosts.count and not hosts.room
    return GeneralMeasures(hosts, 1) if is_plain else None


def _phase_ratio(arriving: Number, serving: Number, phases: int) -> Number:
    """The root below 1 of z + z^2 + ... + z^phases = arriving / serving, by Newton from above."""
    z = min(arriving / serving, mpfr(1))
    for _ in range(_MOST_NEWTON_STEPS):
        powers = list(accumulate([z] * phases, lambda a, b: a * b))
        slope = sum(k * power for k, power in enumerate(powers, 1)) / z
        if not (lower := z - (sum(powers) - arriving / serving) / slope) < z:
            break
        z = lower
    return z


def alone(host: Host, arriving: Number, phases: int) -> Alone:
    """`arriving` is the rate of each phase."""
    top, speed = host.buffer or host.workers + 1, mpfr(host.rate) * host.workers
    if host.buffer:
        ratio, decay = arriving / (arriving + speed), mpfr(0)
    else:
        ratio = _phase_ratio(arriving, speed, phases)
        decay = ratio**phases
    row = list(accumulate([ratio] * phases, lambda a, b: a * b))
    masses, lost = [sum(row)], row[-1] * phases * bool(host.buffer)
    for n in reversed(range(top)):
        leaving, falling = (mpfr(host.rate) * min(k, host.workers) for k in (n, n + 1))
        stays, fed = arriving / (arriving + leaving), falling / arriving
        entering = mpfr(0)
        for i in range(phases):
            row[i] = entering = stays * (entering + fed * row[i])
        entering = leaving * sum(row) / (arriving * stays**phases)
        for i in range(phases):
            entering *= stays
            row[i] += entering
        masses.append(sum(row))
    lengths = normalised(masses[::-1], decay)
    return Alone(lengths, lost * lengths.masses[-1] / masses[0])


class BlindMeasures(ApartMeasures):
    def __init__(self, hosts: Pool, phases: int) -> None:
        super().__init__(hosts)
        self._phases = phases
        self._passages = lru_cache(maxsize=2)(self.passages)

    def arriving(self, load: Number) -> Number:
        """The rate of requests at each host."""
        pairs = zip(self.sizes, self.hosts.kinds, strict=True)
        return (
            load * sum(mpfr(host.rate) * (n * host.workers) for n, host in pairs) / sum(self.sizes)
        )

    def solved(self, load: Number) -> list[Alone]:
        rate = self.arriving(load) * self._phases
        return [alone(host, rate, self._phases) for host in self.hosts.kinds]

    def has(self, family: str) -> bool:
        if self.hosts.is_sharing and family in OF_THE_ORDER:
            return self._phases == 1 and self.hosts.is_exponential
        return super().has(family)

    def passages(self, time: str, load: Number) -> Passages:
        arriving = float(self.arriving(load))
        classes = zip(self.hosts.kinds, self.sizes, self.alone(load), strict=True)
        return Passages([(n, shared_queue(host, arriving, it.lengths)) for host, n, it in classes])

    def sojourn2(self, at: Point) -> Number:
        if not self.hosts.is_sharing:
            return super().sojourn2(at)
        passages = self._passages("sojourn", at.load)
        at.doubt(passages.rounding * (square := passages.square()) ** 0.5)
        return mpfr(square)

    def of_time(self, time: str, question: TailQuery) -> Measure:
        if not self.hosts.is_sharing and self.hosts.is_exponential:
            return super().of_time(time, question)

        def formula(at: Point) -> Number:
            passages = self._passages(time, at.load)
            found = question.put_to(passages)
            at.doubt(passages.error(found, question.is_quantile))
            return found

        return question.measure(formula)


class GeneralMeasures(BlindMeasures):
    """Pollaczek and Khinchine's queue at each host."""

    def has(self, family: str) -> bool:
        has_phases = isinstance(self.hosts.service, FittedService) and self.hosts.scv > 0
        has_no_law = family in _OF_A_LAW or (family in OF_TIMES and not has_phases)
        return super().has(family) and not has_no_law

    def each(self, weight: str, c: int, at: Point) -> Number:
        """In mean services. The square of the wait stands in for that of the line."""
        load, second = self.arriving(at.load) / self.hosts.kinds[c].rate, 1 + mpfr(self.hosts.scv)
        wait = load * second / (2 * (1 - load))
        wait2 = 2 * wait**2 + load * third_moment(self.hosts.service) / (3 * (1 - load))
        return (
            load
            * {
                "busy": 1,
                "prompt": 1 - load,
                "waiting": wait,
                "waiting2": wait2,
                "length": wait + 1,
                "length2": wait + 1 + load * (wait2 + 2 * wait + second),
            }[weight]
        )

    def passages(self, time: str, load: Number) -> Passages:
        arriving, scv = float(self.arriving(load)), self.hosts.scv
        classes = zip(self.hosts.kinds, self.sizes, strict=True)
        return Passages([(n, general_queue(host, arriving, scv, time)) for host, n in classes])
