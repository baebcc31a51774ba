"""Growing a truncation until the answers settle, and saying how far off they may still be."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from math import expm1, inf, isnan, log, nan, sqrt
from typing import NamedTuple

import numpy as np

from psa_dist.direct.clock import TruncationTimeout, check_time, until
from psa_dist.direct.measures import Measures
from psa_dist.errors import InputError
from psa_dist.measures.family import Family, Unit
from psa_dist.measures.identities import Identity
from psa_dist.measures.names import parse
from psa_dist.measures.uniformization import TooManySteps

_SAFETY = 5.0  # Empirical: errors are only roughly in proportion to the flux.
_REMAINDER_SAFETY = 2.0
_MOST_MISSING = 0.1  # With more of the customers missing, nothing can be said: not even stability.
_UNDERFLOW = 1e-250
_SPREADS = ("mean_spread", "p_spread_above_one")
_LARGE, _HUGE = 5000, 200_000  # States.
_GRACE = 0.1  # Seconds for a first, rough stage, however late it is.


class DirectValue(NamedTuple):
    """A measure and an estimate of its absolute error, from truncation and iteration."""

    value: float
    error: float


class Remainder(NamedTuple):
    """The largest share of a queue's mean length, mean line and variance that may be missing."""

    length: float
    line: float
    square: float
    weight: Callable[[str], float] = lambda name: 0.0  # What an own measure lacks. NaN: no end.


@dataclass
class Stage:
    """One truncation, solved.

    `flux`, the boundary flux, is the flow that the truncation turns back: 0 for an exact chain.
    `noise` is the relative error of the truncated chain's probabilities.
    No relative error is put below `error_per_flux` times the flux: a measure may stand still
    only because the last stages grew elsewhere. Measures of rare events have `own_fluxes`, and some
    have `least_errors`, which are absolute.
    The `remainder` costs as much as a small stage, so it waits until a stage is large or the last.
    """

    measures: Measures
    flux: float
    noise: float
    error_per_flux: float
    own_fluxes: dict[str, float] = field(default_factory=dict)
    remainder: Callable[[], Remainder] | None = None
    least_errors: dict[str, float] = field(default_factory=dict)
    states: float = 0.0  # Or as many as would cost the same.


class TooLarge(InputError):
    """The model is sound, but beyond the direct solver."""


def too_large(max_states: int) -> TooLarge:
    return TooLarge(
        f"the model is too large to solve directly in max_states={max_states:,} states; "
        "use fewer queues or raise max_states"
    )


def too_many_queues(queues: int, limit: int) -> TooLarge:
    return TooLarge(f"queues={queues} is too many to solve directly; use {limit} at most")


def _is_correlation(family: Family | None) -> bool:
    return family is not None and family.unit is Unit.CORRELATION


def _rounding_error(name: str, family: Family | None, value: float, noise: float) -> float:
    """What a relative error `noise` in each probability does to a measure."""
    if _is_correlation(family):
        return 4 * noise
    if family and family.is_quantile:
        return 8 * noise * value / min(*parse(name).numbers, 0.5)
    return 4 * noise * abs(value) + (_UNDERFLOW if value else 0.0)


def _truncation_error(values: Sequence[float], fluxes: Sequence[float], is_bulk: bool) -> float:
    """Extrapolate the last three stages to no flux, with the worse of their two slopes.

    A measure of the bulk needs no more margin than that, as the remainder covers the rest.
    """
    if fluxes[-1] == 0:
        return 0.0
    if len(values) < 3 or not fluxes[-3] > fluxes[-2] > fluxes[-1]:
        return inf
    if values[-1] == 0:
        return fluxes[-1]
    changes = [abs(new - old) for old, new in pairwise(values[-3:])]
    drops = [old - new for old, new in pairwise(fluxes[-3:])]
    slope = max(change / drop for change, drop in zip(changes, drops, strict=True))
    by_flux = _SAFETY * slope * fluxes[-1]
    if is_bulk:
        return by_flux
    size, least = abs(values[-1]), min(map(abs, values[-3:]))
    # While its states are still coming in, a measure grows by factors, and may do so again.
    growth = size / least if least else inf
    to_come = min(size * growth, fluxes[-1]) if growth > 2 else 0.0
    return max(error_if_rare(by_flux, changes, size), to_come)


def error_if_rare(by_flux: float, changes: Sequence[float], size: float) -> float:
    """A measure of rare states does not follow the flux until the truncation has passed them."""
    settled = max(changes) < 1e-2 * size
    return max(2 * by_flux, 0.4 * changes[-1] if settled else 2 * max(changes))


def _value(measures: Measures, name: str) -> float:
    try:
        return measures.value(name)
    except TooManySteps:
        raise TooLarge(f"{name} takes too many steps to solve directly; simulate it") from None


def _is_zero(name: str, measures: Measures) -> bool:
    return name in measures.zeros or (measures.queues == 1 and name in _SPREADS)


def _missing_share(name: str, remainder: Remainder, measures: Measures) -> float:
    """The share of a measure that may lie beyond the truncation."""
    if remainder.length > _MOST_MISSING:
        return inf
    family = measures.family(name)
    if family is None or family.is_deviation or _is_correlation(family):
        return max(remainder.length, remainder.square)
    return remainder.line if "wait" in name else remainder.length


def _derived(identity: Identity, found: Mapping[str, Sequence[float]]) -> list[float]:
    """`found` has a value and some errors for each part. The result has as many."""
    values, *errors = zip(*(found[part] for part in identity.parts), strict=True)
    with np.errstate(all="ignore"):
        value = float(identity.formula(*np.array(values)))
    return [value, *(identity.error(values, each) for each in errors)]


class _Judge:
    """Keeps each measure's values and fluxes, stage after stage."""

    def __init__(self, names: Sequence[str] | None, rtol: float, atol: float) -> None:
        self._names, self._rtol, self._atol = names, rtol, atol
        self._history: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
        self._found: dict[str, tuple[float, float, float]] = {}
        self._identities: dict[str, Identity] = {}
        self._correlations: set[str] = set()
        self._states, self._queues = 0.0, 1
        self._results: dict[str, DirectValue] = {}

    @property
    def results(self) -> dict[str, DirectValue]:
        results = self._results | {
            name: DirectValue(*_derived(identity, self._results))
            for name, identity in self._identities.items()
        }
        return {name: results.get(name, DirectValue(nan, inf)) for name in self._names or results}

    def take(self, stage: Stage) -> None:
        found, measures = {}, stage.measures
        for name in measures.estimated(self._names):
            check_time()
            value, flux = _value(measures, name), stage.own_fluxes.get(name, stage.flux)
            values, fluxes = self._history[name]
            values.append(value)
            fluxes.append(flux)
            size = measures.sizes.get(name, abs(value))
            family = measures.family(name)
            is_tail, is_rare = family and family.is_tail, family is None or family.is_rare
            truncation = _truncation_error(values, fluxes, bool(stage.remainder) and not is_rare)
            if is_tail and stage.remainder:  # All that lies beyond the cut may belong to it.
                truncation = max(truncation, flux * sqrt(stage.error_per_flux))
            if value == 0 and family and family.is_deviation:  # The flux bounds the variance.
                truncation = sqrt(truncation)
            # The flux acts on the logarithm, so a large one leaves even a tiny value in doubt.
            truncation = max(truncation, expm1(min(stage.error_per_flux * flux, 700.0)) * size)
            truncation = max(truncation, stage.least_errors.get(name, 0.0))
            truncation, noise = (
                (0.0, 0.0) if _is_zero(name, measures) else (truncation, stage.noise)
            )
            rounding = _rounding_error(name, family, size, noise) + measures.own_error(name, value)
            found[name] = value, truncation, rounding
        self._found, self._states, self._queues = found, stage.states, measures.queues
        self._correlations = {name for name in found if _is_correlation(measures.family(name))}
        self._identities = {k: how for k in self._names or () if (how := measures.identity(k))}
        for name, (value, _, _) in found.items():
            if self._results.get(name, (nan, inf))[1] == inf:
                self._results[name] = DirectValue(value, inf)

    def confirm(self, stage: Stage) -> None:
        """Add the remainder of the stage just taken. Only then are its errors results."""
        remainder = stage.remainder() if stage.remainder else Remainder(0.0, 0.0, 0.0)
        for name, (value, truncation, rounding) in self._found.items():
            share = (
                0.0
                if _is_zero(name, stage.measures)
                else _missing_share(name, remainder, stage.measures)
            )
            size = 1.0 if name in self._correlations else abs(value)
            size = stage.measures.sizes.get(name, size)
            truncation = inf if share == inf else max(truncation, _REMAINDER_SAFETY * share * size)
            if stage.measures.family(name) is None:
                missing = remainder.weight(name)
                value, truncation = (nan, inf) if isnan(missing) else (value, truncation + missing)
            self._found[name] = value, truncation, rounding
            error = truncation + rounding
            before = self._results[name]
            # A larger truncation may have been iterated, to fewer digits than the last had.
            if not (truncation < before.error < rounding and abs(value - before.value) <= error):
                self._results[name] = DirectValue(value, inf if isnan(error) else float(error))

    @property
    def is_near(self) -> bool:
        """Whether the errors so far would be worth having, if the time ran out."""
        return all(not error > abs(value) > 1e-3 for value, error, _ in self._found.values())

    def is_restless(self, measures: Measures) -> bool:
        """Whether a user's own measure still moves by all its size, as an infinite mean does."""
        own = (found for name, found in self._found.items() if measures.family(name) is None)
        return any(inf > error > abs(value) > 0 for value, error, _ in own)

    @property
    def is_done(self) -> bool:
        """Whether each measure meets the tolerance, or more states cannot help it."""

        def meets(name: str, value: float, truncation: float, rounding: float) -> bool:
            wanted = self._atol + self._rtol * abs(value) or self._rtol**1.5
            if name in self._correlations and abs(value) <= truncation < self._rtol:
                # Independent queues have none, so only `atol` can be met. It may cost too much.
                further = log(max(wanted, 1e-15)) / log(min(truncation + 1e-300, 0.5))
                if self._states * further**self._queues > _HUGE:
                    return True
            return isnan(value) or truncation <= max(wanted - rounding, rounding)

        found = self._found | {k: _derived(how, self._found) for k, how in self._identities.items()}
        return all(meets(name, *found[name]) for name in self._names or found)


def refine(
    stages: Iterable[Stage],
    names: Sequence[str] | None,
    rtol: float,
    atol: float,
    max_states: int,
    deadline: float = inf,
) -> dict[str, DirectValue]:
    """Take stages until every measure meets the tolerance, or they or the time end."""
    judge, count, unconfirmed = _Judge(names, rtol, atol), 0, None
    with suppress(TruncationTimeout), until(max(deadline, time.monotonic() + _GRACE)):
        for stage in stages:
            judge.take(stage)
            count, unconfirmed = count + 1, stage if stage.remainder else None
            is_due = judge.is_done or (stage.states > _LARGE and judge.is_near)
            if is_due or not stage.remainder or judge.is_restless(stage.measures):
                judge.confirm(stage)
                unconfirmed = None
            if judge.is_done or time.monotonic() >= deadline:
                break
        else:
            if count < 3 and not (count and stage.flux == 0):
                raise too_large(max_states)
        if unconfirmed:
            judge.confirm(unconfirmed)
    return judge.results
