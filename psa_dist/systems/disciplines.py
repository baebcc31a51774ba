"""How many customers the server serves in one visit to a queue.

A visit works through one column of the lattice: the queue's own, or the gate, which comes last.
"""

from dataclasses import dataclass
from math import fsum, inf
from typing import ClassVar

import numpy as np

from psa_dist.systems.chain import Lengths, one_more

Change = Lengths  # added to the lengths: one row for all, or one for each


@dataclass(frozen=True)
class Discipline:
    """Serves whoever is present, up to `limit`, and goes on with probability `bernoulli`."""

    bernoulli: float = 1.0
    limit: int | None = None
    has_gate: ClassVar[bool] = False

    @property
    def is_limited(self) -> bool:
        """Whether a visit to a very long queue ends early."""
        return self.limit is not None or self.bernoulli < 1

    @property
    def rounds(self) -> int:
        """The services of a visit that the state must tell apart."""
        return self.limit or 1

    @property
    def most_per_visit(self) -> float:
        """The mean number of services in a visit to a very long queue."""
        if self.limit is not None:
            return fsum(self.bernoulli**served for served in range(self.limit))
        return inf if self.bernoulli == 1 else 1 / (1 - self.bernoulli)

    @property
    def left_behind(self) -> tuple[float, float] | None:
        """The mean work left in the queue after a visit, if its mean wait W determines that.

        With the queue's load r and arrivals per cycle n, it is (a W + b mean service) r n for
        the returned (a, b). See Boxma and Groenendijk (1987), and Tedijanto (1990).
        """
        return None if self.limit else (1 - self.bernoulli, 1 - self.bernoulli)

    def after(self, round_: int) -> tuple[float, int]:
        """The chance of another service if there is a customer for it, and its round."""
        if self.limit is None:
            return self.bernoulli, 0
        return self.bernoulli * (round_ + 1 < self.limit), round_ + 1

    def column(self, queue: int) -> int:
        return queue

    def opened(self, queue: int, lengths: Lengths, change: Change) -> Change:
        """`change`, followed by the start of a visit."""
        return change

    def closed(self, queue: int, lengths: Lengths, change: Change) -> Change:
        """`change`, followed by the end of a visit."""
        return change


@dataclass(frozen=True)
class Gated(Discipline):
    """Serves only those who were present when the visit began."""

    has_gate: ClassVar[bool] = True

    @property
    def left_behind(self) -> tuple[float, float] | None:
        return (0.0, 1.0) if self.bernoulli == 1 else None

    def column(self, queue: int) -> int:
        return -1

    def opened(self, queue: int, lengths: Lengths, change: Change) -> Change:
        return _moved(lengths, change, queue, -1)

    def closed(self, queue: int, lengths: Lengths, change: Change) -> Change:
        return _moved(lengths, change, -1, queue) if self.bernoulli < 1 else change


def _moved(lengths: Lengths, change: Change, source: int, target: int) -> Change:
    columns = lengths.shape[1]
    step = one_more(target, columns) - one_more(source, columns)
    return change + np.outer(lengths[:, source] + change[..., source], step)


def discipline_of(name: str | int, bernoulli: float) -> Discipline:
    """One service per visit needs neither a gate nor a counter, however it was asked for."""
    if name == 1 or bernoulli == 0:
        return Discipline(bernoulli=0.0)
    if isinstance(name, int):
        return Discipline(bernoulli, name)
    return Gated(bernoulli) if name == "gated" else Discipline(bernoulli)
