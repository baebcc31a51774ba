"""Servers of equal rate and weight, lumped into classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum
from typing import Self


@dataclass(frozen=True)
class Fleet:
    """Time runs in mean services of the fastest server."""

    class_of: tuple[int, ...]  # for each queue, in the user's order
    sizes: tuple[int, ...]
    rates: tuple[float, ...]
    weights: tuple[float, ...]
    fastest: float  # that server's rate in the user's unit
    capacity: int | None

    @classmethod
    def of(cls, rates: Sequence[float], weights: Sequence[float], capacity: int | None) -> Self:
        servers = list(zip(rates, weights, strict=True))
        kinds = list(dict.fromkeys(servers))
        return cls(
            class_of=tuple(map(kinds.index, servers)),
            sizes=tuple(map(servers.count, kinds)),
            rates=tuple(rate / max(rates) for rate, _ in kinds),
            weights=tuple(weight / max(weights) for _, weight in kinds),
            fastest=max(rates),
            capacity=capacity,
        )

    @property
    def queues(self) -> int:
        return len(self.class_of)

    @property
    def total_rate(self) -> float:
        return fsum(size * rate for size, rate in zip(self.sizes, self.rates, strict=True))

    @property
    def longest(self) -> int | None:
        """The length that the capacity lets a queue reach."""
        return None if self.capacity is None else (self.capacity - 1) // self.queues + 1

    @property
    def is_tuned(self) -> bool:
        """Whether the tuned kernel applies."""
        return len(self.sizes) == 1 and self.queues > 1 and self.capacity is None
