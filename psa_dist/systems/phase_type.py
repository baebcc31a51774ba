"""Acyclic phase-type laws of service and switch-over times, and their two-moment fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from math import ceil, fsum, sqrt
from typing import Self

import numpy as np
from numpy.typing import NDArray

LEAST_TIME, MOST_TIME = 1e-50, 1e50  # or rate: their squares must stay inside float64
_SLACK = 1e-9  # how far the sums of typed decimals may miss
_ROUNDING = 4e-16

Matrix = Sequence[Sequence[float]]


@dataclass(frozen=True)
class PhaseType:
    """A time that passes through stages. One without stages is always 0."""

    initial: tuple[float, ...] = ()
    steps: tuple[tuple[tuple[int, float], ...], ...] = ()  # of each stage: (next stage, rate)
    exits: tuple[float, ...] = ()
    fitted: str = ""  # in words, unless it is exponential or was given outright

    def __len__(self) -> int:
        return len(self.initial)

    @classmethod
    def from_generator(cls, initial: Sequence[float], generator: Matrix) -> Self:
        """Raises a ValueError that says what to change."""
        count, total = len(initial), fsum(initial)
        if len(generator) != count or any(len(row) != count for row in generator):
            raise ValueError(f"give a generator of {count} rows and columns, as long as initial")
        if min(initial) < 0 or abs(total - 1) > _SLACK:
            raise ValueError("give initial probabilities of 0 or more that add up to 1")
        steps = tuple(
            tuple((k, rate) for k, rate in enumerate(row) if rate and k != stage)
            for stage, row in enumerate(generator)
        )
        exits = tuple(_exit_rate(stage, row) for stage, row in enumerate(generator))
        try:
            TopologicalSorter({k: dict(row) for k, row in enumerate(steps)}).prepare()
        except CycleError:
            raise ValueError("give an acyclic generator, which returns to no phase") from None
        return cls(tuple(chance / total for chance in initial), steps, exits)

    @cached_property
    def starts(self) -> list[tuple[int, float]]:
        """The stages in which it can begin, and their chances."""
        return [(stage, chance) for stage, chance in enumerate(self.initial) if chance > 0]

    def generator(self) -> NDArray[np.float64]:
        """The rates between the stages. A row adds up to the negative of its exit rate."""
        rates = -np.diag(self.exits)
        for stage, steps in enumerate(self.steps):
            for later, rate in steps:
                rates[stage, [later, stage]] += rate, -rate
        return rates

    @cached_property
    def _visits(self) -> NDArray[np.float64]:
        """The mean time in each stage, from each stage on. No step of this cancels."""
        visits = np.eye(len(self))
        graph = {stage: dict(row) for stage, row in enumerate(self.steps)}
        for stage in TopologicalSorter(graph).static_order():
            for later, rate in self.steps[stage]:
                visits[stage] += rate * visits[later]
            visits[stage] /= self.exits[stage] + fsum(graph[stage].values())
        return visits

    @property
    def stage_times(self) -> NDArray[np.float64]:
        return np.array(self.initial) @ self._visits

    @cached_property
    def mean(self) -> float:
        return fsum(self.stage_times)

    @cached_property
    def square(self) -> float:
        """The second moment."""
        return 2 * fsum(self.stage_times * self._visits.sum(axis=1))

    @property
    def variance(self) -> float:
        return self.square - self.mean**2

    @property
    def longest_rest(self) -> float:
        """The largest mean remaining time. An exponential law of this mean has a heavier tail."""
        return float(self._visits.sum(axis=1).max(initial=0.0))


class Constant(PhaseType):
    """A time that never varies. Its one stage gives the mean, and is no part of any chain."""

    @cached_property
    def square(self) -> float:
        return self.mean**2


def _exit_rate(stage: int, row: Sequence[float]) -> float:
    leaving, rate = -row[stage], -fsum(row)
    if leaving <= 0 or any(each < 0 for k, each in enumerate(row) if k != stage):
        raise ValueError(f"in row {stage + 1}, make the diagonal negative and no other rate")
    if leaving < LEAST_TIME:
        raise ValueError(f"in row {stage + 1}, give larger rates: {LEAST_TIME:g} or more in all")
    if rate < -_SLACK * leaving:
        raise ValueError(f"make row {stage + 1} of the generator add up to 0 or less")
    return rate if rate > _ROUNDING * leaving else 0.0


def fit(rate: float, scv: float) -> PhaseType:
    """A law with mean 1 / rate and this squared coefficient of variation."""
    if scv in (0, 1):
        return (PhaseType if scv else Constant)((1.0,), ((),), (rate,))
    return _erlang_mixture(rate, scv) if scv < 1 else _hyperexponential(rate, scv)


def erlang_stages(scv: float) -> tuple[int, float]:
    """For an scv below 1: the most stages, and the chance of skipping one (Tijms)."""
    if abs(scv * round(1 / scv) - 1) < 1e-13:
        return round(1 / scv), 0.0
    stages = ceil(1 / scv)
    return stages, (stages * scv - sqrt(stages * (1 - (stages - 1) * scv))) / (1 + scv)


def _erlang_mixture(rate: float, scv: float) -> PhaseType:
    stages, skip = erlang_stages(scv)
    each = (stages - skip) * rate
    words = f"Erlang({stages})"
    if skip:
        words = f"Erlang({stages - 1}) with probability {skip:.6g}, else {words}"
    return PhaseType(
        initial=(1 - skip, skip, *[0.0] * stages)[:stages],
        steps=(*(((stage, each),) for stage in range(1, stages)), ()),
        exits=(*[0.0] * (stages - 1), each),
        fitted=f"{words}, at rate {each:.6g} in each phase",
    )


def _hyperexponential(rate: float, scv: float) -> PhaseType:
    """Each of the two phases carries half of the mean."""
    often = (1 + sqrt((scv - 1) / (scv + 1))) / 2
    seldom = 1 / (2 * often * (scv + 1))
    fast, slow = 2 * often * rate, 2 * seldom * rate
    words = f"hyperexponential: rate {fast:.6g} with probability {often:.6g}, else rate {slow:.6g}"
    return PhaseType((often, seldom), ((), ()), (fast, slow), words)
