"""How far one solve has come: who has tried what, and which results are still open."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import cast

from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Json, Method
from psa_dist.methods.budget import Failure
from psa_dist.methods.names import AUTO, SERIES
from psa_dist.methods.question import Question
from psa_dist.methods.registry import METHODS
from psa_dist.methods.series import Series
from psa_dist.methods.simulation import Simulation
from psa_dist.series.engine.engine import Engine

_TWO_DIGITS = 0.03  # as a relative error
_LOOSE_RTOL = 0.01  # such a tolerance costs little more than two digits do


class SolveState:
    """Raises InputError if no method takes the question.

    `methods` may answer, and `checkers` may check the series. Both are in the registry's order.
    """

    def __init__(self, question: Question, engine: Engine) -> None:
        self.question, self.engine = question, engine
        first, *self.checkers = _able_methods(question)
        self.methods = [first, *self.checkers] if question.may_switch else [first]
        by_key = {method.key: method for method in self.methods}
        self.series = cast(Series | None, by_key.get(Series.key))
        self.simulation = cast(Simulation | None, by_key.get(Simulation.key))
        self.rivals = [method for method in self.methods if method is not self.series]
        self.open: Sequence[float] = question.loads  # where some result misses the tolerance
        self.failures: dict[Method, Failure | None] = {}  # of each method's latest attempt
        self.has_begun, self.deadline = False, inf
        self.stored_record: Callable[[], Json] = dict
        self._tried: dict[Method, set[float]] = {}
        self._recalled: set[Method] = set()
        self._rough: dict[Method, Method] = {}

    def note(self, method: Method, loads: Sequence[float], failure: Failure | None) -> None:
        """An attempt that had all the time it wanted is not made again at these loads."""
        self.failures[method] = failure
        if failure in (None, Failure.TOO_ROUGH, Failure.OUT_OF_TIME):
            self._tried.setdefault(method, set()).update(loads)
        self._update_open()

    def _update_open(self) -> None:
        self.open = [x for x in self.question.loads if self.open_measures([x])]

    def open_measures(self, loads: Sequence[float]) -> list[str]:
        """Those that no method has settled at one of these loads."""
        return [
            name
            for name in self.question.measures
            if not all(any(m.is_converged(x, name) for m in self.methods) for x in loads)
        ]

    def has_tried(self, method: Method, load: float) -> bool:
        return load in self._tried.get(method, ())

    @property
    def has_rival_tried(self) -> bool:
        return any(method in self._tried for method in self.rivals)

    @property
    def waiting_series(self) -> Series | None:
        """The series, if it has yet to begin or can go on."""
        if self.series is None:
            return None
        is_waiting = self.failures.get(self.series, Failure.POSTPONED) is Failure.POSTPONED
        return self.series if is_waiting else None

    def cheapest(self, loads: Sequence[float]) -> Method | None:
        """The rival with the best forecast for all these loads, of those that have tried none."""
        fresh = [m for m in self.rivals if self._tried.get(m, set()).isdisjoint(loads)]
        best = min(fresh, key=lambda each: each.handicap * each.seconds(loads), default=None)
        return best if best is not None and best.seconds(loads) < inf else None

    def without_digits(self, methods: Sequence[Method]) -> list[float]:
        """The open loads at which most results of these methods have under two digits."""

        def has_digits(method: Method, load: float, name: str) -> bool:
            value, error = method.found.get(load, {}).get(name, NOTHING)
            return method.is_converged(load, name) or error <= _TWO_DIGITS * abs(value)

        def is_blank(load: float) -> bool:
            known = sum(any(has_digits(m, load, name) for m in methods) for name in names)
            return 2 * known < len(names)

        names = self.question.measures
        return [load for load in self.open if is_blank(load)]

    def gather(self) -> None:
        """Takes in the results that need no new work: a paused series', and the store's."""
        for method in self.methods:
            self.recall(method)
        if self.series is not None:
            self.series.show_so_far(self.deadline)
        self._update_open()

    def recall(self, method: Method) -> None:
        """Gives a method the converged results of the store's record. The series has its runs."""
        if method not in self._recalled and method.key in (record := self.stored_record()):
            method.restore(record, {})
            for load, row in method.found.items():
                method.found[load] = {k: row[k] for k in row if method.is_converged(load, k)}
        self._recalled.add(method)

    def rough(self, method: Method) -> Method:
        """The same method, asked for about two digits."""
        if method not in self._rough:
            self._rough[method] = type(method)(self._rough_question)
        return self._rough[method]

    @cached_property
    def _rough_question(self) -> Question:
        tolerance = self.question.tolerance
        rtol = tolerance.rtol if tolerance.rtol >= _LOOSE_RTOL else _TWO_DIGITS
        return replace(self.question, tolerance=replace(tolerance, rtol=rtol))


def _able_methods(question: Question) -> list[Method]:
    """The first that takes the question under the given name, and under `auto` the others too."""
    name = SERIES if question.choices.given else question.method
    objection = None
    for kind in (kind for kind in METHODS if name in (AUTO, kind.name)):
        first = kind(question)
        if (objection := first.objection()) is None:
            if question.method != AUTO or first.is_exact:
                return [first]
            others = (other(question) for other in METHODS if other is not kind)
            return [first, *(each for each in others if each.objection() is None)]
    raise InputError(objection)
