"""Phase-type laws of service and switch-over times, and constant times."""

from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np

from psa_dist.direct.fields import Spec, per_queue
from psa_dist.direct.law import poisson_masses
from psa_dist.errors import InputError

_MAX_STAGES = 1000
_LEAST_COUNTS = 4  # In light traffic, a second moment rests on the first few arrivals.
UNCOUNTED = 1e-16  # The chance of more arrivals in a constant time than its stages tell apart.


@dataclass(frozen=True)
class PhaseType:
    """Where it starts, each stage's moves to other stages, and each stage's rate of ending."""

    starts: list[tuple[int, float]]
    steps: list[list[tuple[int, float]]]
    ends: list[float]
    mean: float
    variance: float

    @property
    def is_constant(self) -> bool:
        return not self.variance

    def after_arrival(self, stage: int) -> int:
        return min(stage + 1, len(self.ends) - 1) if self.is_constant else stage

    def among_arrivals(self, rate: float) -> "PhaseType":
        """A constant time gets stages that count the arrivals, lost or not, since it began.

        With N arrivals in all, it spends a mean time P(N > n) / rate at the count n, and ends there
        with probability P(N = n). A chain with these times and chances has the same stationary law.
        """
        if not self.is_constant:
            return self
        masses = poisson_masses(rate * self.mean)
        above = np.cumsum(masses[::-1])[-2::-1]
        last = min(max(int((above > UNCOUNTED).sum()), _LEAST_COUNTS), int((above > 0).sum()) - 1)
        times = np.append(above[:last], above[last:].sum()) / rate
        ends = np.append(masses[:last], masses[last:].sum()) / times
        return PhaseType([(0, 1.0)], [[] for _ in ends], ends.tolist(), self.mean, 0.0)

    @classmethod
    def of(cls, initial: np.ndarray, generator: np.ndarray) -> "PhaseType":
        def positive(row: np.ndarray) -> list[tuple[int, float]]:
            return [(stage, value) for stage, value in enumerate(row.tolist()) if value > 0]

        if abs(initial.sum() - 1) > 1e-9:
            raise InputError(f"initial={initial.tolist()} of a law must add up to 1; correct it")
        initial = initial / initial.sum()
        ends = np.maximum(-generator.sum(axis=1), 0)
        rests = np.linalg.solve(-generator, np.ones(len(initial)))
        mean, square = initial @ rests, 2 * initial @ np.linalg.solve(-generator, rests)
        steps = list(map(positive, generator))
        return cls(positive(initial), steps, ends.tolist(), float(mean), float(square - mean**2))


def fit(mean: float, scv: float) -> PhaseType:
    """Two Erlang laws with one rate below 1 (Tijms), and balanced hyperexponential above."""
    if scv == 0:
        return PhaseType([], [], [], mean, 0.0)
    if scv > 1:
        chances = (1 + np.array([1, -1]) * sqrt((scv - 1) / (scv + 1))) / 2
        return PhaseType.of(chances, np.diag(-2 * chances / mean))
    if scv * _MAX_STAGES < 1:
        raise InputError(f"scv={scv} is too small to solve directly; use {1 / _MAX_STAGES} or more")
    stages = ceil(1 / scv - 1e-9)
    skip = (stages * scv - sqrt(stages * (1 + scv - stages * scv))) / (1 + scv)
    skip = skip if skip > 1e-12 else 0.0
    initial = np.array([1 - skip, skip, *[0.0] * stages])[:stages]
    return PhaseType.of(initial, (stages - skip) / mean * (np.eye(stages, k=1) - np.eye(stages)))


def read_laws(spec: Spec, what: str, means: list[float]) -> list[PhaseType | None]:
    """Each queue's law of `what`, given outright or fitted. None is a time of 0."""
    given = per_queue(spec, f"{what}_laws", len(means))
    scvs = per_queue(spec, f"{what}_scv", len(means), 1.0)
    laws: list[PhaseType | None] = []
    for law, mean, scv in zip(given, means, scvs, strict=True):
        if law is None:
            laws.append(fit(mean, scv) if mean else None)
        else:
            initial, generator = (np.array(law[key], float) for key in ("initial", "generator"))
            laws.append(PhaseType.of(initial, generator))
    return laws
