"""The joint law of the shortest queue's lengths, by shapes and levels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import factorial, prod, sqrt

import numpy as np

from psa_dist.direct.law import CountLaw


@dataclass
class Distribution:
    """The lengths `level + offsets[i]` have probability `mass[i, level]`.

    Queues of one class are exchangeable, and a row stands for all its rearrangements. The last
    level stands for all levels from there up, each `ratio` times as likely as the one before,
    and `gap` is `1 - ratio`.
    """

    offsets: np.ndarray
    mass: np.ndarray
    classes: Sequence[np.ndarray]
    ratio: float = 0.0
    gap: float = 1.0
    _marginals: dict[int, CountLaw] = field(default_factory=dict)

    @property
    def queues(self) -> int:
        return self.offsets.shape[1]

    def class_of(self, queue: int) -> np.ndarray:
        return next(members for members in self.classes if queue in members)

    def law(self, values: np.ndarray, step: int) -> CountLaw:
        """The law of `step * level + values[i, k]`, for a column `k` picked at random."""
        low = min(int(values.min()), 0)
        table = _tally(values - low, self.mass) / values.shape[1]
        parts = np.zeros((2, step * len(table) + table.shape[1] - low + 1))
        for level, masses in enumerate(table):
            repeats = level == len(table) - 1 and self.ratio > 0 and step > 0
            parts[int(repeats), step * level :][: len(masses)] += masses
        return CountLaw(parts[0, -low:], parts[1, -low:], step, self.ratio, self.gap)

    @cached_property
    def total(self) -> CountLaw:
        return self.law(self.offsets.sum(axis=1, keepdims=True), self.queues)

    @cached_property
    def spread(self) -> CountLaw:
        return self.law(np.ptp(self.offsets, axis=1, keepdims=True), 0)

    def length(self, queue: int) -> CountLaw:
        members = self.class_of(queue)
        if members[0] not in self._marginals:
            self._marginals[members[0]] = self.law(self.offsets[:, members], 1)
        return self._marginals[members[0]]

    def covariance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Of two weighted sums of the lengths, each with equal weights within a class."""
        levels = np.arange(self.mass.shape[1], dtype=float)
        levels[-1] += self.ratio / self.gap
        by_level, by_row = self.mass.sum(axis=0), self.mass.sum(axis=1)
        levels -= by_level @ levels
        one, two = (np.einsum("ij,j->i", self.offsets, weights) for weights in (first, second))
        one, two = one - by_row @ one, two - by_row @ two
        level_variance = by_level @ levels**2 + by_level[-1] * self.ratio / self.gap**2
        mixed = (self.mass @ levels) @ (one * second.sum() + two * first.sum())
        return float(by_row @ (one * two) + mixed + level_variance * first.sum() * second.sum())

    def correlation(self, first: int, second: int) -> float:
        if first == second:
            return 1.0
        classes = [self.class_of(queue) for queue in (first, second)]
        averages = [np.isin(np.arange(self.queues), c) / len(c) for c in classes]
        covariance, variance = self.covariance(*averages), self.length(first).variance
        if second in classes[0]:
            covariance = (len(classes[0]) * covariance - variance) / (len(classes[0]) - 1)
        scale = sqrt(variance) * sqrt(self.length(second).variance)
        return covariance / scale if scale else float("nan")

    def state(self, lengths: Sequence[int]) -> float:
        """The probability of exactly these lengths."""
        wanted, match = np.array(lengths) - max(lengths), np.ones(len(self.offsets), dtype=bool)
        for members in self.classes:
            rows = np.sort(self.offsets[:, members], axis=1)
            match &= (rows == np.sort(wanted[members])).all(axis=1)
        return self._share(lengths, self.mass[match])

    def ceiling(self, *lengths: int) -> float:
        """What that would be if the state and its rearrangements had all of their level's mass."""
        return self._share(lengths, self.mass)

    def _share(self, lengths: Sequence[int], rows: np.ndarray) -> float:
        level, last, arrangements = max(lengths), self.mass.shape[1] - 1, 1
        for members in self.classes:
            repeats = Counter(lengths[j] for j in members).values()
            arrangements *= factorial(len(members)) // prod(map(factorial, repeats))
        share = self.gap * self.ratio ** (level - last) if level >= last else 1.0
        return float(rows[:, min(level, last)].sum()) * share / arrangements


def _tally(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """[level, v] is the mass on that level of each entry v in a row of `values`.

    In blocks: one running sum over millions of states would lose digits.
    """
    block, width = 2048, int(values.max()) + 1
    table = np.zeros((mass.shape[1], width))
    for start in range(0, len(mass), block):
        rows = values[start : start + block]
        cells = rows + width * np.arange(len(rows))[:, None]
        counts = np.bincount(cells.ravel(), minlength=width * len(rows)).reshape(-1, width)
        table += mass[start : start + block].T @ counts.astype(float)
    return table
