"""How a model states its sums to the sweep for identical hosts.

The weight of a state is a combination of a few features of x, where x[k] hosts hold more than k
requests. The factors may depend on the state's total.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from psa_dist.series.kernels.multiword import Array
from psa_dist.series.kernels.symmetric import layout
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS


class HostsHolding(NamedTuple):
    """The number of hosts that hold from `least` to `most` requests."""

    least: int
    most: int


class Matches(NamedTuple):
    """The number of levels k whose x[k] lies in its range. With `needed`, 1 if so many do."""

    ranges: tuple[tuple[int, int, int], ...]  # (k, least, most)
    needed: int | None = None


ONE, LOST, ADMITTED = layout.ONE, layout.LOST, layout.ADMITTED  # the last two in `Rates`' unit

Feature = HostsHolding | Matches | int
Combination = list[tuple[Feature, Array | float]]  # a factor for each total, or one for all
Weights = Callable[[str, Array], Combination]  # by a sum's name and some totals


def tallies_for(
    names: Sequence[str], weights: Weights, totals: Array, cap: int
) -> layout.TileTallies:
    """The kernel's tables, for the pieces of these totals."""
    rows: dict[tuple[tuple[int, int, int], ...], int] = {}
    features: dict[tuple[int, int, int], int] = {}

    def coded(feature: Feature) -> tuple[int, int, int]:
        if isinstance(feature, HostsHolding):
            return layout.DIFFERENCE, feature.least, feature.most + 1
        if isinstance(feature, Matches):
            row = cap + 2 + rows.setdefault(feature.ranges, len(rows))
            if feature.needed is None:
                return layout.DIFFERENCE, row, cap + 1
            return layout.REACHES, row, feature.needed
        return feature, 0, 0

    terms, factors = [(names.index(MASS), features.setdefault(coded(ONE), 0))], [totals * 0 + 1]
    for index, name in enumerate(names):
        for feature, factor in weights(name, totals) if name not in (MASS, MAGNITUDE) else ():
            if np.any(factor):
                terms.append((index, features.setdefault(coded(feature), len(features))))
                factors.append(np.broadcast_to(factor, len(totals)))
    ranges = np.tile([1, 0], (len(rows), cap, 1))  # which no count lies in
    for row, listed in enumerate(rows):
        for k, least, most in listed:
            ranges[row, k] = least, most
    by_piece = np.column_stack(factors).astype(np.float64)
    return layout.TileTallies(ranges, np.array(list(features)), np.array(terms), by_piece)
