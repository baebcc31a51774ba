"""The intervals of a timeline, and the chain that each of them runs on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from psa_dist.direct import domain as direct
from psa_dist.direct.transient.cohort import Roster
from psa_dist.direct.transient.region import Array
from psa_dist.models.base import Model
from psa_dist.models.common_queue.chain import CommonLineChain
from psa_dist.models.servers import Servers
from psa_dist.runtime.jobs import key_of
from psa_dist.systems.arrivals import BURSTS
from psa_dist.systems.chain import Chain, Lengths
from psa_dist.systems.description import System
from psa_dist.systems.domain import Domain, objection
from psa_dist.systems.modulated import under
from psa_dist.systems.polling import PollingSystem
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import CommonLine, Key, Least, Transfer, Weighted

EMPTY, STEADY, PERIODIC = STARTS = ("empty", "steady", "periodic")

_MOST_CONTRAST = 10.0
_POOLS = Domain(
    {
        Pool: "classes order routing arrivals discipline capacity patience transfer",
        Host: "rate workers buffer weight",
        **BURSTS,
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        CommonLine: "",
        Weighted: "weight safe_load",
        Transfer: "rate",
    }
)


def chain_objection(system: System | None) -> str | None:
    """None if the system has a chain. A user's own model, which has no description, has one."""
    if isinstance(system, PollingSystem) and system.has_constant_times:
        return "a timeline does not take constant times: give a small scv instead, such as 0.1"
    domains = (_POOLS, direct.POLLING, direct.SHARED_SERVER, direct.CUSTOM)
    return None if system is None else objection("the chain of a timeline", domains, system)


def has_equal_line(system: System | None) -> bool:
    """Whether it is a common queue of equal servers, whose number may change."""
    return isinstance(system, Pool) and system.routing == CommonLine() and not system.classes[1:]


def speed_of(model: Model) -> float:
    """The chain's units of time in one of the model's."""
    return max(model._given_rates()) if isinstance(model, Servers) else 1.0


@dataclass(frozen=True)
class Schedule:
    """Each sequence has an entry for every interval. Equal models are one object."""

    models: Sequence[Model]
    systems: Sequence[System | None]
    traffic: Array  # arrival rates for a pool, since its servers may change, and otherwise loads
    durations: Array
    gaps: Array  # the time after an interval in which nobody arrives, and its servers stay
    servers: Array | None  # for a common queue of equal servers. Staffing changes it in place
    start: str

    def __len__(self) -> int:
        return len(self.models)

    @cached_property
    def pool(self) -> Pool | None:
        """That of the first interval."""
        return self.systems[0] if isinstance(self.systems[0], Pool) else None

    @property
    def is_common(self) -> bool:
        return self.pool is not None and self.pool.routing == CommonLine()

    @property
    def is_plain_pool(self) -> bool:
        """Whether it follows built-in rules, which hide no second, slow mode of behaviour."""
        pool = self.pool
        return pool is not None and not (pool.transfer or isinstance(pool.routing, Weighted))

    @property
    def forgets_quickly(self) -> bool:
        """Whether it is a plain pool with no class of hosts that is far slower or rarer."""
        if self.pool is None or not self.is_plain_pool:
            return False
        traits = np.array([(host.rate, host.weight) for host in self.pool.kinds])
        return bool((traits.max(axis=0) <= _MOST_CONTRAST * traits.min(axis=0)).all())

    @cached_property
    def speeds(self) -> Array:
        return np.array([speed_of(model) for model in self.models])

    @cached_property
    def quittings(self) -> Array:
        return np.array([1 / (getattr(each, "patience", None) or inf) for each in self.systems])

    @cached_property
    def ends(self) -> Array:
        """Of each interval with its gap."""
        return np.cumsum(self.durations + self.gaps)

    @property
    def starts(self) -> Array:
        return np.append(0.0, self.ends[:-1])

    def pool_at(self, k: int) -> Pool:
        pool = self.systems[k]
        assert isinstance(pool, Pool)
        if self.servers is None:
            return pool
        return replace(pool, classes=((pool.kinds[0], int(self.servers[k])),))

    def load(self, k: int) -> float:
        """As the model counts it: infinite if customers arrive and no server is on duty."""
        if self.pool is None or not self.traffic[k]:
            return float(self.traffic[k])
        return float(self.traffic[k]) / speed if (speed := self.pool_at(k).speed) else inf

    def keeps_up(self) -> bool:
        """Whether a common queue is stable in the intervals that its start repeats for ever."""
        assert self.pool is not None
        count = len(self) if self.start == PERIODIC else 1
        if self.start == EMPTY or self.pool.capacity or self.quittings[:count].any():
            return True
        times = (self.durations + self.gaps * (self.start == PERIODIC))[:count]
        arriving = self.traffic[:count] @ self.durations[:count]
        return bool(
            not arriving or arriving < times @ [self.pool_at(k).speed for k in range(count)]
        )

    def chain_load(self, k: int) -> float:
        return float(self.traffic[k] / self.speeds[k]) if self.is_common else self.load(k)

    def chain(self, k: int) -> Chain:
        if not self.is_common:
            return self.models[k]._chain(None)
        pool = self.pool_at(k)
        return under(pool.arrivals, CommonLineChain(pool), 1 / self.speeds[k])

    def chain_key(self, k: int) -> object:
        """Equal for intervals with one chain. In its unit of time, few things feel a new speed."""
        if self.pool is None:
            return id(self.models[k])
        pool = self.pool_at(k)
        has_own_times = pool.patience or pool.has_bursts or pool.transfer
        return pool.sizes, pool.patience, self.speeds[k] if has_own_times else None

    def labels(self, before: Lengths, after: Lengths) -> Array:
        """For each arrival at a pool: the customers ahead, times the lines, plus its own line."""
        assert self.pool is not None
        if self.is_common:
            return np.asarray(before.sum(axis=1))
        host, sizes = (after > before).argmax(axis=1), self.pool.sizes
        line = np.repeat(np.arange(len(sizes)), sizes)[host]
        return np.asarray(before[np.arange(len(host)), host] * len(sizes) + line)

    @property
    def lines(self) -> int:
        """The kinds of line that a customer of a pool may join."""
        return 1 if self.is_common or self.pool is None else len(self.pool.classes)

    def roster(self, k: int, line: int) -> Roster:
        """From the start of interval k on. To a waiting customer, unequal servers act as equal."""
        assert self.pool is not None
        pool, ends = self.pool, self.ends[k:] - (self.ends[k - 1] if k else 0.0)
        ends[-1], host = inf, pool.kinds[line]
        count = pool.count if self.is_common else host.workers
        rate = pool.speed / count if self.is_common and self.servers is None else host.rate
        servers = np.full(len(ends), count) if self.servers is None else self.servers[k:].copy()
        return Roster(ends, servers, rate / self.speeds[0] * self.speeds[k:], self.quittings[k:])

    def key(self, *facts: Any) -> str:
        """For a store, with what else a result depends on."""
        known = {id(model): model for model in self.models}
        keys = {place: key_of(model._identity()) for place, model in known.items()}
        arrays = (self.traffic, self.durations, self.gaps, self.servers)
        lists = [None if array is None else array.tolist() for array in arrays]
        return key_of([keys[id(model)] for model in self.models], lists, self.start, *facts)
