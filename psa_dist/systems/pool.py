"""A pool of hosts that share one stream of arrivals.

The shortest queue, the common queue and the load balancer are all pools. Give a new field a default
that means "as before": every solver then declines a pool that sets it, until its domain lists it.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import fsum
from typing import Any, Literal, Self

import numpy as np

from psa_dist.systems.arrivals import POISSON, Arrivals
from psa_dist.systems.routing import (
    DELAY,
    LENGTH,
    RANDOM,
    ROUND_ROBIN,
    SHORTEST,
    TIE,
    Least,
    Routing,
    Transfer,
)
from psa_dist.systems.service import EXPONENTIAL, Service

# Beyond this, four words cannot resolve the first waiting customer against e^queues of mass.
MOST_SHORTEST_QUEUES = 200


@dataclass(frozen=True)
class Host:
    rate: float = 1.0  # of each worker
    workers: int = 1
    buffer: int | None = None  # the most that it holds, with those in service
    weight: float = 1.0  # ties between hosts are broken in proportion to this

    @property
    def speed(self) -> float:
        return self.rate * self.workers


@dataclass(frozen=True)
class Pool:
    """Equal hosts form a class. The states of a series follow the order of the classes."""

    classes: tuple[tuple[Host, int], ...]  # each kind of host, and how many there are
    order: tuple[int, ...] = ()  # each host's class. It may be empty if there is one class
    routing: Routing = SHORTEST
    arrivals: Arrivals = POISSON
    service: Service = EXPONENTIAL
    discipline: Literal["fcfs", "sharing"] = "fcfs"
    capacity: int | None = None  # arrivals are lost while all hosts together hold this many
    patience: float | None = None  # the mean time until a waiting customer gives up
    transfer: Transfer | None = None  # of waiting customers between hosts

    @classmethod
    def of(cls, hosts: Iterable[Host], copies: int = 1, **fields: Any) -> Self:
        """From the hosts in the user's order. The whole list repeats `copies` times."""
        counts = Counter(each := list(hosts))
        index = {host: c for c, host in enumerate(counts)}
        order = tuple(index[host] for host in each) * copies if len(counts) > 1 else ()
        return cls(tuple((host, n * copies) for host, n in counts.items()), order, **fields)

    def simplified(self) -> Self:
        """With the plainest rule that does the same at these hosts."""
        rule = self.routing
        if self.count == 1 or (isinstance(rule, Least) and rule.sample == 1):
            rule = RANDOM
        elif isinstance(rule, Least):
            if rule.sample and rule.sample >= self.count and not rule.replacement:
                rule = replace(rule, sample=None)
            if rule.key == DELAY and len({host.speed for host in self.kinds}) == 1:
                rule = replace(rule, key=LENGTH)
        return replace(self, routing=rule)

    @cached_property
    def kinds(self) -> tuple[Host, ...]:
        """A host of each class."""
        return tuple(host for host, _ in self.classes)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(size for _, size in self.classes)

    @cached_property
    def count(self) -> int:
        return sum(self.sizes)

    @property
    def class_of(self) -> tuple[int, ...]:
        """For each host, in the user's order."""
        return self.order or (0,) * self.count

    def each(self, attribute: str) -> np.ndarray:
        """An attribute of `Host`, for each host in the user's order."""
        return np.array([getattr(host, attribute) for host in self.kinds])[list(self.class_of)]

    def members(self) -> list[np.ndarray]:
        """The hosts of each class, counted from 0."""
        class_of = np.array(self.class_of)
        return [np.flatnonzero(class_of == c) for c in range(len(self.classes))]

    def key_ranks(self, longest: int) -> np.ndarray:
        """[class, length]: the place of a host's key among all keys. Tied keys have one place."""
        assert isinstance(self.routing, Least)
        lengths = np.arange(longest + 1)
        keys = np.array([self.routing.key.of(lengths, host.speed) for host in self.kinds])
        distinct, places = np.unique(keys, return_inverse=True)
        ranks = np.append(0, np.cumsum(distinct[1:] > distinct[:-1] * (1 + TIE)))
        return ranks[places].reshape(keys.shape)

    @property
    def buffers(self) -> list[int | None]:
        return [self.kinds[c].buffer for c in self.class_of]

    @property
    def speed(self) -> float:
        return fsum(size * host.speed for host, size in self.classes)

    @property
    def workers(self) -> int:
        return sum(size * host.workers for host, size in self.classes)

    @property
    def room(self) -> int | None:
        """All buffers together."""
        return sum(size * (host.buffer or 0) for host, size in self.classes) or None

    @property
    def scv(self) -> float:
        return self.service.scv

    @property
    def is_exponential(self) -> bool:
        return self.service == EXPONENTIAL

    @property
    def has_bursts(self) -> bool:
        return self.arrivals != POISSON

    @property
    def is_sharing(self) -> bool:
        return self.discipline == "sharing"

    @property
    def is_blind(self) -> bool:
        """Whether the rule looks at no length."""
        return self.routing in (RANDOM, ROUND_ROBIN)

    @property
    def compares_lengths(self) -> bool:
        """Whether the rule tells long queues apart, which keeps equal hosts close together."""
        rule = self.routing
        return isinstance(rule, Least) and rule.sample != 1 and not rule.key.only_busy
