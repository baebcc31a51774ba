"""Phase-type laws of service and switch-over times."""

from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np

from psa_dist.direct.fields import Spec, per_queue
from psa_dist.errors import InputError

_MAX_STAGES = 1000


@dataclass(frozen=True)
class PhaseType:
    """Where it starts, each stage's moves to other stages, and each stage's rate of ending."""

    starts: list[tuple[int, float]]
    steps: list[list[tuple[int, float]]]
    ends: list[float]
    mean: float

    @classmethod
    def of(cls, initial: np.ndarray, generator: np.ndarray) -> "PhaseType":
        def positive(row: np.ndarray) -> list[tuple[int, float]]:
            return [(stage, value) for stage, value in enumerate(row.tolist()) if value > 0]

        if abs(initial.sum() - 1) > 1e-9:
            raise InputError(f"initial={initial.tolist()} of a law must add up to 1; correct it")
        initial = initial / initial.sum()
        ends = np.maximum(-generator.sum(axis=1), 0)
        mean = initial @ np.linalg.solve(-generator, np.ones(len(initial)))
        return cls(positive(initial), list(map(positive, generator)), ends.tolist(), float(mean))


def fit(mean: float, scv: float) -> PhaseType:
    """Two Erlang laws with one rate below 1 (Tijms), and balanced hyperexponential above."""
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
