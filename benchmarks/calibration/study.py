"""Solves cases, and compares each result's estimated error with its true one."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import inf, isfinite, nan, ulp
from random import Random
from statistics import median
from typing import Any, NamedTuple

import psa_dist as psa
from benchmarks.truth import truth

_SIMULATED = {"rtol": 0.05, "max_time": 1}
_SERIES_SECONDS = 2  # alone, on models that are often beyond it


class Case(NamedTuple):
    model: Any
    loads: Sequence[float]
    options: dict[str, Any]  # for psa.solve
    spec: dict[str, Any] | None = None  # for the direct solver, if not model.to_dict()
    truth_options: dict[str, Any] | None = None
    exact: Callable[[], dict[str, float]] | None = None  # the truth, if not the direct solver's


class Check(NamedTuple):
    case: Case
    load: float
    measure: str
    found: Any  # an Estimate
    true_error: float
    truth_error: float
    method: str  # that answered
    is_finite: bool = True  # the truth; an infinite mean must not converge

    @property
    def ratio(self) -> float:
        """The true error that the truth can vouch for, over the estimate."""
        # The direct solver's estimate may be a little too small, which swamps a much finer one.
        shown = max(self.true_error - self.truth_error * (1 if self.is_resolved else 3), 0.0)
        return shown / self.found.error if self.found.error else inf if shown else 0.0

    @property
    def is_resolved(self) -> bool:
        """Whether the truth is precise enough to test the estimate at all."""
        return isfinite(self.found.error) and self.truth_error <= self.found.error / 3


class Summary(NamedTuple):
    results: int
    converged: float  # share of the results whose truth is finite
    resolved: int
    covered: float  # share of the resolved results whose true error is within the estimate
    worst: float  # true error over estimate, among all results
    median_slack: float  # estimate over true error, among all results
    resolved_slack: float  # and among the resolved ones, whose estimates are the larger
    wrongly_converged: int  # marked as converged, but outside the tolerance

    @property
    def is_honest(self) -> bool:
        return self.covered >= 0.99 and self.worst <= 10 and not self.wrongly_converged

    @property
    def passes(self) -> bool:
        return self.is_honest and self.median_slack <= 1000

    @property
    def answers(self) -> bool:
        """The mark for default options on the families with an exact truth."""
        return self.is_honest and self.covered >= 0.999 and self.converged >= 0.99


def starved(random: Random, orders: range, takes_cap: bool) -> dict[str, Any]:
    """Settings that are too poor in one way or in several."""
    options: dict[str, Any] = {"order": random.choice(orders)}
    if random.random() < 0.35:
        options["words"] = 1
    if random.random() < 0.35:
        options["g"] = random.choice([0.0, 0.25, 0.5, 4.0, 8.0])
    if takes_cap:
        options["spread_cap"] = random.choice([2, 3, 3, 4])
    return options


def power(random: Random, low: float, high: float) -> float:
    """Two digits, between these powers of ten."""
    return float(f"{10 ** random.uniform(low, high):.2g}")


def check(case: Case, method: str = "auto") -> Iterator[Check]:
    """With an exact truth, a refused load counts as results that have not converged."""
    if method == "simulation":
        case = case._replace(options=case.options | _SIMULATED)
    options = case.options | {"method": method}
    if case.exact and method == "series":
        options["max_time"] = _SERIES_SECONDS
    try:
        with warnings.catch_warnings(action="ignore", category=psa.ConvergenceWarning):
            solution = psa.solve(case.model, case.loads, **options)
    except psa.InputError:
        if not case.exact:
            raise
        solution = None
    for load in case.loads:
        refused = dict.fromkeys(case.model.measures, psa.Estimate(nan, inf, False))
        exact, used = _truth(case, load), solution.run.method if solution else "none"
        for name, found in (solution.at(load) if solution else refused).items():
            if name in exact:
                value, error = exact[name]
                gap = abs(found.value - value)
                yield Check(case, load, name, found, gap, error, used, isfinite(value))


def _truth(case: Case, load: float) -> Mapping[str, tuple[float, float]]:
    if case.exact:
        return {k: (x, ulp(x) / 2 if isfinite(x) else 0.0) for k, x in case.exact().items()}
    spec = case.spec or case.model.to_dict()
    return truth(spec, load, case.options.get("measures"), **(case.truth_options or {}))


def summarise(checks: Iterable[Check]) -> Summary:
    every = list(checks)
    resolved = [c for c in every if c.is_resolved]

    def slack(checks: list[Check]) -> float:
        # Two equal floats still differ from the truth by their rounding.
        ratios = [
            c.found.error / max(c.true_error, ulp(c.found.value) / 4, 1e-300)
            for c in checks
            if c.found.value and isfinite(c.found.value)
        ]
        return median(ratios or [0.0])  # closed forms are finer than the direct solver

    def is_wrong(c: Check) -> bool:
        rtol, atol = c.case.options.get("rtol", 1e-4), c.case.options.get("atol", 1e-12)
        return c.found.converged and c.true_error - c.truth_error > atol + rtol * abs(c.found.value)

    return Summary(
        results=len(every),
        converged=sum(c.found.converged for c in every) / sum(c.is_finite for c in every),
        resolved=len(resolved),
        covered=1 - sum(c.ratio > 1 for c in resolved) / max(len(resolved), 1),
        worst=max((c.ratio for c in every if isfinite(c.found.error)), default=0.0),
        median_slack=slack(every),
        resolved_slack=slack(resolved),
        wrongly_converged=sum(map(is_wrong, every)),
    )
