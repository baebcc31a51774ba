"""The loads of a comparison that some routing rules cannot take, though others can."""

from dataclasses import replace
from typing import Any, NamedTuple

from psa_dist.errors import InputError
from psa_dist.methods.question import checked_loads
from psa_dist.models.base import Model
from psa_dist.models.parts import Parts
from psa_dist.results.solution import Solution


class Asked(NamedTuple):
    model: Model
    loads: tuple[float, ...]
    stable: tuple[float, ...]
    refusal: str | None  # of the lowest load that is not


class Compared(dict[Any, Solution]):
    """The solutions by label. A model without a stable load has none, but it is in `asked`."""

    asked: dict[Any, Asked]

    @property
    def refusals(self) -> list[str]:
        return [f"{label}: {each.refusal}" for label, each in self.asked.items() if each.refusal]

    def axis(self, by_rate: bool) -> list[float]:
        model, loads, _, _ = next(iter(self.asked.values()))
        rate = model._loads().total_rate() if by_rate else 1
        return [float(f"{load * rate:.15g}") for load in loads] if by_rate else list(loads)


def asked_of(model: Model, parts: Parts, loads: Any, arrival_rates: Any) -> Asked:
    """What the hosts could serve under no rule is still refused."""
    own, wider = parts.loads, parts
    if model.kind == "load-balancer" and own.ceiling and (own.limit or 1) < 1:
        wider = parts._replace(loads=replace(own, limit=1.0, ceiling=None))
    chosen, stable, refusal = checked_loads(wider, loads, arrival_rates), set(), None
    try:
        for load in sorted(chosen):
            own.check(load)
            stable.add(load)
    except InputError as error:
        refusal = str(error)
    return Asked(model, chosen, tuple(x for x in chosen if x in stable), refusal)
