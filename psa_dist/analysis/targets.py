"""Service targets such as "wait_quantile:0.99 <= 2", and what the estimates say about them."""

import re
from collections.abc import Mapping
from enum import IntEnum
from math import inf, isfinite, log, nan
from typing import Any, NamedTuple

from psa_dist.errors import InputError
from psa_dist.measures.labels import Labels
from psa_dist.measures.names import family_of, gives_a_time
from psa_dist.models.base import Model
from psa_dist.models.parts import Catalogue
from psa_dist.results.values import Estimate
from psa_dist.text.checks import several
from psa_dist.text.numbers import as_number
from psa_dist.text.units import TIME, exactly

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
    typed: str = ""  # for people to read, whereas `str` counts in the model's unit

    def __str__(self) -> str:
        return f"{self.measure} {self.relation} {self.bound:.15g}"

    @property
    def is_ceiling(self) -> bool:
        return "<" in self.relation

    def slack(self, value: float) -> float:
        """Above 0 if the target is met."""
        return self.bound - value if self.is_ceiling else value - self.bound

    def margin(self, value: float) -> float:
        """The slack on a scale where it is nearly straight in the load and in the servers.

        That is the logarithm, or for a probability that of the odds. It is NaN off that scale.
        """
        if self.bound <= 0:
            return self.slack(value)
        family = family_of(self.measure)
        is_share = family is not None and family.range == (0, 1) and self.bound < 1
        if not 0 < value < (1 if is_share else inf):
            return nan
        gap = (
            log(self.bound) - log(value) + (log((1 - value) / (1 - self.bound)) if is_share else 0)
        )
        return gap if self.is_ceiling else -gap

    def standing(self, found: Estimate) -> Standing:
        margin = self.slack(found.value)
        if margin > found.error or (margin == found.error and "=" in self.relation):
            return Standing.MET
        if margin < -found.error or (margin == -found.error and "=" not in self.relation):
            return Standing.MISSED
        return Standing.SEEMS_MET if margin >= 0 else Standing.SEEMS_MISSED


class Targets:
    """All of them must hold."""

    def __init__(self, texts: Any, model: Model) -> None:
        listed = several("targets", texts, _MOST_TARGETS) or [""]
        catalogue = model._parts().measures
        self.each = [_parsed(text, catalogue) for text in listed]
        self.measures = list(dict.fromkeys(target.measure for target in self.each))

    def __str__(self) -> str:
        return " and ".join(target.typed for target in self.each)

    def standings(self, estimates: Mapping[str, Estimate]) -> dict[Target, Standing]:
        return {target: target.standing(estimates[target.measure]) for target in self.each}

    def distance(self, estimates: Mapping[str, Estimate]) -> float:
        """The least relative gap between an undecided target's estimate and its bound."""
        gaps = [
            abs(1 - each.bound / found.value) if found.value else 0.0
            for each in self.each
            if not each.standing(found := estimates[each.measure]).is_decided
        ]
        return min(gaps, default=inf)


def _parsed(text: Any, catalogue: Catalogue) -> Target:
    parts = re.split(r"([<>]=?)", str(text).translate(str.maketrans(_SIGNS)), maxsplit=2)
    if len(parts) == 3 and parts[0].strip() and re.match(r"\s*[-+\u2212]?\.?\d", parts[2]):
        field = "the target's bound"
        measure, bound = catalogue.proper(parts[0].strip()), parts[2].strip()
        catalogue[measure]  # refuses a measure that the model does not have
        is_time = gives_a_time(measure)
        bound = catalogue.clock.read(field, bound, TIME) if is_time else as_number(field, bound)
        if isinstance(bound, int | float) and isfinite(bound):
            typed, clock = " ".join(parts[2].split()), catalogue.clock
            if is_time and exactly(typed) is not None:  # a study hands on its converted targets
                typed = clock.written(bound, TIME) or typed
            label = Labels(clock, parts[:1])[measure]
            return Target(measure, parts[1], float(bound), f"{label} {parts[1]} {typed}")
    raise InputError(
        f"target = {text!r:.60} is not valid: give a measure, <= or >=, and a number, such as "
        "'mean_wait <= 0.5', with its quotes"
    )
