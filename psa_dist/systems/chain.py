"""How a model states its Markov chain, for the general sweep and for the generator.

A state is a row of queue lengths and a phase. Models work on many rows at once, in numpy.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Lengths = NDArray[np.int32]  # (rows, queues)
PerState = NDArray[np.number] | NDArray[np.bool_] | float  # one value per row, or one for all


class Lattice(Protocol):
    """Rows of queue lengths, ranked so that each hyperplane is a prefix of the next.

    Rank 0 is the empty system, and removing customers lowers the rank.
    """

    @property
    def queues(self) -> int: ...

    def size(self, m: int) -> int:
        """Rows in hyperplane m, as an exact Python integer."""

    def rows(self, start: int, stop: int) -> Lengths:
        """The rows of these ranks. Fewer come back where a finite lattice ends."""

    def ranks(self, lengths: Lengths) -> NDArray[np.int64]:
        """The rank of each row, or -1 for a row outside the lattice."""


class Move(NamedTuple):
    """One kind of transition, out of every row whose rate is not 0.

    A move that does not scale with the load keeps the lengths or leads to a lower rank.
    One that scales reaches the next hyperplane at most.
    """

    rate: PerState  # at load 1, if it scales
    change: NDArray[np.integer] | None = None  # added to the lengths: one row, or one per row
    phase: NDArray[np.integer] | int | None = None  # the new phase; None keeps it
    scales: bool = False  # whether the rate is proportional to the load, as for arrivals


class Moving(Protocol):
    """All that `generator.transitions` needs of a chain."""

    def moves(self, lengths: Lengths, phase: int) -> Iterable[Move]: ...


class Chain(Moving, Protocol):
    """A model's states and transitions. A state that cannot occur needs no moves."""

    @property
    def lattice(self) -> Lattice: ...

    @property
    def phases(self) -> int: ...

    @property
    def rest_phase(self) -> int:
        """A phase of the empty system that every state leads to at load 0."""

    def weights(self, lengths: Lengths, phase: int) -> Callable[[str], PerState]:
        """Each state's weight in a sum, by the sum's name."""


def one_more(queue: int, queues: int) -> NDArray[np.int32]:
    """The change that adds a customer to one queue, counted from 0. Negate it to remove one."""
    change = np.zeros(queues, np.int32)
    change[queue] = 1
    return change
