"""A pool's fields at one load, as the loops of this package need them."""

import numpy as np

from psa_dist.simulation.domain import MOST_FOLLOWED_HOSTS
from psa_dist.simulation.loops.balancer.own_rules import OwnRules
from psa_dist.systems.arrivals import Modulated
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import BUSY, LENGTH, CommonLine, Least, Routing, Weighted
from psa_dist.systems.service import Measured

# How the router finds a host: by one draw, by turn, in a sample, in a list of the idle hosts, or in
# a tree of all keys.
ANY, IN_TURN, SAMPLED, LISTED, TREE = range(5)
ENDLESS = 2**40  # A buffer.

_SERVICES = 4  # Of the slowest worker, for which the hosts remember a state, given its total.

_ROOM = MOST_FOLLOWED_HOSTS + 1
# `order` lists the hosts, or only the idle ones, whose `places` in it are kept. A host's key is its
# step times one more than its length, which counts up to `horizon`. Each node of a binary tree has
# the least key below it, and the weight of the hosts that tie for it.
_ROUTER = np.dtype(
    [
        *((name, np.int64) for name in ("search", "hosts", "choices", "replacement", "horizon")),
        *((name, np.int64) for name in ("turn", "idle")),
        *((name, np.int64, _ROOM) for name in ("order", "places")),
        *((name, np.float64, _ROOM) for name in ("steps", "keys", "draws", "weights")),
        *((name, np.float64, 2 * _ROOM) for name in ("least", "ties")),
    ]
)


def _search(rule: Routing) -> int:
    if isinstance(rule, Weighted):  # The kernels then ask the user's function instead.
        return ANY
    if not isinstance(rule, Least):
        return LISTED if isinstance(rule, CommonLine) else IN_TURN
    if rule.sample:
        return ANY if rule.sample == 1 else SAMPLED
    return LISTED if rule.key == BUSY else TREE


class Setting:
    def __init__(self, pool: Pool, load: float, is_replayed: bool = False) -> None:
        """A replay brings its own arrivals, so less follows from the pool's laws."""
        self.pool, self.is_replayed = pool, is_replayed
        self.rates, self.workers, self.load = pool.each("rate"), pool.each("workers"), load
        self.buffers = np.array([buffer or ENDLESS for buffer in pool.buffers])
        self.speeds, self.count = self.rates * self.workers, len(self.rates)
        self.arriving = load * float(self.speeds.sum())
        self.search, rule = _search(pool.routing), pool.routing
        least = rule if isinstance(rule, Least) else Least(LENGTH)
        self.key, self.choices, self.replacement = least.key, least.sample or 1, least.replacement
        self.is_sharing, self.scv, self.classes = pool.is_sharing, pool.scv, pool.members()
        self.own = OwnRules(pool, load)
        self.is_common, self.capacity = isinstance(rule, CommonLine), pool.capacity or ENDLESS
        self.quitting = 1 / pool.patience if pool.patience else 0.0
        self.blocks_none = not (pool.room or pool.capacity)
        self.is_endless = self.blocks_none and not pool.patience

    def router(self, turn: int) -> np.ndarray:
        """An array of one record, for the kernels."""
        router, count = np.zeros(1, _ROUTER), self.count
        router["search"], router["hosts"], router["turn"] = self.search, count, turn
        router["choices"], router["horizon"] = self.choices, 1 if self.key.only_busy else ENDLESS
        router["replacement"], router["order"] = self.replacement, np.arange(_ROOM)
        router["steps"][0, :count] = self.key.of(0, self.speeds)
        router["weights"][0, :count] = self.pool.each("weight")
        return router

    @property
    def shortest_sojourn(self) -> float:
        """Every sojourn is at least this long. If that says nothing, it is 0 or a hair above."""
        service = self.pool.service
        if self.quitting or isinstance(service, Measured) or self.is_replayed:
            return 0.0
        return np.finfo(float).tiny if self.scv else float(1 / self.rates.max())

    @property
    def memory(self) -> float:
        """A time. The rest of a long service grows with the variance, and a spell may last."""
        spells = self.pool.arrivals.durations if isinstance(self.pool.arrivals, Modulated) else ()
        return max([float(_SERVICES * max(self.scv, 1) / self.rates.min()), sum(spells)])

    @property
    def routing_seconds(self) -> float:
        """Nominal, for one event."""
        if self.search == TREE:
            return 6e-9 * float(np.log2(self.count)) + self.own.seconds
        return 2e-9 * self.choices * (self.search == SAMPLED) + self.own.seconds

    def path(self, marks: np.ndarray) -> np.ndarray:
        """The total, the requests at the slowest hosts, and the longest queue."""
        slowest = self.speeds == self.speeds.min()
        return np.stack([marks.sum(axis=1), marks[:, slowest].sum(axis=1), marks.max(axis=1)], 1)
