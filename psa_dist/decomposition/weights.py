"""From the small fleets' values to the fleet's own, and the size of what they leave open.

The terms of the small fleets are made orthonormal in their order. Each value then shows one more
coefficient of the series. The fleet's own terms are a part that those span, which gives the
estimate, and a rest, whose coefficients are taken to be like the ones seen (as in kriging).
"""

from typing import NamedTuple

import numpy as np

from psa_dist.decomposition.design import NOISE
from psa_dist.decomposition.moments import Classes, tags, terms


class MomentFit(NamedTuple):
    """For each tag of the fleet."""

    values: np.ndarray
    noise: np.ndarray  # What the small solves' own errors may add up to.
    size: float  # Of the largest coefficient seen.


class Weights:
    """For the measures of `count` servers. `remainders[tag, k]` is the rest after k + 1 fleets."""

    def __init__(self, fleet: Classes, small: list[Classes], count: int) -> None:
        self.tags = {tag: row for row, tag in enumerate(tags(fleet, count))}
        self._ends = np.cumsum([len(tags(each, count)) for each in small])
        self._is_itself = small == [fleet]
        if self._is_itself:
            self.remainders = np.zeros((len(self.tags), 1))
            return
        known, wanted = terms(small, count), terms([fleet], count)
        basis, triangle = np.linalg.qr(np.hstack([known, NOISE * np.eye(len(known))]).T)
        self._to_coefficients = np.linalg.inv(triangle).T
        wanted = np.hstack([wanted, np.zeros((len(wanted), len(known)))])
        self._parts = wanted @ basis
        never = ((wanted - self._parts @ basis.T) ** 2).sum(axis=1, keepdims=True)
        later = np.cumsum(np.hstack([self._parts**2, never])[:, ::-1], axis=1)[:, ::-1]
        self.remainders = np.sqrt(later[:, self._ends])

    def fit(self, values: np.ndarray, noise: np.ndarray) -> MomentFit:
        """From the first few fleets: the values at each one's tags, and their errors."""
        if self._is_itself:
            return MomentFit(values, noise, 0.0)
        seen = len(values)
        inverse, parts = self._to_coefficients[:seen, :seen], self._parts[:, :seen]
        coefficients = inverse @ (values - values[0])
        weights = parts @ inverse
        weights[:, 0] += 1 - weights.sum(axis=1)
        errors = np.abs(weights) @ noise
        return MomentFit(
            values[0] + parts @ coefficients, errors, float(np.abs(coefficients).max())
        )
