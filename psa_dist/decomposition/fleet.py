"""The fleet to be solved, and which models and measures the decomposition takes."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psa_dist.decomposition.design import design, is_small
from psa_dist.decomposition.moments import Classes
from psa_dist.decomposition.small import FEW_SHAPES
from psa_dist.decomposition.weights import Weights
from psa_dist.direct.shortest.boundary_flux import error_per_flux
from psa_dist.direct.shortest.shape_counts import shapes_within
from psa_dist.measures.family import Family
from psa_dist.measures.names import parse
from psa_dist.systems.pool import Pool

_WITHOUT = ("p_state", "p_work_above", "work_quantile")
_MOST_POWER, _ROUNDING = 2.0, 1e-12
_MOST_ROOM = 100  # For each queue.


class Parsed(NamedTuple):
    family: Family
    argument: float | None
    tag: tuple[int, ...]  # The classes of the servers that it is about.


class UnequalFleet:
    """From a pool of shortest queues."""

    def __init__(self, pool: Pool) -> None:
        self._rates, self._ties = pool.each("rate"), pool.each("weight")
        # Rates that differ by their rounding alone are one class.
        rates = np.unique(self._rates)
        rates = rates[np.diff(rates, prepend=0.0) > 1e-14 * rates]
        self._class_of = np.searchsorted(rates, self._rates, "right") - 1
        sizes = np.bincount(self._class_of)
        self.classes, self.capacity = Classes.of(rates.tolist(), sizes.tolist()), pool.capacity
        self.total_rate = float(rates @ sizes)
        self.most_shapes = shapes_within(self.classes.sizes, self.capacity)
        # With few servers and little room, the later terms of a correlation can outweigh all that
        # the first fleets show. Such a fleet has few shapes, so it is solved as it is.
        self.is_small = is_small(self.classes) or self.most_shapes <= FEW_SHAPES
        self.error_per_flux = error_per_flux(self._rates)
        ends = [self._rates.argmin(), self._rates.argmax()]
        rise, run = (np.diff(np.log(each[ends]))[0] for each in (self._ties, self._rates))
        self.power = float(rise / run) if run else 0.0
        self._weights: dict[int, Weights] = {}

    def objection(self, names: Iterable[str]) -> str | None:
        for name in (name for name in names if parse(name).family.name in _WITHOUT):
            return f"the decomposition does not give {name}: leave out that measure or method"
        if self.classes.queues < 2:
            return "the decomposition needs two queues or more: leave out method"
        if (self.capacity or 0) > _MOST_ROOM * self.classes.queues:
            return (
                f"the decomposition takes a capacity of up to {_MOST_ROOM} for each queue: "
                "leave out capacity or method"
            )
        power = min(max(self.power, -_MOST_POWER), _MOST_POWER)
        if np.ptp(np.log(self._ties) - power * np.log(self._rates)) > _ROUNDING:
            return (
                "the decomposition takes weights only in proportion to a power of the rates, from "
                f"-{_MOST_POWER:g} to {_MOST_POWER:g}: leave out weights or method"
            )
        return None

    @cached_property
    def small(self) -> list[Classes]:
        return [self.classes] if self.is_small else design(self.classes).fleets

    def weights(self, count: int) -> Weights:
        if count not in self._weights:
            self._weights[count] = Weights(self.classes, self.small, count)
        return self._weights[count]

    def parsed(self, name: str) -> Parsed:
        family, queues, numbers = parse(name)
        queues = queues if len(set(queues)) == len(queues) else ()  # a queue against itself
        tag = tuple(sorted(self._class_of[list(queues)].tolist()))
        return Parsed(family, numbers[0] if numbers else None, tag)
