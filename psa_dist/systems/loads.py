"""What a load means for a system, and which loads it can take."""

from dataclasses import dataclass
from math import inf, isfinite
from typing import NamedTuple

from psa_dist.errors import InputError
from psa_dist.text.digits import load_text
from psa_dist.text.numbers import is_short, tidy
from psa_dist.text.units import NO_UNIT, Clock


class Ceiling(NamedTuple):
    """No load from here on can be solved, for a reason that the model can state."""

    load: float
    why: str  # completes "load 2 ...", with the remedy


@dataclass(frozen=True)
class Loads:
    """What a load means for a model, and which ones it can take."""

    limit: float | None  # at which the system turns unstable: inf if never, None if unknown
    arrival_rate: float | None  # in total at load 1, or None if it depends on the state
    own: float | None = None  # the load that the fields imply
    ceiling: Ceiling | None = None
    remedy: str = "use fewer queues or phases"  # where an estimate of the limit falls short
    clock: Clock = NO_UNIT

    def total_rate(self) -> float:
        if self.arrival_rate is None:
            raise InputError("this model's total arrival rate depends on its state: give loads")
        return self.arrival_rate

    def load_at(self, rate: float) -> float:
        return tidy(rate / self.total_rate())

    def check(self, load: float) -> None:
        if not isfinite(load) or load < 0:
            raise InputError(f"load {load} is not valid: give a finite number of 0 or more")
        limit = inf if self.limit is None else self.limit
        shown = load if is_short(load) else load_text(load)
        if self.ceiling and self.ceiling.load <= min(load, limit):
            raise InputError(f"load {shown} {self.ceiling.why}")
        if load >= limit:
            is_percent = load % 1 == 0 and 5 * limit <= load < 100 * limit
            share = f", such as {load:g}%" if is_percent else ""
            raise InputError(f"load {shown} is not stable: give a load below {limit:.10g}{share}")
