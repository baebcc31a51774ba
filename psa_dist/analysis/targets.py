"""Service targets such as "wait_quantile:0.99 <= 2", and what the estimates say about them."""

import re
from collections.abc import Callable
from copy import copy
from enum import IntEnum
from math import inf, isfinite, log
from typing import Any, NamedTuple

from psa_dist.errors import InputError
from psa_dist.measures.names import gives_a_time
from psa_dist.models.base import Model
from psa_dist.results.solution import Solution
from psa_dist.results.values import Estimate
from psa_dist.text.checks import several
from psa_dist.text.numbers import as_number
from psa_dist.text.units import TIME

_MOST_TARGETS = 100
_SIGNS = {"\N{LESS-THAN OR EQUAL TO}": "<=", "\N{GREATER-THAN OR EQUAL TO}": ">="}


class Standing(IntEnum):
    """The two in the middle are undecided: the bound lies within the error estimate."""

    MISSED = 0
    SEEMS_MISSED = 1
    SEEMS_MET = 2
    MET = 3

    @property
    def is_decided(self) -> bool:
        return self in (Standing.MET, Standing.MISSED)

    def __str__(self) -> str:
        return {Standing.MET: "met", Standing.MISSED: "missed"}.get(self, "undecided")


class Target(NamedTuple):
    measure: str
    relation: str
    bound: float

    def __str__(self) -> str:
        return f"{self.measure} {self.relation} {self.bound:.15g}"

    def margin(self, value: float) -> float:
        """Above 0 if it is met. Waits and losses are straighter in their logarithm."""
        gap = log(self.bound) - log(value) if min(self.bound, value) > 0 else self.bound - value
        return gap if "<" in self.relation else -gap

    def standing(self, found: Estimate) -> Standing:
        margin = (self.bound - found.value) * (1 if "<" in self.relation else -1)
        if margin > found.error or (margin == found.error and "=" in self.relation):
            return Standing.MET
        if margin < -found.error:
            return Standing.MISSED
        return Standing.SEEMS_MET if margin >= 0 else Standing.SEEMS_MISSED


class Targets:
    """All of them must hold."""

    def __init__(self, texts: Any, model: Model) -> None:
        listed = several("targets", texts, _MOST_TARGETS) or [""]
        self.each = [_parsed(text, model) for text in listed]
        self.measures = list(dict.fromkeys(target.measure for target in self.each))

    def standing(self, solution: Solution, load: float) -> Standing:
        found = (each.standing(solution._estimate(load, each.measure)) for each in self.each)
        return min(found, default=Standing.MET)

    def margin(self, solution: Solution, load: float) -> float:
        return min(each.margin(solution._estimate(load, each.measure).value) for each in self.each)

    def distance(self, solution: Solution, load: float) -> float:
        """The least relative gap between an undecided target's estimate and its bound."""
        gaps = [
            abs(1 - each.bound / found.value) if found.value else 0.0
            for each in self.each
            if not each.standing(found := solution._estimate(load, each.measure)).is_decided
        ]
        return min(gaps, default=inf)

    def split(self, test: Callable[[Target], bool]) -> tuple["Targets", "Targets"]:
        """Those that pass the test, and the others."""
        passing, others = copy(self), copy(self)
        passing.each = [target for target in self.each if test(target)]
        others.each = [target for target in self.each if not test(target)]
        return passing, others


def _parsed(text: Any, model: Model) -> Target:
    parts = re.split(r"([<>]=?)", str(text).translate(str.maketrans(_SIGNS)), maxsplit=2)
    if len(parts) == 3 and parts[0].strip() and re.match(r"\s*[-+\u2212]?\.?\d", parts[2]):
        catalogue, field = model._parts().measures, "the target's bound"
        measure, bound = catalogue.proper(parts[0].strip()), parts[2].strip()
        is_time = gives_a_time(measure)
        bound = catalogue.clock.read(field, bound, TIME) if is_time else as_number(field, bound)
        if isinstance(bound, int | float) and isfinite(bound):
            return Target(measure, parts[1], float(bound))
    raise InputError(
        f"target = {text!r:.60} is not valid: give a measure, <= or >=, and a number, such as "
        "'mean_wait <= 0.5', with its quotes"
    )
