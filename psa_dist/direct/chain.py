"""What a system tells the direct solver: where it starts, how it moves, and what to measure."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from psa_dist.systems.own_weights import WeightProbe

Lengths = tuple[int, ...]
State = tuple[Lengths, Any]  # The second part is the phase: anything hashable.
Moves = Iterable[tuple[State, float]]


def changed(lengths: Lengths, queue: int, change: int) -> Lengths:
    return (*lengths[:queue], lengths[queue] + change, *lengths[queue + 1 :])


def placed(lengths: Lengths, queue: int, length: Any) -> Lengths:
    return (*lengths[:queue], length, *lengths[queue + 1 :])


@dataclass
class ReferenceChain:
    """A model at one load."""

    start: State
    moves: Callable[[Lengths, Any], Moves]
    measures: Callable[[Any], Any]  # From `Solved` to `Measures`.
    first_bound: int = 3  # The customers in the first truncation.
    servers: Sequence[int] | None = None  # Of each queue, if not 1.
    has_transfers: bool = False
    is_arbitrary: bool = False  # A rule may begin at any length.
    probe: Callable[[str], WeightProbe] | None = None  # Of the weight of a user's own measure.
