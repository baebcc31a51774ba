"""What the engine needs to know of a recursion.

Write the generator as Q0 + rho Q1, and theta = (1 + G) rho / (1 + G rho). Hyperplane m holds
c_m and u_m, the coefficients of theta^m in p and in rho p:

    c_m Q0 = -u_m Q1                      a triangular sweep, from full states down
    u_(m+1) = (G u_m + c_m) / (1 + G)     u_0 = 0

One empty state is held at 1, so no hyperplane waits for a global sum. Only u passes from one
hyperplane to the next. A number is `words` float64 values, so a vector has shape (words, n).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Message = tuple[NDArray[np.generic], ...]
Halo = Mapping[int, Message]  # by the other shard's number

MASS = "mass"  # the sum of all coefficients
SPREAD = "spread"  # the sum weighted by the longest queue minus the shortest
MAGNITUDE = "magnitude"  # the sum of their absolute values, which sets the rounding noise
SHARD_STATES = 1 << 22  # tens of milliseconds of work, against a task's cost of one or two


@dataclass(frozen=True)
class SweepSettings:
    """All that fixes a run's bits, apart from the model."""

    sums: tuple[str, ...]  # starts with MASS and MAGNITUDE
    spread_cap: int | None
    words: int
    g: float
    unit_load: float = 1.0  # the load at rho = theta = 1
    shard_states: int = SHARD_STATES
    is_closed: bool = False  # the lattice ends where its levels begin to repeat

    @property
    def gain(self) -> float:
        """1 / (1 + G), rounded so that 1 - gain is exact. This value defines theta."""
        return 1 - (1 - 1 / (1 + self.g))

    def to_dict(self) -> dict[str, Any]:
        """As a store has them. A run's name is a hash of this, so older runs keep their fields."""
        return {k: value for k, value in vars(self).items() if k != "is_closed" or value}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "SweepSettings":
        return cls(**{**stored, "sums": tuple(stored["sums"])})


class Routes(NamedTuple):
    """Whom a shard writes to, with the most bytes in each message. Some may not be live yet."""

    departures: dict[int, int]  # read in the same hyperplane, by shards of lower number
    arrivals: dict[int, int]  # read in the next hyperplane, by any other shard


class Step(NamedTuple):
    """One shard's share of hyperplane m."""

    u: Vector  # u_(m+1)
    sums: Vector  # (words, len(settings.sums))
    departures: Halo


class Footprint(NamedTuple):
    """Upper estimates for one shard, made without building it."""

    tables: int  # bytes of the built shard
    building: int  # further bytes while it is built
    scratch: int  # bytes during a step, beside the old and the new u
    halo: int  # bytes sent per hyperplane


class Shard(Protocol):
    """A shard's fixed tables. Given the same arguments, its methods give the same bits."""

    @property
    def routes(self) -> Routes: ...

    def arrivals(self, u: Vector) -> Halo:
        """What other shards need of u_m to sweep hyperplane m."""

    def step(self, m: int, u: Vector, departures: Halo, arrivals: Halo, overwrite: bool) -> Step:
        """Sweep hyperplane m. It changes no argument, except u if it may `overwrite` that.

        A shard's first u has length 0, and absent halo counts as zeros.
        """


class Recursion(Protocol):
    """A sharded lattice and its kernel. Small, and cloudpickle carries it to the workers."""

    @property
    def settings(self) -> SweepSettings: ...

    def states(self, m: int) -> int:
        """States in hyperplane m. Quick and exact however large, so ask this before the rest."""

    def live(self, m: int) -> list[int]:
        """The shards of hyperplane m, ascending. A live shard stays live."""

    def length(self, shard: int, m: int) -> int:
        """The length of u that the shard returns from hyperplane m."""

    def position(self, shard: int) -> float:
        """Shards near each other in position exchange most, so they should share a worker."""

    def footprint(self, shard: int, order: int) -> Footprint: ...

    def seconds(self, shard: int, m: int) -> float:
        """About how long one core takes for the step."""

    def build_seconds(self, shard: int, order: int) -> float:
        """About how long one core takes to build the shard."""

    def build_key(self, shard: int, order: int) -> int:
        """Orders with the same key get the same tables from `build`."""

    def build(self, shard: int, order: int) -> Shard:
        """Tables for hyperplanes up to `order`. Results do not depend on that order."""

    def compile(self) -> None:
        """Compile or load the kernels in this process."""
