"""A load balancer's fields at one load, as both of its loops need them."""

import numpy as np

from psa_dist.direct.fields import Spec, group_queues, numbers, service_rates

RULES = ("random", "round-robin", "choices", "idle-first", "shortest", "least-delay")
RANDOM, ROUND_ROBIN, CHOICES, IDLE_FIRST, SHORTEST, LEAST_DELAY = range(len(RULES))
ENDLESS = 2**40  # A buffer.

_SERVICES = 4  # Of the slowest worker, for which the hosts remember a state, given its total.

_ROOM = 1001  # For hosts, and one more.
# `order` lists the hosts, for idle-first the idle ones. A request adds its host's step to that
# host's key. Each node of a binary tree has the least key below it, and the hosts that tie for it.
_ROUTER = np.dtype(
    [
        *((name, np.int64) for name in ("rule", "hosts", "choices", "replacement", "turn", "idle")),
        *((name, np.int64, _ROOM) for name in ("lengths", "order")),
        *((name, np.float64, _ROOM) for name in ("steps", "draws")),
        ("least", np.float64, 2 * _ROOM),
        ("ties", np.int64, 2 * _ROOM),
    ]
)


class Setting:
    def __init__(self, spec: Spec, load: float) -> None:
        self.rates, self.load = service_rates(spec), load
        self.workers = numbers(spec, "servers").astype(np.int64)
        self.buffers = numbers(spec, "buffers", ENDLESS).astype(np.int64)
        self.speeds, self.count = self.rates * self.workers, len(self.rates)
        self.arriving = load * float(self.speeds.sum())
        self.rule = RULES.index(spec.get("routing", "shortest"))
        self.choices, self.replacement = spec.get("choices", 2), bool(spec.get("replacement"))
        self.is_sharing = spec.get("discipline") == "sharing"
        self.scv = float(spec.get("service_scv", 1.0))
        self.classes = group_queues(self.rates, self.workers, self.buffers)
        self.is_endless = bool(self.buffers[0] == ENDLESS)

    def router(self, turn: int) -> np.ndarray:
        """An array of one record, for the kernels."""
        router, count = np.zeros(1, _ROUTER), self.count
        router["rule"], router["hosts"], router["turn"] = self.rule, count, turn
        router["choices"] = self.choices if self.rule == CHOICES else 1
        router["replacement"], router["order"] = self.replacement, np.arange(_ROOM)
        router["steps"][0, :count] = 1 / self.speeds if self.rule == LEAST_DELAY else 1
        return router

    @property
    def memory(self) -> float:
        """A time. The rest of a long service grows with the variance."""
        return float(_SERVICES * max(self.scv, 1) / self.rates.min())

    @property
    def routing_seconds(self) -> float:
        """Nominal, for one event."""
        if self.rule in (SHORTEST, LEAST_DELAY):
            return 6e-9 * float(np.log2(self.count))
        return 2e-9 * self.choices * (self.rule == CHOICES)

    def path(self, marks: np.ndarray) -> np.ndarray:
        """The total, the requests at the slowest hosts, and the longest queue."""
        slowest = self.speeds == self.speeds.min()
        return np.stack([marks.sum(axis=1), marks[:, slowest].sum(axis=1), marks.max(axis=1)], 1)
