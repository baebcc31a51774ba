"""The fleet's measures from the small solves at one load, with the three parts of their errors.

A measure is that of the first truncation, plus what each further one changes. A change is small,
so it needs few fleets. All but correlations are summed as logarithms, which are nearer to linear
in the moments, and whose errors are relative ones.
"""

from collections.abc import Callable, Sequence
from math import exp, expm1, floor, inf, log, log10, nan
from typing import NamedTuple

import numpy as np

from psa_dist.decomposition.fleet import UnequalFleet
from psa_dist.decomposition.small import SmallSolution
from psa_dist.decomposition.weights import MomentFit
from psa_dist.direct.refine import error_if_rare
from psa_dist.direct.shortest.boundary_flux import Rarity, rarity, weight_in_variance
from psa_dist.measures.family import Family
from psa_dist.measures.names import Name
from psa_dist.measures.quantiles import crossing
from psa_dist.measures.table import FAMILIES

# Empirical: benchmarks/fleet_calibration.py tests them.
_FIT_SAFETY = 4.0  # On the largest coefficient seen.
_CUT_SAFETY = 5.0  # Errors are only roughly in proportion to the flux.
_SLOWEST_FALL = 0.7  # Of the flux, from one truncation to the next.

_SIGNS = np.array([[-1], [1]])  # Values are subtracted, and their errors added.
_TINY = 1e-300
_ROUGHEST = 0.5  # A larger relative error says nothing.


class Assessed(NamedTuple):
    """The parts are errors of the logarithm, and `scale` turns their sum into the error."""

    value: float
    scale: float
    cut: float  # From the last truncation.
    noise: float  # From the small solves.
    sizes: np.ndarray  # By truncation: the error for each unit of the remainder.
    remainders: np.ndarray  # By the number of fleets solved.
    fit: float  # The sum of those, at the numbers solved so far.

    @property
    def error(self) -> float:
        parts = self.cut + self.noise + self.fit
        return self.scale * expm1(parts) if parts < _ROUGHEST else inf


class _Sum(NamedTuple):
    """By truncation and tag."""

    changes: np.ndarray
    noise: np.ndarray
    sizes: np.ndarray


class FleetAssessment:
    """`solved[j]` holds the first few small fleets on truncation j, and no more than row j - 1."""

    def __init__(self, fleet: UnequalFleet, solved: Sequence[Sequence[SmallSolution]]) -> None:
        self._fleet, self._solved = fleet, solved
        self._lasts = [len(row) - 1 for row in solved]
        self._sums: dict[object, _Sum] = {}

    def of(self, name: str) -> Assessed:
        family, argument, tag = self._fleet.parsed(name)
        if family.is_quantile:
            assert argument is not None
            return self._quantile(
                FAMILIES[f"p_{family.name.removesuffix('_quantile')}_above"], argument
            )
        return self._assessed(family, argument, tag)

    def _summed(
        self, key: object, count: int, read: Callable[[SmallSolution], Sequence[float]]
    ) -> _Sum:
        if key not in self._sums:
            weights, fits, before = self._fleet.weights(count), list[MomentFit](), np.zeros((2, 0))
            for row in self._solved:
                pairs = [(value, each.noise) for each in row for value in read(each)]
                now = np.array(pairs).T
                values, noise = now + _SIGNS * before[:, : len(pairs)] if fits else now
                fits.append(weights.fit(values, noise))
                before = now
            self._sums[key] = _Sum(*map(np.array, zip(*fits, strict=True)))
        return self._sums[key]

    def _measure(self, family: Family, argument: float | None, count: int) -> _Sum:
        def read(solved: SmallSolution) -> Sequence[float]:
            values = solved.values(family, argument, count).tolist()
            return values if count == 2 else [log(max(value, _TINY)) for value in values]

        return self._summed((family.name, argument, count), count, read)

    def _fluxes(self, name: Name, value: float) -> np.ndarray:
        """The fleet's own, on each truncation."""
        # The tail at a p99 is 0.01 but for rounding, which must not choose the decade.
        rare = Rarity(*(10.0 ** floor(log10(p) + 1e-6) for p in rarity(name, value)))
        logs = self._summed(
            ("flux", rare), 0, lambda solved: [log(max(solved.fluxes.of(rare), _TINY))]
        )
        return np.exp(np.minimum(np.cumsum(logs.changes), 0.0))

    def _assessed(self, family: Family, argument: float | None, tag: tuple[int, ...]) -> Assessed:
        weights = self._fleet.weights(len(tag))
        summed, row = self._measure(family, argument, len(tag)), weights.tags[tag]
        changes, remainders = summed.changes[:, row], weights.remainders[row]
        value = scale = float(changes.sum())
        if len(tag) == 2:
            scale = 1.0
        else:
            value = scale = exp(min(value, 700.0)) if value > log(_TINY) + 1 else 0.0
        fluxes = self._fluxes(Name(family, (), () if argument is None else (argument,)), value)
        # Few fleets may show only small coefficients. They fall no faster than the flux does.
        sizes = summed.sizes * self._steepness(family, argument)
        for j in range(2, len(sizes)):
            sizes[j] = max(sizes[j], sizes[j - 1] * min(fluxes[j - 1] / fluxes[j - 2], 1.0) / 2)
        unsure = sizes * remainders[self._lasts]
        steps = np.abs(changes) + unsure
        per_flux = self._fleet.error_per_flux
        if family.name == "sd_wait":
            mean, slowest = self.of("mean_wait").value, self._fleet.classes.rates[0]
            per_flux *= weight_in_variance(mean, value, slowest)
        cut = _cut_error(steps, fluxes, per_flux)
        if cut and family.is_rare and not family.is_tail:
            cut = error_if_rare(cut, steps[-2:].tolist(), 1.0)
        noise = float(summed.noise[:, row].sum())
        fit = _FIT_SAFETY * float(unsure.sum())
        return Assessed(value, max(scale, _TINY), cut, noise, _FIT_SAFETY * sizes, remainders, fit)

    def _steepness(self, family: Family, argument: float | None) -> float:
        """Later coefficients grow with the weights' power, and in a tail with the time."""
        rates, time = self._fleet.classes.rates, (argument or 0) * family.takes_a_time
        return (1 + time * (rates[-1] - rates[0])) * (1 + abs(self._fleet.power)) ** 2

    def _quantile(self, family: Family, level: float) -> Assessed:
        """The root of the tail, since a quantile itself has a kink where it leaves 0."""

        def excess(time: float) -> float:
            return float(self._measure(family, time, 0).changes.sum()) - log(1 - level)

        if excess(0.0) <= 0:
            tail = self._assessed(family, 0.0, ())
            if tail.value + tail.error <= 1 - level:
                return tail._replace(value=0.0, scale=0.0)
            time = 0.0
        else:
            time = crossing(excess, 2 / self._fleet.classes.rates[-1], enough=1e-11, most_steps=60)
            tail = self._assessed(family, time, ())
        # The tail's logarithm is nearly straight, but may start flat, so look both ways.
        step = 0.05 * time or 0.01 / self._fleet.classes.rates[-1]
        sides = [time + step, time - step] if time else [step]
        slope = min(abs(excess(side) - excess(time)) for side in sides) / step
        if not slope > 0:
            return tail._replace(value=nan, cut=inf)
        scale = 1.5 / slope
        missed = abs(excess(time)) if time else 0.0
        return tail._replace(value=time, scale=scale, noise=tail.noise + missed)


def _cut_error(changes: np.ndarray, fluxes: np.ndarray, error_per_flux: float) -> float:
    """Extrapolate the last three truncations to no flux, with the worse of their two slopes."""
    if fluxes[-1] < 1e-200:
        return 0.0
    if len(fluxes) < 3 or (fluxes[-2:] > _SLOWEST_FALL * fluxes[-3:-1]).any():
        return inf
    slope = (changes[-2:] / -np.diff(fluxes[-3:])).max()
    return float(max(_CUT_SAFETY * slope, error_per_flux) * fluxes[-1])
