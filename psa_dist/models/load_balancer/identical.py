"""Identical hosts, as the sweep without stored transitions takes them: its rates and its sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from math import perm

from psa_dist.models.load_balancer.chain import HOST_WEIGHTS
from psa_dist.models.load_balancer.count_rule import CountRule
from psa_dist.models.weights import Column
from psa_dist.series.form import LongestCap, SeriesForm, Survey
from psa_dist.series.kernels.symmetric.layout import TileRates
from psa_dist.series.lattice.host_counts import HostCounts
from psa_dist.series.sweeps.recursion import Recursion, SweepSettings
from psa_dist.series.sweeps.symmetric.features import (
    ADMITTED,
    LOST,
    ONE,
    Combination,
    HostsHolding,
    Matches,
)
from psa_dist.systems.domain import Domain
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import SHORTEST, Key, Least, Transfer, Weighted

IDENTICAL = Domain(
    {
        Pool: "classes routing discipline transfer",  # without an order, there is one class
        Host: "rate workers buffer",
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        Weighted: "weight safe_load",
        Transfer: "rate",
    }
)
_FEWEST_HOSTS = 8  # fewer have so few states that a cap would only add its error
_MOST_EXACT = 1 << 50  # the sweep's arithmetic is exact for whole rates up to this


def has_own_rule(pool: Pool) -> bool:
    return isinstance(pool.routing, Weighted) or pool.transfer is not None


def with_identical_hosts(form: SeriesForm, pool: Pool) -> SeriesForm:
    """The form with a cap on the longest queue and a survey of a user's rule, as they apply."""
    if has_own_rule(pool) and not pool.room:
        form = replace(form, find_survey=partial(_survey, CountRule(pool)))
    if (cap := _longest_cap(pool)) is None:
        return form
    recursion = partial(_recursion, pool, form.recursion)
    return replace(form, recursion=recursion, takes_spread_cap=True, longest_cap=cap)


def _survey(rule: CountRule) -> Survey:
    from psa_dist.models.load_balancer.survey import survey

    return survey(rule)


def _longest_cap(pool: Pool) -> LongestCap | None:
    """None if only the general sweep takes these hosts."""
    buffer = pool.kinds[0].buffer
    if not IDENTICAL.takes(pool) or (buffer if has_own_rule(pool) else _whole_rates(pool) is None):
        return None
    # A cap must leave room for a line, and it cannot stand in for a buffer.
    least = buffer or pool.kinds[0].workers + 1
    return LongestCap(pool.count >= _FEWEST_HOSTS, least, buffer)


def _recursion(
    pool: Pool, uncapped: Callable[[SweepSettings], Recursion], settings: SweepSettings
) -> Recursion:
    if settings.spread_cap is None:
        return uncapped(settings)
    from psa_dist.series.sweeps.symmetric.recursion import SymmetricRecursion

    assert settings.unit_load == 1, "whole rates leave no room for another"
    buffer, rule = pool.kinds[0].buffer, CountRule(pool) if has_own_rule(pool) else None
    cap = min(settings.spread_cap, buffer or settings.spread_cap)
    rates = _whole_rates(replace(pool, routing=SHORTEST) if rule else pool)
    assert rates is not None
    rates = rates._replace(is_lossy=cap == buffer, per_worker=1.0 if rule else rates.per_worker)
    weights = CountWeights(rates, cap)
    return SymmetricRecursion(HostCounts(pool.count, cap), rates, weights, settings, rule)


def _whole_rates(pool: Pool) -> TileRates | None:
    """Those of a built-in rule, or None if they are too large to be exact."""
    rule, hosts, host = pool.routing, pool.count, pool.kinds[0]
    assert isinstance(rule, Least)
    if rule.sample is None:
        choices, samples, samples_from = 1, hosts, hosts if rule.key.only_busy else hosts + 1
    else:
        choices, samples_from = rule.sample, 0
        samples = hosts**choices if rule.replacement else perm(hosts, choices)
    if samples * pool.workers > _MOST_EXACT or (rule.key.only_busy and choices > 1):
        return None
    return TileRates(
        hosts=float(hosts),
        workers=host.workers,
        choices=choices,
        step=float(not rule.replacement),
        samples_from=float(samples_from),
        per_sample=float(pool.workers),
        per_worker=float(samples),
        is_lossy=False,
    )


@dataclass(frozen=True)
class CountWeights:
    """The weights of `BalancerWeights`, from the numbers of hosts with each length.

    A weight that is 0 for a reason is never a difference, since rounding would leave some of it.
    """

    rates: TileRates
    cap: int

    def __call__(self, name: str, totals: Column) -> Combination:
        family, *numbers = name.replace("=", ",").replace(":", ",").split(",")
        if family in HOST_WEIGHTS and family != "length":
            return self._over_hosts(HOST_WEIGHTS[family])
        found: Combination = getattr(self, family)(totals, *map(int, numbers))
        return found

    @property
    def _hosts(self) -> int:
        return int(self.rates.hosts)

    def _over_hosts(
        self, weight: Callable[[int, int], int], factor: Column | float = 1.0
    ) -> Combination:
        runs = groupby(range(self.cap + 1), key=lambda n: weight(n, self.rates.workers))
        spans = [(value, list(lengths)) for value, lengths in runs if value]
        return [(HostsHolding(lengths[0], lengths[-1]), value * factor) for value, lengths in spans]

    def empty(self, totals: Column) -> Combination:
        return self.total_is(totals, 0)

    def total_is(self, totals: Column, count: int) -> Combination:
        return [(ONE, totals == count)]

    def customers(self, totals: Column) -> Combination:
        return [(ONE, totals)]

    def customers2(self, totals: Column) -> Combination:
        return [(ONE, totals**2)]

    def length(self, totals: Column, c: int) -> Combination:
        return self.customers(totals)

    def product(self, totals: Column, c: int, d: int) -> Combination:
        lengths = range(1, self.cap + 1)
        return [(HostsHolding(n, n), n * (totals - n) * (totals >= n)) for n in lengths]

    def scatter(self, totals: Column) -> Combination:
        lengths = range(1, self.cap + 1)
        return [(HostsHolding(n, n), n * (n * self._hosts - totals)) for n in lengths]

    def length_is(self, totals: Column, c: int, count: int) -> Combination:
        return self._over_hosts(lambda n, workers: n == count)

    def at_least(self, totals: Column, c: int, count: int) -> Combination:
        return self._over_hosts(lambda n, workers: n >= count)

    def idle(self, totals: Column) -> Combination:
        return [(HostsHolding(0, 0), 1.0)]

    def idle_customers(self, totals: Column) -> Combination:
        return [(HostsHolding(0, 0), totals)]

    def idle_customers2(self, totals: Column) -> Combination:
        return [(HostsHolding(0, 0), totals**2)]

    def wasted(self, totals: Column) -> Combination:
        """The fewer of the waiting requests and the idle workers."""
        is_light = totals <= self._hosts * self.rates.workers
        idle = self._over_hosts(lambda n, workers: max(workers - n, 0), ~is_light)
        return self._over_hosts(HOST_WEIGHTS["waiting"], is_light) + idle

    def wasting(self, totals: Column) -> Combination:
        workers, hosts = self.rates.workers, self._hosts
        both = Matches(((workers - 1, 0, hosts - 1), (workers, 1, hosts)), needed=2)
        return [(both, 1.0)] if workers < self.cap else []

    @property
    def _uneven_levels(self) -> tuple[tuple[int, int, int], ...]:
        return tuple((k, 1, self._hosts - 1) for k in range(self.cap))

    def spread(self, totals: Column) -> Combination:
        return [(Matches(self._uneven_levels), 1.0)]

    def spread_above_one(self, totals: Column) -> Combination:
        return [(Matches(self._uneven_levels, needed=2), 1.0)]

    def state_is(self, totals: Column, *lengths: int) -> Combination:
        x = [sum(length > k for length in lengths) for k in range(self.cap)]
        state = Matches(tuple((k, count, count) for k, count in enumerate(x)), needed=self.cap)
        return [(state, totals == sum(lengths))] if max(lengths) <= self.cap else []

    def blocked(self, totals: Column) -> Combination:
        return [(LOST, 1 / (self.rates.per_sample * self.rates.per_worker))]

    def admitted(self, totals: Column) -> Combination:
        return [(ADMITTED, 1 / (self.rates.per_sample * self.rates.per_worker))]
