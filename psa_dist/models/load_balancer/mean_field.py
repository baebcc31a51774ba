"""The limit of many hosts, in the proportions of the given ones.

Each host then sees only the law of the others, so it is a birth-death chain whose arrival rates
are a fixed point (the mean field). Random routing does not depend on the number of hosts, and
round robin tends to evenly spaced arrivals.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil, floor, log

import numpy as np
from gmpy2 import exp, mpfr

from psa_dist.errors import InputError
from psa_dist.models.load_balancer.apart import Alone, ApartMeasures, mean_of, normalised
from psa_dist.models.load_balancer.blind import BlindMeasures
from psa_dist.models.load_balancer.model import LoadBalancer
from psa_dist.models.load_balancer.stability import loads_of
from psa_dist.models.load_balancer.times import Lengths
from psa_dist.models.parts import Catalogue, Parts
from psa_dist.series.measure import NEVER, ONLY_DIRECT, Measure, Number, Point
from psa_dist.systems.domain import Domain, objection
from psa_dist.systems.loads import Loads
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import TIE, Key, Least, RoundRobin
from psa_dist.systems.service import FittedService

_GROWING = (
    *("mean_customers", "sd_customers", "p_customers", "p_empty", "p_state", "p_join"),
    *("mean_work", "sd_work"),
)
_USUAL = ("mean_sojourn", "sd_sojourn", "sojourn_quantile:0.99", "mean_wait", "p_no_wait")
_MOST_ROUNDS, _LONGEST_LINE, _SETTLED = 50_000, 80, 1e-15
_ROUNDING = 1e-10
# Round robin's figures are smooth in 1 / hosts. These extrapolate them to 0, from 4 sizes and 3.
_SIZES = (64, 128, 256, 512)
_BEST, _SECOND = (-1 / 21, 14 / 21, -56 / 21, 64 / 21), (0, 1 / 3, -2, 8 / 3)
_DOMAIN = Domain(
    {
        Pool: "classes order routing discipline",
        Host: "rate workers buffer",
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        RoundRobin: "",
    }
)

Solver = Callable[[Number], list[Alone]]


class _Solved(ApartMeasures):
    def __init__(self, hosts: Pool, solver: Solver) -> None:
        self._solver = solver
        super().__init__(hosts)

    def solved(self, load: Number) -> list[Alone]:
        return self._solver(load)


def _sampling(hosts: Pool, sample: int, load: float, settled: float) -> list[Alone]:
    """From empty hosts, each round raises the laws towards the fixed point."""
    rates, workers, buffers = np.array([(h.rate, h.workers, h.buffer or -1) for h in hosts.kinds]).T
    ranks = hosts.key_ranks(int(workers.max()) + _LONGEST_LINE)
    lengths = np.arange(ranks.shape[1] - 1)
    serving = rates[:, None] * np.minimum(lengths + 1, workers[:, None])
    is_open = (lengths < buffers[:, None]) | (buffers[:, None] < 0)
    shares, arriving = np.array(hosts.sizes) / hosts.count, load * hosts.speed / hosts.count

    def at_least(laws: np.ndarray) -> np.ndarray:
        """The share of all hosts whose key has at least each rank."""
        masses = np.bincount(ranks.ravel(), (shares[:, None] * laws).ravel(), ranks.max() + 2)
        return np.cumsum(masses[::-1])[::-1]

    tails, powers = at_least(np.eye(1, ranks.shape[1])), np.arange(sample)[:, None]
    for _ in range(_MOST_ROUNDS):
        by_rank = (tails[:-1] ** powers * tails[1:] ** powers[::-1]).sum(axis=0)
        joining = arriving * by_rank[ranks[:, :-1]]
        with np.errstate(divide="ignore"):
            logs = np.pad(np.cumsum(np.log(joining * is_open / serving), axis=1), ((0, 0), (1, 0)))
        laws = np.exp(logs - logs.max(axis=1, keepdims=True))
        laws /= laws.sum(axis=1, keepdims=True)
        before, tails = tails, at_least(laws)
        busy = shares @ laws[:, 1:].sum(axis=1)
        if (tails - before).max() <= settled * busy and shares @ laws[:, -1] < _SETTLED:
            lost = (laws[:, :-1] * joining * ~is_open).sum(axis=1) / arriving
            pairs = zip(laws.tolist(), lost.tolist(), strict=True)
            return [Alone(Lengths(list(map(mpfr, law)), mpfr(0)), share) for law, share in pairs]
    raise InputError(f"the limit of many hosts does not settle at load {load}: give a lower load")


def _pressed(host: Host, least: int, most: int | None, rate: Number) -> Lengths:
    """A host that is refilled at once below `least`, and gets this rate up to `most`."""
    masses = [*[mpfr(0)] * least, mpfr(1)]
    for n in range(least + 1, (max(host.workers, least) + 1 if most is None else most) + 1):
        masses.append(masses[-1] * rate / (host.rate * min(n, host.workers)))
    return normalised(masses, rate / host.speed if most is None else mpfr(0))


def _ranges(hosts: Pool, arriving: float) -> Sequence[tuple[int, int | None]]:
    """Among many hosts some always has the best key, so each class keeps to a range of lengths.

    One that ends beyond the buffer loses requests.
    """

    def suffices(lengths: Sequence[int]) -> bool:
        classes = list(zip(hosts.kinds, hosts.sizes, lengths, strict=True))
        served = sum(size * host.rate * min(n, host.workers) for host, size, n in classes)
        return served >= arriving or any(n > (host.buffer or n) for host, _, n in classes)

    assert isinstance(hosts.routing, Least)
    if hosts.routing.key.only_busy:
        is_idle = suffices([1] * len(hosts.kinds))
        return [(0, 1) if is_idle else (1, host.buffer and host.buffer + 1) for host in hosts.kinds]
    speeds = [host.speed if hosts.routing.key.per_speed else 1.0 for host in hosts.kinds]
    low, high = (
        0.0,
        max(
            ((host.buffer or host.workers) + 2) / s
            for host, s in zip(hosts.kinds, speeds, strict=True)
        ),
    )
    while low < (key := (low + high) / 2) < high:
        low, high = (low, key) if suffices([floor(key * s) for s in speeds]) else (key, high)
    return [(ceil(high * s * (1 - TIE)) - 1, floor(high * s * (1 + TIE))) for s in speeds]


def _looking(hosts: Pool, load: Number) -> list[Alone]:
    """The rules that see all hosts. Those with the best key share the requests at one rate."""
    arriving = load * hosts.speed
    ranges = _ranges(hosts, float(arriving))

    def at_rate(rate: Number) -> tuple[Number, list[Alone]]:
        offered, found = mpfr(0), []
        for host, size, (least, most) in zip(hosts.kinds, hosts.sizes, ranges, strict=True):
            law = _pressed(host, least, most and min(most, host.buffer or most), rate)
            lost = rate * law.masses[-1] * bool(most and most > (host.buffer or most))
            offered += size * (host.rate * mean_of("busy", host.workers, law) + lost)
            found.append(Alone(law, lost * hosts.count / arriving))
        return offered, found

    has_lines = any(most is None for _, most in ranges)
    low, high = (
        mpfr(-400),
        mpfr(log(min(h.speed for h in hosts.kinds)) - 1e-9 if has_lines else 400),
    )
    if has_lines and at_rate(exp(high))[0] < arriving:
        raise InputError(
            f"load {float(load)} is not stable among many hosts, as idle-first routing overloads "
            "the slowest: give a lower load"
        )
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if at_rate(exp(middle))[0] < arriving else (low, middle)
    return at_rate(exp(high))[1]


class ManyHosts(LoadBalancer):
    def _parts(self) -> Parts:
        """Any other method would solve the finite system."""
        return super()._parts()._replace(reference=None)

    def _shortest_queue(self) -> None:
        return None

    def _loads(self) -> Loads:
        """Among many hosts, a sample with a host twice is as good as none."""
        hosts, rule = self._description(), self._rule()
        if isinstance(rule, Least) and rule.sample:
            hosts = replace(hosts, routing=replace(rule, replacement=True)).simplified()
        return loads_of(hosts, self.routing)

    def _parts_of_limit(self) -> list[tuple[float, float, ApartMeasures]]:
        """Solutions, and their weights in the best estimate and in the second best."""
        hosts = replace(self._description(), routing=(rule := self._rule()))
        if self.service_scv != 1:
            raise InputError(
                f"service_scv = {self.service_scv} has no limit of many hosts here: give 1"
            )
        if why := objection("the limit of many hosts", [_DOMAIN], hosts):
            raise InputError(why)
        if not isinstance(rule, Least):
            return list(zip(_BEST, _SECOND, (BlindMeasures(hosts, n) for n in _SIZES), strict=True))
        if (sample := rule.sample) is None:
            return [(1, 1, _Solved(hosts, lambda load: _looking(hosts, load)))]
        return [
            (1, 0, _Solved(hosts, lambda load: _sampling(hosts, sample, float(load), _SETTLED))),
            (
                0,
                1,
                _Solved(hosts, lambda load: _sampling(hosts, sample, float(load), 30 * _SETTLED)),
            ),
        ]

    def _catalogue(self) -> Catalogue:
        is_random = isinstance(rule := self._rule(), Least) and rule.sample == 1
        own, parts = super()._catalogue(), [] if is_random else self._parts_of_limit()

        @lru_cache
        def limit(name: str) -> Measure | None:
            if (known := own.on_request(name)) is None or (known is NEVER and name == "p_abandon"):
                return known
            found = [part.on_request(name) for _, _, part in parts] or [own.on_request(name)]
            measures = [each for each in found if each and each is not ONLY_DIRECT]
            if not measures or name.partition(":")[0] in _GROWING:
                raise InputError(
                    f"measure {name!r} has no limit of many hosts here: ask for one of a request "
                    "or a host, such as mean_sojourn"
                )

            def formula(at: Point) -> Number:
                values = [measure.formula(at) for measure in measures]
                best, second = (
                    sum(part[k] * value for part, value in zip(parts, values, strict=True))
                    for k in (0, 1)
                )
                at.doubt(2 * abs(best - second) + _ROUNDING * abs(best))
                return best

            return replace(measures[0], formula=formula) if parts else measures[0]

        has_tails = self.discipline == "fcfs" and self.service_scv > 0
        has_tails &= isinstance(self._service(), FittedService)
        names = [name for name in _USUAL if has_tails or name.startswith("mean_")]
        defaults = {
            name: limit(name) or ONLY_DIRECT for name in names + ["p_blocked"] * bool(self.buffers)
        }
        return Catalogue(self.kind, defaults, list(defaults), limit, is_closed=True)

    def _series(self) -> None:
        return None
