"""A custom model's functions, evaluated and checked for a block of states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psa_dist.models.custom.functions import LEAST_COMPILED, UserFunction
from psa_dist.models.weights import Column
from psa_dist.series.lattice.base import Lengths

LARGEST = 1e150


class RateTable(NamedTuple):
    """A row for each state. The names are those of the model's fields."""

    arrival_rate: Column
    departure_rate: Column
    phase_rate: Column
    phase_after_arrival: Column
    phase_after_departure: Column
    own_measures: Column
    transfer_rate: Column  # from queue i to j in column j * queues + i; no columns if not given

    def transfers(self) -> Column:
        """[row, to, from]"""
        rows, queues = self.arrival_rate.shape
        if not self.transfer_rate.shape[1]:
            return np.broadcast_to(0.0, (rows, queues, queues))
        return self.transfer_rate.reshape(rows, queues, queues)

    def is_left(self) -> Column:
        """Whether anything but an arrival ends each state."""
        rates = np.hstack([self.departure_rate, self.phase_rate, self.transfer_rate])
        return np.asarray(rates.any(axis=1))

    def wrong(self) -> "RateTable":
        """Which entries no state that can occur may have."""
        phases = np.arange(self.phase_rate.shape[1])
        *rates, moving = (~((r >= 0) & (r < LARGEST)) for r in (*self[:3], self.transfer_rate))
        after = (~np.isin(phase, phases) for phase in self[3:5])
        return RateTable(*rates, *after, ~(np.abs(self.own_measures) < LARGEST), moving)  # type: ignore[call-arg]

    def faulty(self) -> Column:
        return np.asarray(np.hstack(self.wrong()).any(axis=1))


@dataclass(frozen=True)
class Rules:
    queues: int
    phases: int
    functions: Mapping[str, UserFunction]  # by field; those that were not given are absent
    own_measures: Mapping[str, UserFunction]

    def _phase(self, phase: int) -> tuple[int, ...]:
        return (phase,) if self.phases > 1 else ()

    def table(self, lengths: Lengths, phase: int) -> RateTable:
        """The block's size decides on numba, so that every process gets the same bits."""
        last, compiled = self._phase(phase), len(lengths) * self.phases >= LEAST_COMPILED

        def ask(field: str, asked: Column, otherwise: int = 0) -> Column:
            if field not in self.functions:
                return np.full(asked.shape, float(otherwise))
            return self.functions[field].values(lengths, asked, last, compiled)

        arrivals = ask("arrival_rate", np.ones(lengths.shape, np.bool_))
        departures = ask("departure_rate", lengths > 0)
        others = np.tile(np.arange(self.phases) != phase, (len(lengths), 1))
        own = [f.values(lengths, None, last, compiled) for f in self.own_measures.values()]
        # The function's second queue goes in as one more fixed argument.
        transfers = [
            f.values(lengths, (lengths > 0) & (np.arange(self.queues) != j), (j, *last), compiled)
            for f in filter(None, [self.functions.get("transfer_rate")])
            for j in range(self.queues)
        ]
        return RateTable(
            arrivals,
            departures,
            ask("phase_rate", others),
            ask("phase_after_arrival", arrivals > 0, phase),
            ask("phase_after_departure", departures > 0, phase),
            np.hstack([np.zeros((len(lengths), 0)), *own]),
            np.hstack([np.zeros((len(lengths), 0)), *transfers]),
        )

    def describe(self, lengths: tuple[int, ...], phase: int) -> str:
        return f"state {lengths}" + f" in phase {phase}" * (self.phases > 1)

    def fault(self, lengths: tuple[int, ...], phase: int) -> str | None:
        """What is wrong with a state that can occur, if anything."""
        table, state = (
            self.table(np.array([lengths], np.int32), phase),
            self.describe(lengths, phase),
        )
        for field, wrong in table.wrong()._asdict().items():
            if wrong.any():
                return self._complaint(field, lengths, int(wrong[0].argmax()), phase)
        if any(lengths) and not table.is_left()[0]:
            return (
                f"{state} can be reached, but only an arrival can end it: give it a departure_rate "
                "or a phase_rate above 0"
            )
        return None

    def _complaint(self, field: str, lengths: tuple[int, ...], column: int, phase: int) -> str:
        arguments: tuple[object, ...] = (lengths, column, *self._phase(phase))
        if field == "transfer_rate":
            arguments = (lengths, column % self.queues, column // self.queues, *self._phase(phase))
        if field == "own_measures":
            name, function = list(self.own_measures.items())[column]
            field, wanted = f"own_measures[{name!r}]", "a finite number"
            arguments = (lengths, *self._phase(phase))
        else:
            function, is_rate = self.functions[field], field.endswith("rate")
            wanted = "a finite rate of 0 or more" if is_rate else f"a phase below {self.phases}"
        try:
            outcome = f"returns {function(*arguments)!r:.40}"
        except Exception as problem:
            outcome = " ".join(f"raises {type(problem).__name__} ({problem})".split())
        return (
            f"{field}({', '.join(map(str, arguments))}) {outcome}, and "
            f"{self.describe(lengths, phase)} can be reached: make it return {wanted}"
        )
