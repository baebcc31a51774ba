"""A pool of shortest queues, in the units of its series."""

from dataclasses import dataclass
from math import fsum
from typing import Self

from psa_dist.systems.pool import Pool


@dataclass(frozen=True)
class Fleet:
    """Time runs in mean services of the fastest server."""

    class_of: tuple[int, ...]  # for each queue, in the user's order
    sizes: tuple[int, ...]
    rates: tuple[float, ...]
    weights: tuple[float, ...]
    fastest: float  # that server's rate in the user's unit
    capacity: int | None
    is_plain: bool = True  # Poisson arrivals and exponential service

    @classmethod
    def of(cls, pool: Pool) -> Self:
        rates, weights = [h.rate for h in pool.kinds], [h.weight for h in pool.kinds]
        return cls(
            class_of=pool.class_of,
            sizes=pool.sizes,
            rates=tuple(rate / max(rates) for rate in rates),
            weights=tuple(weight / max(weights) for weight in weights),
            fastest=max(rates),
            capacity=pool.capacity,
            is_plain=pool.is_exponential and not pool.has_bursts,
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
        return len(self.sizes) == 1 and self.queues > 1 and self.capacity is None and self.is_plain
