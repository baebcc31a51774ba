"""The 99.9% bound on a simulated figure: noise, warm-up, and what has not been seen."""

from collections.abc import Sequence
from math import inf, isfinite, nan, sqrt
from typing import NamedTuple

import numpy as np

from psa_dist.simulation.loop import MARKS, Statistic, Tally, added, padded

# Student's t with 63 degrees of freedom exceeds this, either way, 1 time in 4,000. The other
# three quarters of 0.1% allow for stopping at the first look whose bound is small enough.
_STUDENT = 3.88
UNSEEN = 7.0  # What is expected 7 times fails to happen 1 time in 1,000.
_FAR_OUT = 10.0  # Totals beyond those seen weigh about so much more than the usual ones.
RARE = 0.3  # A bound above this share of its figure rests on too few events to be one.


class Simulated(NamedTuple):
    """`error` is inf where there is no bound."""

    value: float
    error: float


class Effort(NamedTuple):
    """In events of one replication."""

    kept: float
    warm_up: (
        float  # Of the last stage that was dropped. The total forgot its past between its marks.
    )
    memory: float


def samples_of(tallies: Sequence[Tally], warm_up: Tally) -> Tally:
    """The sum of all replications, then of all but each one, and last the warm-up."""
    samples = {}
    for key, whole in added(*tallies, warm_up).items():
        parts = np.stack([padded(tally[key], whole.shape) for tally in tallies])
        # Adding the others leaves exact zeros where only one replication has been.
        none = np.zeros((1, *whole.shape))
        before = np.concatenate([none, np.cumsum(parts, axis=0)])
        after = np.concatenate([np.cumsum(parts[::-1], axis=0)[::-1], none])
        early = padded(warm_up[key], whole.shape)[None]
        samples[key] = np.concatenate([before[-1:], before[:-1] + after[1:], early])
    return samples


def bounded(figure: Statistic, effort: Effort) -> tuple[Simulated, float]:
    """Also gives the error as it would be with enough events, which forecasts the work left."""
    value = float(figure.values[0])
    if figure.is_exact:
        return Simulated(value, 0.0), 0.0
    if figure.zero_if and value == 0:
        chances, limit = figure.zero_if
        if chances[0] + _error(Statistic(chances), effort) < limit:
            return Simulated(0.0, 0.0), 0.0
    if not isfinite(error := _error(figure, effort)) or not figure.values.any():
        return Simulated(value if isfinite(value) else nan, inf), inf
    is_seen = figure.is_signed or error < RARE * abs(value)
    return Simulated(value, error if is_seen else inf), error


def allowed_unless_rare(value: float, allowed: float) -> float:
    """The error at which a figure that is too rare now would be both bounded and good enough."""
    return min(allowed, RARE * abs(value))


def _error(figure: Statistic, effort: Effort) -> float:
    value, others, early = figure.values[0], figure.values[1:-1], figure.values[-1]
    # The start's effect on all that is kept is less than its effect on the last stage dropped.
    moved = abs(early - value) if isfinite(early) else abs(value)
    warm_up = moved * effort.warm_up / effort.kept
    weight = 1.0 if figure.is_share else _FAR_OUT
    wandering = 0.0 if figure.is_balanced else weight * effort.warm_up / MARKS
    lasting = max(effort.memory, wandering)
    unseen = UNSEEN * lasting / (len(others) * effort.kept) * max(abs(value), figure.unit)
    unseen += _FAR_OUT * figure.unseen * figure.unit  # That mass rests on guessed rates.
    return float(noise(others) + warm_up + unseen + figure.bias)


def noise(others: np.ndarray) -> float:
    """The jackknife's, widened by the first term of Cornish and Fisher for skewed replications."""
    count, apart = len(others), others - others.mean()
    scatter = float(np.sqrt(np.mean(apart**2)))
    if not scatter > 0:
        return scatter
    skewness = abs(np.mean((apart / scatter) ** 3))
    widening = skewness * (2 * _STUDENT**2 + 1) / (6 * sqrt(count))
    return (_STUDENT + widening) * scatter * sqrt(count - 1)
