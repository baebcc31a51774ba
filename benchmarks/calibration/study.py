"""Solves cases, and compares each result's estimated error with its true one."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from math import inf, isfinite, ulp
from random import Random
from statistics import median
from typing import Any, NamedTuple

import psa_dist as psa
from benchmarks.truth import truth


class Case(NamedTuple):
    model: Any
    loads: Sequence[float]
    options: dict[str, Any]  # for psa.solve
    spec: dict[str, Any] | None = None  # for the direct solver, if not model.to_dict()
    truth_options: dict[str, Any] | None = None


class Check(NamedTuple):
    case: Case
    load: float
    measure: str
    found: Any  # an Estimate
    true_error: float
    truth_error: float  # the direct solver's own

    @property
    def ratio(self) -> float:
        """The true error that the direct solver can vouch for, over the estimate."""
        # Its own estimate has been 2.2 times too small, which swamps a much finer one.
        shown = max(self.true_error - self.truth_error * (1 if self.is_resolved else 3), 0.0)
        return shown / self.found.error if self.found.error else inf if shown else 0.0

    @property
    def is_resolved(self) -> bool:
        """Whether the direct solver is precise enough to test the estimate at all."""
        return isfinite(self.found.error) and self.truth_error <= self.found.error / 3


class Summary(NamedTuple):
    results: int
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


def check(case: Case) -> Iterator[Check]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psa.ConvergenceWarning)
        solution = psa.solve(case.model, case.loads, **case.options)
    spec = case.spec or case.model.to_dict()
    for load in case.loads:
        exact = truth(spec, load, case.options.get("measures"), **(case.truth_options or {}))
        for name, found in solution.at(load).items():
            if name in exact:
                value, error = exact[name]
                yield Check(case, load, name, found, abs(found.value - value), error)


def summarise(checks: Iterable[Check]) -> Summary:
    every = list(checks)
    resolved = [c for c in every if c.is_resolved]

    def slack(checks: list[Check]) -> float:
        # Two equal floats still differ from the truth by their rounding.
        ratios = [
            c.found.error / max(c.true_error, ulp(c.found.value) / 4, 1e-300)
            for c in checks
            if c.found.value
        ]
        return median(ratios or [0.0])  # closed forms are finer than the direct solver

    def is_wrong(c: Check) -> bool:
        rtol, atol = c.case.options.get("rtol", 1e-4), c.case.options.get("atol", 1e-12)
        return c.found.converged and c.true_error - c.truth_error > atol + rtol * abs(c.found.value)

    return Summary(
        results=len(every),
        resolved=len(resolved),
        covered=1 - sum(c.ratio > 1 for c in resolved) / max(len(resolved), 1),
        worst=max(c.ratio for c in every if isfinite(c.found.error)),
        median_slack=slack(every),
        resolved_slack=slack(resolved),
        wrongly_converged=sum(map(is_wrong, every)),
    )
