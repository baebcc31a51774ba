"""What a loop gives to the estimator and the stopping rule, which know no model."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

# Sums over a stretch of one replication. Arrays of one name add up, padded with zeros.
Tally = dict[str, np.ndarray]

MARKS = 32  # The rows of a leg's path.
MOST_CUSTOMERS = 100_000  # A tally has a row for each total.


class LoopSurvey(NamedTuple):
    """What is known of a loop before the replications start. It depends on the seed alone."""

    memory: float  # The events for which the system may remember an unusual state, or inf.
    seconds: float  # Nominal, for one event. It sizes the jobs, so it must not be timed.


class Segment(NamedTuple):
    """A stretch of one replication.

    `path` has `MARKS` evenly spaced rows, and a column for each quantity that may be slow to
    settle. A leg that meets more than `MOST_CUSTOMERS` stops, and has no tally.
    """

    state: Any
    tally: Tally | None
    path: np.ndarray


class Statistic(NamedTuple):
    """A measure, with a value for each sample of the replications. The first is of them all."""

    values: np.ndarray
    unit: float = 1.0  # What one ordinary event adds to it, where that exceeds its value.
    is_exact: bool = False  # It follows from the model's fields.
    is_signed: bool = False  # A value near 0 does not mean that its events are rare.
    is_share: bool = False  # It is a share of the events or a quantile, so none adds over `unit`.
    is_balanced: bool = False  # It has the right tail beyond the totals seen.
    unseen: float = 0.0  # If it is, and no total adds over `unit`: the mass of those not seen.
    zero_if: tuple[np.ndarray, float] | None = None  # It is 0 if this chance is below this limit.
    bias: float = 0.0  # An error that more events need not remove.


class Loop(Protocol):
    """One model at one load, for some measures. It travels to the workers with every job."""

    names: list[str]

    def survey(self, random: np.random.Generator) -> LoopSurvey: ...

    def advance(self, state: Any, events: int, random: np.random.Generator) -> Segment:
        """Go on from a leg's state, which stays as it is, or start if that is None.

        `events` is a power of two, and at least 1,024.
        """

    def figures(self, samples: Tally) -> Mapping[str, Statistic]:
        """Each name's figure, from tallies that have a further first axis: the samples."""


def padded(array: np.ndarray, shape: Iterable[int]) -> np.ndarray:
    """With zeros appended along each axis."""
    if array.shape == (shape := tuple(shape)):
        return array
    larger = np.zeros(shape)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def added(*tallies: Tally) -> Tally:
    total: Tally = {}
    for tally in tallies:
        for key, part in tally.items():
            if key in total:
                shape = tuple(map(max, total[key].shape, part.shape))
                total[key] = padded(total[key], shape) + padded(part, shape)
            else:
                total[key] = part
    return total
