"""What a solve will cost, before it runs."""

from dataclasses import dataclass, field
from typing import Any

from psa_dist.methods.names import SERIES
from psa_dist.models.base import Model
from psa_dist.series.planning.cost import size
from psa_dist.text.digits import time_text
from psa_dist.text.results import describe, settings_text
from psa_dist.text.table import Displayed, Table


@dataclass(frozen=True, repr=False)
class Plan(Displayed):
    """Another method than the series has None for its settings, and no lattice to count."""

    model: Model
    order: int | None = None
    spread_cap: int | None = None
    words: int | None = None
    g: float | None = None
    is_predicted: bool = True  # the order or the cap is a forecast, or else the time
    states: int = 0  # in the last hyperplane, with the runs that estimate the error
    coefficients: int = 0
    shards: int = 0
    tasks: int = 0
    memory: int | None = None  # bytes at the peak, in all processes that sweep
    disk: int = 0  # bytes
    seconds: float = 0.0
    streamed: bool = False  # whether the lattice passes through a store
    is_simulated: bool = False  # never: the time comes from a cost model
    method: str = SERIES
    # by method that could answer: its seconds on one core and its independent jobs
    forecasts: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        return {**vars(self), "model": self.model.to_dict()}

    def _table(self) -> Table:
        rows, time = [("method", self.method)], f"about {time_text(self.seconds)}"
        if self.order is None or self.words is None or self.g is None:
            rows += [("independent jobs", f"{self.tasks:,}")] if self.tasks > 1 else []
            rows += [("memory", size(self.memory))] if self.memory else []
            rows += [("time on one core", time)]
            return Table(describe(self.model), (), rows, self._comparison())
        rows += [
            ("settings", settings_text(self.order, self.spread_cap, self.words, self.g)),
            ("states", f"{self.states:,}"),
            ("coefficients", f"{self.coefficients:,}"),
            ("shards", f"{self.shards:,}"),
            ("tasks", f"{self.tasks:,}"),
            ("memory", size(self.memory or 0)),
            ("disk", size(self.disk) + " (streamed through a store)" * self.streamed),
            ("sweep time", time),
        ]
        notes = ["The settings are a forecast: the solve goes on until it meets the tolerance."]
        return Table(describe(self.model), (), rows, notes * self.is_predicted + self._comparison())

    def _comparison(self) -> list[str]:
        def text(seconds: float | None, jobs: int) -> str:
            if seconds is None:
                return "out of reach"
            return f"about {time_text(seconds)}" + f", in {jobs:,} independent jobs" * (jobs > 1)

        lines = [f"  {name}: {text(**each)}" for name, each in self.forecasts.items()]
        return ["Forecasts for one core:", *lines] if len(lines) > 1 else []
