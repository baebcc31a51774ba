"""A user's model, from plain functions. Each queue is taken to have one server."""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np

from psa_dist.direct.explore import Chain, Lengths, Moves, Solved, changed
from psa_dist.direct.fields import Spec
from psa_dist.direct.measures import Measures, little_measures
from psa_dist.errors import InputError


class _Custom:
    def __init__(self, spec: Spec, load: float) -> None:
        self.spec, self.load, self.phases = spec, load, spec.get("phases") or 1

    def call(self, function: Callable[..., float], phase: int, *arguments: object) -> float:
        return function(*arguments, phase) if self.phases > 1 else function(*arguments)

    def rate(self, field: str, lengths: Lengths, index: int, phase: int) -> float:
        rate = float(self.call(self.spec[field], phase, lengths, index))
        if not 0 <= rate < inf:
            raise InputError(f"{field} is {rate} in the state {lengths}; make it finite, 0 or more")
        return rate

    def departure(self, lengths: Lengths, queue: int, phase: int) -> float:
        return self.rate("departure_rate", lengths, queue, phase) if lengths[queue] else 0.0

    def after(self, field: str, lengths: Lengths, queue: int, phase: int) -> int:
        if self.phases == 1 or self.spec.get(field) is None:
            return phase
        new = self.spec[field](lengths, queue, phase)
        if new not in range(self.phases):
            raise InputError(f"{field} is {new} in the state {lengths}; use 0 to {self.phases - 1}")
        return int(new)

    def moves(self, lengths: Lengths, phase: int) -> Moves:
        for queue in range(len(lengths)):
            if rate := self.load * self.rate("arrival_rate", lengths, queue, phase):
                new = self.after("phase_after_arrival", lengths, queue, phase)
                yield (changed(lengths, queue, 1), new), rate
            if rate := self.departure(lengths, queue, phase):
                new = self.after("phase_after_departure", lengths, queue, phase)
                yield (changed(lengths, queue, -1), new), rate
        if self.spec.get("phase_rate") is not None:
            for new in range(self.phases):
                if new != phase:
                    yield (lengths, new), self.rate("phase_rate", lengths, new, phase)

    def own(self, solved: Solved, weight: Callable[..., float]) -> float:
        values = [self.call(weight, phase, lengths) for lengths, phase in solved.states]
        return float(solved.mean(np.array(values, dtype=float)))

    def measures(self, solved: Solved) -> Measures:
        queues = range(solved.lengths.shape[1])
        leaving = [[self.departure(n, j, phase) for j in queues] for n, phase in solved.states]
        waiting, busy = np.maximum(solved.lengths - 1, 0), solved.lengths > 0
        table = little_measures(solved.joint, *map(solved.mean, (np.array(leaving), waiting, busy)))
        for name, weight in (self.spec.get("own_measures") or {}).items():
            table[name] = partial(self.own, solved, weight)
        return Measures(solved.joint.classes, table)


def chain(spec: Spec, load: float) -> Chain:
    model = _Custom(spec, load)
    return Chain(((0,) * spec["queues"], 0), model.moves, model.measures)
