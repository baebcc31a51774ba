"""What the methods of one solve found, set against each other."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import cast

from psa_dist.errors import InputError
from psa_dist.methods.base import NOTHING, Found, Measures, Method
from psa_dist.methods.question import Question
from psa_dist.methods.series import Series
from psa_dist.runtime.clusters.base import GRACE_SECONDS
from psa_dist.series.engine.engine import Engine

LEEWAY = 3.0  # on a second opinion's error, which has been 2.2 times too small
_CHECK_SECONDS, _CHECK_SHARE = 0.15, 0.125  # a check may take this long, or so much of the series
_MOST_CHECKS = 4
_OVERRUN = 5.0  # times its budget, after which a check is dropped


@dataclass(frozen=True)
class CrossCheck:
    """Where a second method met the tolerance too, or contradicted the first."""

    method: str
    loads: tuple[float, ...]
    measures: tuple[str, ...]
    agrees: bool


class Answers:
    """The first of `methods` answers. The others check it, and may stand in where it misses."""

    def __init__(self, question: Question, methods: Sequence[Method]) -> None:
        self.question, self.methods = question, list(methods)
        self.series = cast(Series | None, {each.key: each for each in methods}.get(Series.key))
        self.is_refuted = False  # another method contradicts the series, so it never stands alone
        self.deadline = inf  # for solves at further loads

    def get(self, load: float, name: str) -> Found | None:
        """None if no method has come to it."""
        return self.settled(load, name)[1]

    def choose_leader(self) -> None:
        """Puts first the method that misses the fewest loads, or one that gives most results."""
        loads, names = self.question.loads, self.question.measures
        if not self.question.may_switch or not any(each.found for each in self.methods[1:]):
            return
        if not self.is_refuted:
            self.methods.sort(key=lambda method: len(method.missed(loads)))
        shared = [x for x in loads if any(x in other.found for other in self.methods[1:])]
        givers = Counter(self.settled(load, name)[0] for load in shared for name in names)
        self.methods.sort(key=lambda method: 2 * givers[method] <= len(loads) * len(names))

    def is_simulated(self, load: float, name: str) -> bool:
        if self.seed is None:
            return False
        giver = self.settled(load, name)[0]
        return giver is not None and giver.is_simulated(name)

    @property
    def seed(self) -> int | None:
        """None unless something has been simulated."""
        has_run = any(method.is_random and method.found for method in self.methods)
        return self.question.seed if has_run else None

    def lacks(self, load: float, name: str) -> bool:
        series = self.series
        if series and series.evidence and name not in series.found.get(load, ()):
            return True
        return self.get(load, name) is None

    def settled(self, load: float, name: str) -> tuple[Method | None, Found | None]:
        """Who answers, and its estimate, with an error that covers any contradiction."""
        opinions = {m: m.found[load][name] for m in self.methods if name in m.found.get(load, ())}
        givers = [m for m in opinions if self.question.may_switch or m is self.methods[0]]
        if not givers:
            return None, None
        giver = min(givers, key=lambda m: 0.0 if m.is_converged(load, name) else opinions[m].error)
        value, error = best = opinions.pop(giver)
        needs_support = self.is_refuted and giver is self.series
        for other, found in opinions.items():
            # The error of a series that misses the tolerance is too unsure to refute anything.
            counts = other is not self.series or other.is_converged(load, name)
            gap, slack = (
                abs(found.value - value),
                self._slack(giver, best) + self._slack(other, found),
            )
            if counts and (gap > slack or (needs_support and gap <= slack)):
                error, needs_support = max(error, gap + found.error), False
        return giver, Found(value, inf if needs_support else error)

    def _slack(self, method: Method, found: Found) -> float:
        return found.error * (1 if method is self.series else LEEWAY)

    def is_converged(self, load: float, name: str) -> bool:
        value, error = self.get(load, name) or NOTHING
        return error <= self.question.tolerance.allowed(value)

    def check(self) -> CrossCheck | None:
        """Of the results that were asked for."""
        first, *others = self.methods
        for other in others:
            agreed, disputed = self._compared(first, other, self.question.loads)
            if pairs := agreed + disputed:
                loads, names = (tuple(dict.fromkeys(each)) for each in zip(*pairs, strict=True))
                return CrossCheck(other.name, loads, names, not disputed)
        return None

    def _compared(
        self, first: Method, other: Method, loads: Sequence[float]
    ) -> tuple[list[tuple[float, str]], list[tuple[float, str]]]:
        """The results on which both converged and agree, and those that a contradiction spoils."""
        agreed, disputed = [], []
        for load in (x for x in loads if x in first.found and x in other.found):
            for name in self.question.measures:
                votes = first.is_converged(load, name), other.is_converged(load, name)
                giver, found = self.settled(load, name)
                if self.is_converged(load, name):
                    agreed += [(load, name)] * all(votes)
                elif giver and found and found.error < inf and giver.is_converged(load, name):
                    disputed.append((load, name))
        return agreed, disputed

    def cross_check(self, loads: Sequence[float], engine: Engine | None, deadline: float) -> None:
        """Solves the highest of these loads again if that is cheap, and a few of the others."""
        first, *others = self.methods
        if first is not self.series or not others:
            return
        measures = self.question.measures
        loads = sorted((x for x in loads if x in first.found), reverse=True)
        if not (loads := [x for x in loads if any(first.is_converged(x, k) for k in measures)]):
            return
        budget = max(_CHECK_SECONDS, _CHECK_SHARE * first.seconds(loads) * (engine is not None))
        checker = min(others, key=lambda method: method.seconds(loads[:1]))
        if loads[0] not in checker.found and (seconds := checker.seconds(loads[:1])) <= budget:
            count = int(min(max(budget / max(3 * seconds, 1e-9), 1), _MOST_CHECKS, len(loads)))
            chosen = [loads[k * len(loads) // count] for k in range(count)]
            end = min(deadline, time.monotonic() + _OVERRUN * budget)
            if engine is not None:
                engine.watcher.working(f"checking by {checker.title}", lambda: seconds * count)
            try:
                checker.estimate(chosen, measures, engine if budget > _CHECK_SECONDS else None, end)
            except InputError as error:
                from psa_dist.direct import Unstable

                # A user's function may fail in states so far out that the series needs none.
                if isinstance(error, Unstable):
                    raise
            checker.obstacles = []
        if self._compared(first, checker, loads)[1]:
            self.is_refuted = True
            checker.estimate(
                [x for x in loads if x not in checker.found], measures, engine, deadline
            )
            if self.question.may_switch:
                self.methods = [checker, *(each for each in self.methods if each is not checker)]

    def fetch(self, loads: Sequence[float], names: Sequence[str]) -> None:
        """Further loads and measures. A method without a curve solves again."""
        first, *others = self.methods
        catalogue, asked = self.question.parts.measures, self.question.measures
        measures = {name: asked.get(name) or catalogue[name] for name in names}
        loads = [x for x in loads if any(self.lacks(x, name) for name in names)]
        if self.series is not None:
            if first is self.series and self.series.evidence:
                for name in (k for k in measures if k not in asked and not self.series.has(k)):
                    raise InputError(
                        f"measure {name!r} was not computed: solve again and request it"
                    )
            self.series.estimate(loads, measures, None, inf)
        if first is self.series and self.series is not None:
            loads = self._left_by_series(self.series, loads, measures)
            if not loads or not others:
                return
            first = min(others, key=lambda method: method.handicap * method.seconds(loads))
            loads = [x for x in loads if self.is_refuted or first.seconds([x]) < inf]
        for load in loads:
            row = first.found.get(load, {})
            if first.is_exact:
                first.estimate([load], measures, None, inf)
            elif not row.keys() >= measures.keys():  # one solve gives every measure
                wanted = {k: each for k, each in (asked | measures).items() if k not in row}
                self._solve_later(first, load, wanted)

    def _solve_later(self, method: Method, load: float, measures: Measures) -> None:
        """It has `max_time` anew, and only once."""
        limit = self.question.max_time
        end = inf if limit is None else time.monotonic() + limit + GRACE_SECONDS
        method.estimate([load], measures, None, min(end, self.deadline))
        if time.monotonic() >= end:
            method.found[load] = dict.fromkeys(measures, NOTHING) | method.found.get(load, {})

    def _left_by_series(
        self, series: Series, loads: list[float], measures: Measures
    ) -> list[float]:
        """The loads for another method. Those above all that were checked are checked now."""
        has_help = self.question.may_switch and len(self.methods) > 1
        unswept = [name for name in measures if not series.has(name)]
        highest = max([*self.question.loads, *(x for m in self.methods[1:] for x in m.found)])
        trusted = [x for x in loads if any(series.is_converged(x, name) for name in measures)]
        if fresh := [x for x in trusted if x > highest]:
            self.cross_check([max(fresh)], None, self.deadline)
        if self.is_refuted or (unswept and has_help):
            return loads
        return series.beyond(loads) if has_help else []
