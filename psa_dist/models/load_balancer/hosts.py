"""Equal hosts, lumped into classes, and the rule that routes to them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import comb, fsum
from typing import NamedTuple, Self

TIE = 1e-12  # expected delays this close are equal, as those of typed decimals should be


class Host(NamedTuple):
    rate: float  # of each worker
    workers: int
    buffer: int | None

    @property
    def speed(self) -> float:
        return self.rate * self.workers


@dataclass(frozen=True)
class Hosts:
    class_of: tuple[int, ...]  # for each host, in the user's order
    kinds: tuple[Host, ...]
    sizes: tuple[int, ...]
    routing: str
    choices: int
    replacement: bool
    is_sharing: bool
    scv: float

    @classmethod
    def of(cls, hosts: Iterable[Host], *rules: str | float) -> Self:
        counts = Counter(each := list(hosts))
        index = {host: c for c, host in enumerate(counts)}
        classes = tuple(index[host] for host in each), tuple(counts), tuple(counts.values())
        return cls(*classes, *rules)  # type: ignore[arg-type]

    def simplified(self) -> Self:
        """With the plainest name for what the rule does at these hosts."""
        routing, sampled = self.routing, self.routing == "choices"
        sees_all = sampled and not self.replacement and self.choices >= self.count
        if self.count == 1 or (sampled and self.choices == 1):
            routing = "random"
        elif sees_all or (routing == "least-delay" and len({h.speed for h in self.kinds}) == 1):
            routing = "shortest"
        return replace(self, routing=routing)

    @property
    def count(self) -> int:
        return len(self.class_of)

    @property
    def speed(self) -> float:
        return fsum(size * host.speed for size, host in zip(self.sizes, self.kinds, strict=True))

    @property
    def workers(self) -> int:
        return sum(size * host.workers for size, host in zip(self.sizes, self.kinds, strict=True))

    @property
    def room(self) -> int | None:
        """All buffers together."""
        return sum(self.kinds[c].buffer or 0 for c in self.class_of) or None

    @property
    def is_blind(self) -> bool:
        """Whether the rule looks at no length, so that each host is a queue by itself."""
        return self.routing in ("random", "round-robin")

    def samples_within(self, count: int) -> int:
        """How many of the equally likely samples lie wholly within so many hosts."""
        return count**self.choices if self.replacement else comb(count, self.choices)
