"""What a solve will cost, before it runs."""

from dataclasses import dataclass
from typing import Any

from psa_dist.display.digits import time_text
from psa_dist.display.results import describe, settings_text
from psa_dist.display.table import Displayed, Table
from psa_dist.driver.forecast import forecast
from psa_dist.driver.ladder import Ladder
from psa_dist.driver.loop import cost_of, refuse_if_too_large
from psa_dist.driver.request import Request
from psa_dist.engine.engine import Engine
from psa_dist.models.base import Model
from psa_dist.planning.cost import size


@dataclass(frozen=True, repr=False)
class Plan(Displayed):
    """`is_predicted` says that the order or the cap is a forecast of the driver's choice."""

    model: Model
    order: int
    spread_cap: int | None
    words: int
    g: float
    is_predicted: bool
    states: int  # in the last hyperplane, with the smaller runs that estimate the error
    coefficients: int
    shards: int
    tasks: int
    memory: int  # bytes at the peak, in all processes that sweep
    disk: int  # bytes
    seconds: float
    streamed: bool  # whether the lattice passes through a store
    is_simulated: bool = False  # always: `seconds` comes from a cost model

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        return {**vars(self), "model": self.model.to_dict()}

    def _table(self) -> Table:
        rows = [
            ("settings", settings_text(self.order, self.spread_cap, self.words, self.g)),
            ("states", f"{self.states:,}"),
            ("coefficients", f"{self.coefficients:,}"),
            ("shards", f"{self.shards:,}"),
            ("tasks", f"{self.tasks:,}"),
            ("memory", size(self.memory)),
            ("disk", size(self.disk) + " (streamed through a store)" * self.streamed),
            ("sweep time", f"about {time_text(self.seconds)}"),
        ]
        notes = ["The settings are a forecast: the solve goes on until it meets the tolerance."]
        return Table(describe(self.model), (), rows, notes if self.is_predicted else ())


def make_plan(model: Model, request: Request, engine: Engine) -> Plan:
    ladder = Ladder(request)
    is_predicted = request.choices.order is None or request.choices.spread_cap == "auto"
    refuse_if_too_large(request, engine, ladder.attempt(ladder.first()))
    attempt = ladder.attempt(forecast(request, ladder) if is_predicted else ladder.first())
    refuse_if_too_large(request, engine, attempt)
    settings, order = attempt.main
    chosen = (order, settings.spread_cap, settings.words, settings.g)
    cost = cost_of(request, engine, attempt)
    return Plan(model, *chosen, is_predicted, **cost._asdict())
