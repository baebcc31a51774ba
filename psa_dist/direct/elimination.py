"""Gaussian elimination for Markov chains, in dense blocks and without cancellation.

A pivot is the sum of the rates that still leave its state (Grassmann, Taksar and Heyman 1985), so
every number is a sum of products of positive ones, and keeps its digits however small it is.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psa_dist.direct.clock import check_time

FLOOR = 1e-280  # Keeps a mass or a rate positive where it underflows.
_LEAF = 64
_MOST_JUMPS = 100.0
_THIN_LEVELS = 12  # In one block: its times can grow by a ratio of rates with each level.


class Rates(NamedTuple):
    """The moves among `size` states. A pair may occur twice, and a move may go nowhere."""

    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray
    size: int

    def plus(self, source: np.ndarray, target: np.ndarray, rate: np.ndarray) -> "Rates":
        return Rates(
            np.r_[self.source, source],
            np.r_[self.target, target],
            np.r_[self.rate, rate],
            self.size,
        )

    def among(self, kept: np.ndarray) -> "Rates":
        """The moves between these states, numbered in this order."""
        place = np.full(self.size, -1, np.int32)
        place[kept] = np.arange(len(kept))
        source, target = place[self.source], place[self.target]
        real = (source >= 0) & (target >= 0) & (source != target) & (self.rate > 0)
        return Rates(source[real], target[real], self.rate[real], len(kept))

    def dense(self) -> np.ndarray:
        cells = self.source.astype(np.int64) * self.size + self.target
        return np.bincount(cells, self.rate, self.size**2).astype(float).reshape(self.size, -1)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`, in slices between which the time is checked."""
    check_time()
    rows = max(int(3e9 / (right.size + 1)), 1)
    if len(left) <= rows:
        return left @ right
    return np.vstack([left[:rows] @ right, product(left[rows:], right)])


def stays(rates: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """[i, j] is the mean time spent in j, from a start in i, until an exit is taken.

    The diagonal of `rates` is ignored.
    """
    size = len(rates)
    if size == 1:
        return 1 / np.maximum(exits, FLOOR)[:, None]
    if size <= _LEAF and (times := _by_lapack(rates, exits)) is not None:
        return times
    low, high = slice(size // 2), slice(size // 2, size)
    first = stays(rates[low, low], exits[low] + rates[low, high].sum(axis=1))
    back, onward = product(rates[high, low], first), product(first, rates[low, high])
    times = np.empty((size, size))
    times[high, high] = second = stays(
        rates[high, high] + product(back, rates[low, high]), exits[high] + back @ exits[low]
    )
    times[high, low], times[low, high] = product(second, back), product(onward, second)
    times[low, low] = first + product(onward, times[high, low])
    return times


def _by_lapack(rates: np.ndarray, exits: np.ndarray) -> np.ndarray | None:
    """Its subtractions cost one rounding for each jump before the exit, so those must be few."""
    matrix = -rates.T
    np.fill_diagonal(matrix, 0.0)
    leaving = exits - matrix.sum(axis=0)
    np.fill_diagonal(matrix, leaving)
    # An exchange of rows would cost the small times their digits. This settles each tie.
    lead = 1 - 1e-6 * np.arange(len(exits))[:, None]
    try:
        times = np.linalg.inv(lead * matrix).T * lead
    except np.linalg.LinAlgError:
        return None
    return times if times.min() >= 0 and (times @ leaving).max() <= _MOST_JUMPS else None


class _Front(NamedTuple):
    """A block of states, and its rates with the later states that it borders on."""

    block: slice
    border: np.ndarray
    times: np.ndarray
    outward: np.ndarray
    inward: np.ndarray


class Elimination:
    """Eliminates a chain's states block by block, but for the last one, which all must lead to.

    Any order gives the right answer; a good one keeps the borders short (Duff and Reid's
    multifrontal method). `flops` and `cells` say what `run` will take.
    """

    def __init__(self, rates: Rates, blocks: list[np.ndarray], last: int) -> None:
        self.order = np.concatenate([*blocks, [last]]).astype(np.int64)
        source, target, rate, _ = rates.among(self.order)
        self._ends = np.cumsum([0, *map(len, blocks)])
        earlier = np.minimum(source, target)
        by_block = np.argsort(earlier, kind="stable")
        cuts = np.searchsorted(earlier[by_block], self._ends[1:-1])
        columns = (np.split(column[by_block], cuts) for column in (source, target, rate))
        self._moves = list(zip(*columns, strict=True))
        self._borders: list[np.ndarray] = []
        self.flops = self.cells = 0.0
        handed: dict[int, list[np.ndarray]] = defaultdict(list)
        for index, (low, high) in enumerate(pairwise(self._ends.tolist())):
            check_time()
            met = np.concatenate([*self._moves[index][:2], *handed.pop(index, [])])
            met = np.sort(met[met >= high])
            border = np.concatenate([met[:1], met[1:][met[1:] > met[:-1]]])
            self._borders.append(border)
            handed[self._heir(border)].append(border)
            inner, outer = high - low, len(border)
            self.flops += 2 * inner * (inner**2 + inner * outer + outer**2) + 200 * outer**2
            self.cells += inner * (inner + 2 * outer)

    def _heir(self, border: np.ndarray) -> int:
        """The block that takes over the paths through a block with this border."""
        return int(self._ends.searchsorted(border[0], "right")) - 1 if len(border) > 1 else -1

    def run(self) -> bool:
        """False if a time is beyond the range of float64."""
        self.fronts: list[_Front] = []
        place = np.zeros(len(self.order), np.int64)
        handed: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        for index, (low, high) in enumerate(pairwise(self._ends.tolist())):
            check_time()
            (source, target, rate), border = self._moves[index], self._borders[index]
            count = high - low
            place[low:high], place[border] = np.arange(count), count + np.arange(len(border))
            matrix = Rates(place[source], place[target], rate, count + len(border)).dense()
            for states, update in handed.pop(index, []):
                matrix[place[states][:, None], place[states]] += update
            outward, inward = matrix[:count, count:].copy(), matrix[count:, :count].copy()
            with np.errstate(over="ignore", invalid="ignore"):
                times = stays(matrix[:count, :count], outward.sum(axis=1))
            if not times.max() < 1e200:
                return False
            self.fronts.append(_Front(slice(low, high), border, times, outward, inward))
            if len(border) > 1:
                update = matrix[count:, count:] + product(inward, product(times, outward))
                handed[self._heir(border)].append((border, update))
        return True

    def law(self) -> np.ndarray:
        """The stationary law. Each block has its own power of 2, as masses may span any range."""
        mass, power = np.ones(len(self.order)), np.zeros(len(self.order), np.int64)
        for block, border, times, _, inward in reversed(self.fronts):
            powers = power[border]
            highest = powers.max()
            entering = np.ldexp(mass[border], powers - highest) @ inward
            scale = np.frexp(entering.max())[1]  # a huge rate times a long stay would overflow
            found = np.ldexp(entering, -scale) @ times
            shift = np.frexp(found.max())[1]
            mass[block], power[block] = np.ldexp(found, -shift), highest + scale + shift
        law = np.empty(len(mass))
        law[self.order] = np.ldexp(mass, power - power.max())
        return law / law.sum()

    def earned(self, rewards: np.ndarray) -> np.ndarray:
        """From each state until the last one is reached, at these rewards per unit of time.

        Both are in the order of the elimination.
        """
        total = rewards.astype(float)
        for block, border, times, _, inward in self.fronts:
            total[block] = times @ total[block]
            total[border] += inward @ total[block]
        total[-1] = 0.0
        for block, border, times, outward, _ in reversed(self.fronts):
            total[block] += times @ (outward @ total[border])
        return total


def by_levels(states: np.ndarray, levels: np.ndarray, most: int = _THIN_LEVELS) -> list[np.ndarray]:
    """Blocks of up to `most` whole levels, from the top. The way down is then one move long."""
    states = states[np.argsort(-levels[states], kind="stable")]
    starts = np.flatnonzero(np.diff(levels[states])) + 1
    cuts, joined = [0], 0
    for start in starts.tolist():
        joined += 1
        if start - cuts[-1] >= _LEAF // 3 or joined == most:
            cuts.append(start)
            joined = 0
    return np.split(states, cuts[1:]) if len(states) else []


def by_dissection(
    states: np.ndarray, coordinates: np.ndarray, steps: np.ndarray
) -> Iterator[np.ndarray]:
    """Both halves, and then the slab between them (George's nested dissection).

    No move changes row k of `coordinates` by more than `steps[k]`.
    """
    if len(states) > _LEAF:
        values = coordinates[:, states]
        middle = np.partition(values, len(states) // 2, axis=1)[:, len(states) // 2, None]
        below, above = values < middle, values >= middle + steps[:, None]
        sides = np.minimum(below.sum(axis=1), above.sum(axis=1))
        slabs = ~(below | above)
        best = np.argmax(sides / (slabs.sum(axis=1) + 1.0) ** 2)
        if sides[best]:
            yield from by_dissection(states[below[best]], coordinates, steps)
            yield from by_dissection(states[above[best]], coordinates, steps)
            states = states[slabs[best]]
    if len(states):
        yield states
