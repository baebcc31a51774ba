"""A measure is a formula over ratios of sums. The evaluator accelerates each ratio it asks for."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Protocol

from psa_dist.series.sweeps.recursion import MASS

# A multi-precision number. Take its root with `Point.sqrt`, and never round it to a float.
# Multiply it by the model's floats one at a time where terms cancel.
Number = Any

# Sums with a weight each, added term by term. That can converge far sooner than its parts do.
Blend = tuple[tuple[str, float], ...]


class Ratio(NamedTuple):
    """The quotient of two sums, with a pole of this order at the stability limit."""

    top: str | Blend
    bottom: str = MASS
    pole: int = 0


class Point(Protocol):
    """One run at one load, as a formula sees it."""

    @property
    def load(self) -> Number:
        """Never 0: load 0 is taken as a limit."""

    @property
    def spread_cap(self) -> int | None: ...

    def mean(self, top: str | Blend, *, per: str = MASS, pole: int = 0) -> Number:
        """The stationary mean of the weight `top`, divided by that of `per`."""

    def error(self, top: str, *, per: str = MASS, pole: int = 0) -> float:
        """The estimated absolute error of that mean."""

    def peek(self, top: str | Blend) -> Number:
        """A mean whose error is not carried through: for a search, and not for its result."""

    def sqrt(self, value: Number) -> Number:
        """The square root. That of a negative value is negative, so that its error shows."""

    def doubt(self, error: float) -> None:
        """Add an error of the formula's own, such as that of a geometric tail."""


@dataclass(frozen=True)
class Measure:
    """A formula, and the range that its value is known to lie in."""

    formula: Callable[[Point], Number]
    low: float = 0.0
    high: float = inf
    sums: tuple[str, ...] | None = None  # needed only if the formula branches on values
    cap_doubt: Callable[[Point], Number] | None = None  # if not 0, the cap hides this much
    is_correctable: bool = True  # a cap's correction could make a tail rise
    is_erratic: bool = False  # its error can stand still or change sign from cap to cap
    is_floored: bool = False  # the formula goes on below `low`, where the measure is `low`
    valid_below: tuple[float, str] = (inf, "")  # the load from which it gives nothing, and why
    least_cap: int = 0  # a lower cap on the longest queue hides what it measures

    def clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)


def _no_formula(at: Point) -> Number:
    raise NotImplementedError("only the direct method has this measure")


ONLY_DIRECT = Measure(_no_formula, sums=())  # stands for such a measure in a model's catalogue


def probability(formula: Callable[[Point], Number]) -> Measure:
    return Measure(formula, 0.0, 1.0)


NEVER = probability(lambda at: 0)
