"""Which of a model's rules a series has had the terms to show. The constants are empirical."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, inf, log

from psa_dist.series.sweeps.recursion import SweepSettings

_LOOK_BACK_STRIDES, _LOOK_BACK_SHARE, _LOOK_BACK_LEAST = 2.5, 0.18, 6
_LATE_START = 4
_TERMS_PER_POLE, _TIME_SCALES = 2, 3
_CLEAR_BITS, _SMEAR_SAFETY = 16, 1.1  # the former for each word


@dataclass(frozen=True)
class SeriesTraits:
    """What a model knows about its series."""

    stride: int = 1  # approximants rest for about this many orders
    onset: int = 0  # up to this order the series cannot show all of the model's rules
    has_exact_rates: bool = False  # no rate was rounded to float64
    is_finite: bool = False  # stable at any load
    # The chance of n customers falls at least like (load / this)^n. None means the unit load.
    crowded_load: float | None = None
    has_one_rule: bool = False  # none lies before the onset
    # Where the rules are a user's and come late: the phases in which each must show. Otherwise 0.
    late_phases: int = 0
    is_single: bool = False  # one queue in one phase
    # While some queues are full, another meets its rules, or passes them, at this many customers.
    crossing: int = 0
    crossing_sums: tuple[str, ...] | None = None  # those that can have such a rule. None means all.
    # For a sum of a user's weight: totals of customers, and the logarithm of its size from each on.
    large_weights: tuple[tuple[str, tuple[tuple[float, float], ...]], ...] = ()

    def may_cross(self, name: object) -> bool:
        return self.crossing > 0 and (self.crossing_sums is None or name in self.crossing_sums)


def crossing(buffers: Sequence[int | None], last_rule: int = 0) -> int:
    """`SeriesTraits.crossing`. An endless queue must lead by two before the spread settles."""
    full = [buffer for buffer in buffers if buffer]
    return sum(full) + (max(last_rule, max(full) + 2) if full and None in buffers else 0)


class Resolution:
    """`start` is always the first order at which a measure's series is not 0."""

    def __init__(
        self, shape: SeriesTraits, settings: SweepSettings, order: int, complete: bool
    ) -> None:
        self._shape, self._settings, self._order, self._complete = shape, settings, order, complete
        strides = _LOOK_BACK_STRIDES * shape.stride + _LOOK_BACK_LEAST
        self.look_back = int(max(strides, _LOOK_BACK_SHARE * order))  # of an error estimate
        self.shows_all_rules = self._follows(shape.onset)
        self._hidden_from = 0 if self.shows_all_rules else self._first_hidden_rule()

    def _has_passed(self, order: int) -> bool:
        """Whether all approximants behind an error estimate use terms beyond this order."""
        return self._order - self.look_back > order + 1

    def _follows(self, onset: int) -> bool:
        """Whether the approximants have had the terms to follow a rule at this many customers.

        A rule at n customers raises the degree by n in each phase, which takes 2 n terms. The map
        also smears load^n out to order (1 + G) n, and rounding hides what comes before that. A
        user's system may be so simple without the rule that the approximants rest exactly, until
        their numerators reach that order.
        """
        gain, terms = self._settings.gain, 2 * max(self._shape.late_phases, 1)
        is_smeared = gain**onset < 2.0 ** (-_CLEAR_BITS * self._settings.words)
        if is_smeared and self._shape.late_phases and self._order <= 2 * onset / gain:
            return False
        return self._has_passed(int(onset * max(terms, is_smeared * _SMEAR_SAFETY / gain)))

    def _first_hidden_rule(self) -> int:
        """The fewest customers at which a rule may lie that the approximants do not yet follow."""
        if self._shape.has_one_rule:
            return self._shape.onset
        return bisect_left(range(self._shape.onset), True, key=lambda n: not self._follows(n))

    def may_be_blind(self, start: int, is_rough: bool, is_stiff: bool) -> bool:
        """Whether the approximants could agree on a simpler system, or on 0.

        Those of a series that starts late creep up from almost 0 for hundreds of orders. Their
        spread means something only once it is small beside their value.
        A probability of n customers has a pole of order n + 1 for each time scale. Until the
        approximants have the terms for them all, they rest on the system without its slow parts.
        """
        if start > self._order:
            return not self._complete
        needed = max(self._shape.stride, start)
        if is_stiff and start > self._shape.stride == 1 and not self._complete:
            needed = _TERMS_PER_POLE * _TIME_SCALES * (start + 1)
        has_begun = self.shows_all_rules and self._has_passed(needed)
        return not has_begun or (is_rough and start >= _LATE_START)

    def unseen(self, name: object, start: int, pole: int, load: float, value: float) -> float:
        """A bound on what the states add to a sum that the series may not show."""
        stride = self._shape.stride
        onset = max(stride, start, self._hidden_from)
        rho = load / (self._shape.crowded_load or self._settings.unit_load)
        reach = min(self._order, onset)
        if rho >= 1 or reach <= stride:
            return inf
        # A buffer removes a moment's pole, but not the weight that it gives to long queues.
        degree = max(pole, 2) if self._hidden_from and start < _LATE_START else pole
        size = max(abs(value), 1.0) * (reach + 1) ** degree
        for total, logarithm in dict(self._shape.large_weights).get(str(name), ()):
            size = max(size, exp(min(logarithm + max(total - reach, 0) * log(rho), 600.0)))
        return 10 * size * rho ** (reach - stride) / (1 - rho) ** (1 + pole)
