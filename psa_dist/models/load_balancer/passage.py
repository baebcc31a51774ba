"""A request's time at a single queue, as the time until a finite Markov chain ends.

The tails come from uniformization in float64, which adds only positive terms. Where that would
take too long they are NaN.
"""

from collections.abc import Sequence
from math import ceil, inf, isnan, log, nan
from typing import Any

import numpy as np
from gmpy2 import mpfr

from psa_dist.measures.quantiles import crossing, log_excess
from psa_dist.measures.uniformization import Lifetime, TooManySteps
from psa_dist.models.load_balancer.times import Lengths
from psa_dist.series.measure import Number
from psa_dist.systems.phase_type import erlang_stages, fit
from psa_dist.systems.pool import Host
from psa_dist.systems.service import FittedService, Service

_NEGLECTED = 1e-22  # the chance of the lengths that a truncation leaves out
_MOST_STATES, _MOST_STEPS, _MOST_CELLS = 1_000_000, 400_000, 2e9
_ROUNDING = 1e-15  # for each step


class Passage:
    """`start` may add up to less than `flow`: the other requests take no time."""

    def __init__(self, flow: float, start: Any, generator: Any) -> None:
        self.flow, self._start, self._generator = flow, start, generator
        most_steps = min(_MOST_STEPS, _MOST_CELLS / len(start))
        self._lifetime = Lifetime(start, generator, _NEGLECTED, most_steps)
        self.rate = self._lifetime.rate

    def moments(self) -> tuple[float, float]:
        """By two linear solves, since the steps may be too many."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        solve = splu(-sparse.csc_array(self._generator)).solve
        means = solve(np.ones(len(self._start)))
        return self._start @ means, 2 * self._start @ solve(means)

    def above(self, time: float) -> float:
        try:
            return self._lifetime.above(time)
        except TooManySteps:
            return nan


class Passages:
    """The mixture over all classes of hosts. None stands for a chain that is too large."""

    def __init__(self, classes: Sequence[tuple[int, Passage | None]]) -> None:
        self._parts = [(size, part) for size, part in classes if part]
        self._flow = sum(size * part.flow for size, part in self._parts)
        self._moments = [part.moments() for _, part in self._parts]
        if len(self._parts) < len(classes):
            self._flow = nan

    def _mixed(self, values: Sequence[float]) -> float:
        pairs = zip(self._parts, values, strict=True)
        return float(sum(size * value for (size, _), value in pairs) / self._flow)

    @property
    def rounding(self) -> float:
        """Relative. It grows with the steps that a long passage takes."""
        pairs = zip(self._parts, self._moments, strict=True)
        steps = [part.rate * square / mean for (_, part), (mean, square) in pairs]
        return _ROUNDING * (1000 + 100 * max(steps, default=inf))

    def square(self) -> float:
        return self._mixed([square for _, square in self._moments])

    def above(self, time: Number) -> float:
        return self._mixed([part.above(float(time)) for _, part in self._parts])

    def quantile(self, level: float) -> float:
        mean = self._mixed([mean for mean, _ in self._moments])
        if isnan(mean) or self.above(0) <= 1 - level:
            return 0 * mean
        return float(crossing(lambda time: log_excess(self.above(time), level), mean, close=1e-14))

    def error(self, found: float, is_time: bool) -> float:
        if isnan(found) or not is_time:
            return self.rounding * found + 1e3 * _NEGLECTED
        if not found:
            return 0.0
        tail = self.above(found)
        density = (self.above(0.999 * found) - tail) / (0.001 * found)
        return 2 * self.error(tail, False) / density if density > 0 else inf


def shared_queue(host: Host, arriving: float, law: Lengths) -> Passage | None:
    """Poisson arrivals and exponential service. A state is the length, with this request."""
    from scipy import sparse

    masses, decay = np.array(law.masses, float), float(law.decay)
    more = 0 if host.buffer else ceil(log(_NEGLECTED) / log(min(decay + 1e-300, 1 - 1e-15))) + 3
    if len(masses) + more > _MOST_STATES:
        return None
    masses = np.append(masses, masses[-1] * decay ** np.arange(1, more + 1))
    lengths = np.arange(1, len(masses))
    serving = host.rate * np.minimum(lengths, host.workers)
    rising, others = arriving * (lengths < lengths[-1]), serving * (lengths - 1) / lengths
    diagonals = [others[1:], -(rising + serving), rising[:-1]]
    generator = sparse.diags_array(diagonals, offsets=[-1, 0, 1], shape=(len(lengths),) * 2)
    return Passage(float(masses[1:] @ serving), masses[1:] * serving, generator)


def third_moment(service: Service) -> Number:
    """Of a service with mean 1, under its fit."""
    if not isinstance(service, FittedService):
        return mpfr(service.moment(3))
    square = mpfr(scv := service.scv)
    if scv >= 1:
        return 3 * square * (1 + square)
    if not scv:
        return 1
    stages = erlang_stages(scv)[0]  # the chance of skipping one is needed in full precision
    root = max(stages * (1 - (stages - 1) * square), mpfr(0)) ** 0.5
    skip = (stages * square - root) / (1 + square)
    return stages * (stages + 1) * (stages + 2 - 3 * skip) / (stages - skip) ** 3


def general_queue(host: Host, arriving: float, scv: float, time: str) -> Passage:
    """The wait is a geometric number of rests of a service (Pollaczek and Khinchine)."""
    law = fit(1.0, scv)
    first, generator, exits = np.array(law.initial), law.generator(), np.array(law.exits)
    load, rest = arriving / host.rate, np.linalg.solve(-generator.T, first)
    start, whole = load * rest, generator + np.outer(exits, load * rest)
    if time == "sojourn":
        served = np.outer(exits, (1 - load) * first)
        start = np.concatenate([start, (1 - load) * first])
        whole = np.block([[whole, served], [0 * generator, generator]])
    return Passage(1.0, start, whole * host.rate)
