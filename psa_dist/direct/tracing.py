"""Proof that a function no longer depends on a queue's length, from some length on.

Sampling cannot show that: a rule may begin anywhere. So the function is called once with a
stand-in for every long length. The stand-in does linear arithmetic, answers each comparison as
all long enough lengths would, notes how long that is, and refuses anything else.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, isinf, isnan, nan
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from psa_dist.direct.chain import ReferenceChain, State, placed
from psa_dist.direct.clock import TruncationTimeout

_MOST_COMPARISONS = 10_000  # Ends a loop that counts the length down.
_FAR = 10**9


@dataclass
class _Notes:
    onset: int = 1
    comparisons: int = 0


class Long:
    """A number between `slope * n + low` and `slope * n + high`, for a long length `n`."""

    def __init__(self, slope: float, low: float, high: float, notes: _Notes) -> None:
        self.slope, self.low, self.high, self._notes = slope, low, high, notes

    def _like(self, slope: float, low: float, high: float) -> Any:
        if slope == 0 and low == high:
            return low
        return Long(slope, min(low, high), max(low, high), self._notes)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Long):
            return self._like(
                self.slope + other.slope, self.low + other.low, self.high + other.high
            )
        return self._like(self.slope, self.low + _number(other), self.high + _number(other))

    def __mul__(self, other: Any) -> Any:
        factor = _number(other)
        return self._like(self.slope * factor, self.low * factor, self.high * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + other * -1

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / _number(other))

    def __floordiv__(self, other: Any) -> Any:
        exact = self / other
        return self._like(exact.slope, exact.low - 1, exact.high)

    def __abs__(self) -> Any:
        return self * self._against(0)

    def _against(self, other: Any) -> int:
        """The sign of the difference."""
        self._notes.comparisons += 1
        if self._notes.comparisons > _MOST_COMPARISONS:
            raise TypeError("too many comparisons")
        if not isinstance(other, Long) and isinf(other):
            return -1 if other > 0 else 1
        gap = self - other
        if not isinstance(gap, Long):
            return (gap > 0) - (gap < 0)
        if isnan(gap.slope):
            raise TypeError("not known")
        crossing = max(-gap.low / gap.slope, -gap.high / gap.slope)
        self._notes.onset = max(self._notes.onset, floor(crossing * (1 + 1e-12)) + 1)
        return 1 if gap.slope > 0 else -1

    def __lt__(self, other: Any) -> bool:
        return self._against(other) < 0

    def __le__(self, other: Any) -> bool:
        return self._against(other) <= 0

    def __gt__(self, other: Any) -> bool:
        return self._against(other) > 0

    def __ge__(self, other: Any) -> bool:
        return self._against(other) >= 0

    def __eq__(self, other: object) -> bool:
        return self._against(other) == 0

    def __bool__(self) -> bool:
        return self._against(0) != 0


def _number(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, Real):
        raise TypeError("not linear")
    return value


def unknown() -> Long:
    """A stand-in for every length, long or short. It is less than inf, and no more is known."""
    return Long(nan, 0, 0, _Notes())


def trace(function: Callable[[Any], Any]) -> tuple[int, Any] | None:
    """A length, and what the function returns for all lengths from there on. None if unknown."""
    notes = _Notes()
    try:
        result = function(Long(1, 0, 0, notes))
    except TruncationTimeout:
        raise
    except Exception:  # Whatever a user's function makes of the stand-in.
        return None
    return notes.onset, result


def linear(value: Any) -> tuple[float, float] | None:
    """The slope and the offset of a result of `trace`, if it has them."""
    if isinstance(value, Long):
        return (value.slope, value.low) if value.low == value.high else None
    return 0.0, float(value)


class FarMoves(NamedTuple):
    """A state's moves while one queue is at least `onset` long.

    In each target, that queue's length is replaced by its change. A rate may be a `Long`.
    """

    onset: int
    moves: list[tuple[State, Any]]

    @property
    def are_settled(self) -> bool:
        return not any(isinstance(rate, Long) for _, rate in self.moves)


def far_moves(chain: ReferenceChain, state: State, queue: int) -> FarMoves | None:
    """None if the moves cannot be traced, or change the queue by more than one customer."""

    def moves(length: Any) -> list[tuple[State, Any]]:
        found = []
        for (lengths, phase), rate in chain.moves(placed(state[0], queue, length), state[1]):
            target = placed(lengths, queue, lengths[queue] - length), phase
            hash(target)  # Fails if the stand-in has got into it.
            if rate > 0:
                found.append((target, rate))
        return found

    if (traced := trace(moves)) is None:
        return None
    far = FarMoves(*traced)
    if any(abs(lengths[queue]) > 1 for (lengths, _), _ in far.moves):
        return None
    # A function that asks for the type of its argument, or hides its refusal, is caught here.
    if chain.is_arbitrary and far.are_settled:
        plain = trace(lambda _: [moves(far.onset), moves(far.onset + _FAR)])
        if plain is None or plain[1] != [far.moves] * 2:
            return None
    return far
