"""One day of a pool, and a batch of them as a job."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from psa_dist.runtime import running_job
from psa_dist.runtime.jobs import Unfinished
from psa_dist.simulation.days import kernels, tallies
from psa_dist.simulation.domain import MOST_FOLLOWED_HOSTS
from psa_dist.simulation.loops.balancer.setting import ENDLESS, Setting
from psa_dist.systems import domain
from psa_dist.systems.arrivals import BURSTS
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import CommonLine, Key, Least, RoundRobin
from psa_dist.systems.service import ANY_LAW

BYTES_PER_CUSTOMER = 200
_TALLIED_AT_ONCE = 20_000  # customers: short days are added up together, which saves overhead

_DOMAIN = domain.Domain(
    {
        Pool: "classes order routing arrivals service discipline capacity patience",
        Host: "rate workers buffer weight",
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        RoundRobin: "",
        CommonLine: "",
        **BURSTS,
        **ANY_LAW,
    }
)


def objection(pool: Pool) -> str | None:
    if pool.count > MOST_FOLLOWED_HOSTS and pool.routing != CommonLine():
        return f"a simulated timeline takes at most {MOST_FOLLOWED_HOSTS} hosts: give fewer"
    return domain.objection("a simulated timeline", [_DOMAIN], pool)


class Day(NamedTuple):
    """Arrays with an entry for each piece of time. The last piece's servers stay for ever.

    The pieces from `first` on are the intervals, each followed by its gap. Those before warm up.
    """

    pool: Pool
    durations: np.ndarray
    arrival_rates: np.ndarray
    speeds: np.ndarray  # the factor on the rates of all hosts
    quittings: np.ndarray  # the rate at which a waiting customer gives up
    servers: np.ndarray  # of a common line
    first: int

    @property
    def customers(self) -> float:
        return float(self.durations @ self.arrival_rates)


class _Clock:
    """A clock that runs at the hosts' speed, so that by it they always serve at their own rates."""

    def __init__(self, day: Day) -> None:
        self.edges = np.append(0.0, np.cumsum(day.durations))
        self.own_edges = np.append(0.0, np.cumsum(day.durations * day.speeds))
        self._speeds, self._is_plain = day.speeds, bool((day.speeds == 1).all())

    def _converted(self, times: np.ndarray, old: np.ndarray, new: np.ndarray, rates: Any) -> Any:
        if self._is_plain:
            return times
        piece = np.searchsorted(old[1:-1], times, side="right")
        return new[piece] + (times - old[piece]) * rates[piece]

    def own(self, times: np.ndarray) -> np.ndarray:
        return self._converted(times, self.edges, self.own_edges, self._speeds)

    def real(self, times: np.ndarray) -> np.ndarray:
        return self._converted(times, self.own_edges, self.edges, 1 / self._speeds)


def simulated_days(day: Day, sums: Sequence[str], days: int, seed: Sequence[int]) -> Any:
    """The tallies of these sums over so many days, as plain lists."""
    random, clock, pool = np.random.default_rng(seed), _Clock(day), day.pool
    is_common, arrivals = pool.routing == CommonLine(), pool.arrivals
    spells = np.array(arrivals.rates), np.array(getattr(arrivals, "durations", (inf,)))
    rates = pool.each("rate")
    if is_common and not pool.classes[1:]:
        rates = np.full(max(int(day.servers.max()), 1), rates[0])
    setting = None if is_common else Setting(pool, 1.0)
    totals, capacity = tallies.Tallies(pool, sums, clock.edges, day.first), pool.capacity or ENDLESS
    pieces, waiting = (clock.own_edges, day.servers, day.quittings / day.speeds), []
    states = random.choice(len(arrivals.shares), days, p=arrivals.shares).tolist()
    for done, state in enumerate(states, 1):
        running_job.check_stop()
        if not running_job.current().seconds_left:
            return Unfinished(None)
        born = kernels.arrival_times(random, clock.edges, day.arrival_rates, *spells, state)
        sizes, own_born = pool.service.sample(random, len(born)), clock.own(born)
        if setting is None:
            found = kernels.common_line(random, own_born, sizes, rates, pieces, capacity)
        else:
            hosts = rates, setting.workers, setting.buffers
            router, rules = (
                setting.router(int(random.integers(pool.count))),
                (capacity, pool.is_sharing),
            )
            found = kernels.own_lines(random, own_born, sizes, hosts, router, rules)
        begun, left, host, breaks = found
        born = clock.real(own_born)  # rounded as the others are, so that no wait stays exactly 0
        waiting.append((born, clock.real(begun), clock.real(left), host, clock.real(breaks)))
        if done == days or len(waiting) * (day.customers + len(day.durations)) > _TALLIED_AT_ONCE:
            totals.add(waiting)
            waiting = []
    return totals.plain()
