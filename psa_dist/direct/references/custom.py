"""A user's model, from plain functions.

A queue's times are those of one visit to it. The system's are those of a customer's whole stay.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import permutations
from math import inf, nan
from typing import Any

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain, changed
from psa_dist.direct.independence import are_independent
from psa_dist.direct.measures import Measures, little_measures, quotient
from psa_dist.direct.solved import StationaryLaw
from psa_dist.direct.tracing import Long
from psa_dist.errors import InputError
from psa_dist.systems.description import CustomSystem


def _checked(field: str, rate: Any, lengths: Lengths) -> float:
    number = rate if isinstance(rate, Long) else float(rate)
    if not 0 <= number < inf:  # type: ignore[operator]
        raise InputError(f"{field} is {number} in the state {lengths}; make it finite, 0 or more")
    return number  # type: ignore[return-value]


def _failure(what: str, lengths: Lengths, problem: Exception) -> InputError:
    return InputError(
        f"{what} fails in the state {lengths} with {problem!r}; make it give a number"
    )


class _Custom:
    def __init__(self, system: CustomSystem, load: float) -> None:
        self.system, self.load, self.phases = system, load, system.phases
        self.queues, self.servers = range(system.queues), system.each_servers
        self.arrival, self.departure = system.arrival_rate, system.departure_rate
        self.transfer: Any = system.transfer_rate
        self.switch: Any = system.phase_rate

    def after(self, field: str, lengths: Lengths, queue: int, phase: int) -> int:
        if self.phases == 1 or (function := getattr(self.system, field)) is None:
            return phase
        new = function(lengths, queue, phase)
        if new not in range(self.phases):
            raise InputError(f"{field} is {new} in the state {lengths}; use 0 to {self.phases - 1}")
        return int(new)

    def moves(self, lengths: Lengths, phase: int) -> Moves:
        try:
            return list(self._moves(lengths, phase))
        except InputError:
            raise
        except Exception as problem:
            raise _failure("a function of the model", lengths, problem) from problem

    def _moves(self, lengths: Lengths, phase: int) -> Moves:
        last = (phase,) if self.phases > 1 else ()
        for j in self.queues:
            if (rate := self.arrival(lengths, j, *last)) != 0:
                rate = self.load * _checked("arrival_rate", rate, lengths)
                new = self.after("phase_after_arrival", lengths, j, phase)
                yield (changed(lengths, j, 1), new), rate
            if not lengths[j]:
                continue
            fewer = changed(lengths, j, -1)
            if (rate := self.departure(lengths, j, *last)) != 0:
                rate = _checked("departure_rate", rate, lengths)
                yield (fewer, self.after("phase_after_departure", lengths, j, phase)), rate
            for to in self.queues if self.transfer else ():
                if to != j and (rate := self.transfer(lengths, j, to, *last)) != 0:
                    yield (changed(fewer, to, 1), phase), _checked("transfer_rate", rate, lengths)
        for new in range(self.phases) if self.switch else ():
            if new != phase and (rate := self.switch(lengths, new, phase)) != 0:
                yield (lengths, new), _checked("phase_rate", rate, lengths)

    def _station(self, lengths: Lengths, j: int) -> list[Any]:
        rates = [self.load * self.arrival(lengths, j)] + [0.0] * len(lengths)
        for to in self.queues if lengths[j] else ():
            if to == j:
                rates[1 + j] = self.departure(lengths, j)
            elif self.transfer:
                rates[1 + to] = self.transfer(lengths, j, to)
        return rates

    @cached_property
    def _is_product(self) -> bool:
        queues = len(self.queues)
        return self.phases == 1 < queues and are_independent(self._station, queues)

    def measures(self, solved: StationaryLaw) -> Measures:
        serving, joint = np.minimum(solved.lengths, self.servers), solved.joint
        waiting, busy = solved.mean(solved.lengths - serving), solved.mean(serving) / self.servers
        table = little_measures(joint, solved.leaving[:-1], waiting, busy) | {
            "mean_wait": lambda: quotient(waiting.sum(), solved.leaving[-1]),
            "mean_sojourn": lambda: quotient(joint.total.mean, solved.leaving[-1]),
        }
        measures = Measures(joint.classes, table)
        if self._is_product:  # No truncation would find that these are exactly 0.
            measures.zeros = {
                f"correlation:{i + 1},{j + 1}" for i, j in permutations(self.queues, 2)
            }
            # A queue without traffic keeps its NaN.
            table["correlation:i,j"] = lambda i, j: abs(joint.correlation(i, j)) * (i == j)

        def own(name: str, weight: Callable[..., float]) -> float:
            def phased(lengths: Lengths, phase: int) -> float:
                try:
                    return 0 + (weight(lengths, phase) if self.phases > 1 else weight(lengths))
                except OverflowError:
                    return nan
                except Exception as problem:
                    raise _failure(f"own_measures[{name!r}]", lengths, problem) from problem

            mean, measures.sizes[name] = solved.average(phased, self.system.probe(name))
            return mean

        for name, weight in self.system.own_measures.items():
            table[name] = partial(own, name, weight)
        return measures


def chain(system: CustomSystem, load: float) -> ReferenceChain:
    model = _Custom(system, load)
    return ReferenceChain(
        ((0,) * system.queues, 0),
        model.moves,
        model.measures,
        servers=model.servers,
        has_transfers=model.transfer is not None,
        is_arbitrary=True,
        probe=system.probe,
    )
