"""The driver's task. Its parts are checked before anything is allocated."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from psa_dist.series.acceleration.formula import sums_of
from psa_dist.series.form import SeriesForm
from psa_dist.series.measure import Measure
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, SHARD_STATES, SPREAD
from psa_dist.text.checks import number, refuse, whole
from psa_dist.text.numbers import as_number, plain

MOST_ORDER = 10_000
MOST_CAP = 200
MOST_G = 100.0
_MOST_USUAL_CAP = 40  # on the longest queue. A higher one saves few states, and slows each
LEAST_RTOL = 1e-14  # results are float64


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float

    @classmethod
    def checked(cls, rtol: Any, atol: Any) -> "Tolerance":
        found = cls(number("rtol", rtol, 0), number("atol", atol, 0))
        if 0 < found.rtol < LEAST_RTOL or found.rtol == found.atol == 0:
            raise refuse("rtol", rtol, f"{LEAST_RTOL:g} or more, or 0 with an atol above 0")
        return found

    def allowed(self, value: float) -> float:
        return self.atol + self.rtol * abs(value)


@dataclass(frozen=True)
class Choices:
    """The settings that the user fixed. None, or "auto" for the cap, leaves one to the driver."""

    order: int | None
    spread_cap: int | Literal["auto"] | None
    words: int | None
    g: float | None
    shard_states: int
    given: tuple[str, ...] = ()  # the names of those that select the series

    @classmethod
    def checked(
        cls, takes_cap: bool, order: Any, spread_cap: Any, words: Any, g: Any, shard_states: Any
    ) -> "Choices":
        words = as_number("words", words)
        spread_cap = plain(spread_cap) if isinstance(spread_cap, str) else spread_cap
        fixed = {"order": order, "words": words, "g": g}
        given = [name for name, value in fixed.items() if value is not None]
        given += [] if isinstance(spread_cap, str) and spread_cap == "auto" else ["spread_cap"]
        if words is not None and (isinstance(words, bool) or words not in (1, 2, 3, 4)):
            raise refuse("words", words, "1, 2, 3 or 4")
        if spread_cap == "none" or (spread_cap == "auto" and not takes_cap):
            spread_cap = None
        if spread_cap not in ("auto", None):
            spread_cap = whole("spread_cap", spread_cap, 1, MOST_CAP)
            if not takes_cap:
                raise refuse("spread_cap", spread_cap, "none, as this model has no spread to cap")
        shard_states = SHARD_STATES if shard_states is None else shard_states
        return cls(
            order=None if order is None else whole("order", order, 1, MOST_ORDER),
            spread_cap=spread_cap,
            words=None if words is None else int(words),
            g=None if g is None else number("g", g, 0, MOST_G),
            shard_states=whole("shard_states", shard_states, 64, 1 << 28),
            given=tuple(given),
        )

    @classmethod
    def unset(cls, form: SeriesForm | None) -> "Choices":
        return cls.checked(bool(form and form.takes_spread_cap), None, "auto", None, None, None)


@dataclass(frozen=True)
class Request:
    form: SeriesForm
    loads: tuple[float, ...]
    measures: dict[str, Measure]
    tolerance: Tolerance
    choices: Choices

    @property
    def least_cap(self) -> int:
        """On the longest queue: a lower one would hide a rule, or what a measure is about."""
        assert self.form.longest_cap is not None
        return max(self.form.longest_cap.least, *(m.least_cap for m in self.measures.values()), 1)

    def without_cap(self) -> "Request":
        return replace(self, choices=replace(self.choices, spread_cap=None))

    def with_useful_cap(self) -> "Request":
        """The same, unless it leaves a cap on the longest queue to the driver, and none pays."""
        if self.form.longest_cap is None or self.choices.spread_cap != "auto":
            return self
        pays = self.form.longest_cap.is_usual and self.least_cap <= _MOST_USUAL_CAP
        return self if pays else self.without_cap()

    def sums(self) -> tuple[str, ...]:
        """In an order that does not depend on the request's, so that a store finds them again."""
        form = self.form
        formulas = [*self.measures.values(), *form.identities.values(), *form.probes]
        formulas += form.sentinels
        names = {name for measure in formulas for name in sums_of(measure)}
        if self.choices.spread_cap is not None:
            names.add(SPREAD)
        return (MASS, MAGNITUDE, *sorted(names - {MASS, MAGNITUDE}))
