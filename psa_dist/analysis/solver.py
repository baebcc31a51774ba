"""Several solves with one set of options."""

import inspect
import time
import warnings
from collections.abc import Container, Mapping, Sequence
from copy import copy
from math import inf
from typing import Any, Self

from psa_dist.api import solve
from psa_dist.errors import ConvergenceWarning, InputError, suggest
from psa_dist.methods import report
from psa_dist.methods.answers import Answers
from psa_dist.methods.closed_form import evaluated
from psa_dist.methods.names import AUTO
from psa_dist.methods.question import Question, checked_loads, checked_measures, checked_method
from psa_dist.methods.registry import METHODS
from psa_dist.models.base import Model
from psa_dist.models.parts import Catalogue
from psa_dist.results.solution import Solution
from psa_dist.results.values import Estimate, RunInfo
from psa_dist.runtime.clusters.base import GRACE_SECONDS
from psa_dist.series.driver.request import Choices, Tolerance
from psa_dist.series.measure import ONLY_DIRECT
from psa_dist.text.checks import duration

_PARAMETERS = inspect.signature(solve).parameters
_OPTIONS = [name for name in _PARAMETERS if name not in ("model", "loads", "arrival_rates")]


class Solver:
    """The solves share `max_time`. They do not warn, since the caller judges their results."""

    def __init__(self, caller: str, options: Mapping[str, Any], without: Container[str] = ()):
        known = [name for name in _OPTIONS if name not in without]
        for name in options:
            if name in without:
                raise InputError(f"{caller} takes no {name}: leave it out")
            if name not in known:
                raise InputError(f"{caller} has no option {name!r}: {suggest(name, known)}")
        self.options = dict(options)
        self.bounds_later_solves = True  # those that a solution makes for further loads
        self.tolerance = Tolerance.checked(
            *(options.get(name, _PARAMETERS[name].default) for name in ("rtol", "atol"))
        )
        seconds = duration("max_time", self.options.pop("max_time", None))
        self._deadline = inf if seconds is None else time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def is_late(self) -> bool:
        return self.seconds_left == 0

    def within(self, seconds: float) -> Self:
        """The same options, for solves that must end sooner."""
        other = copy(self)
        other._deadline = min(self._deadline, time.monotonic() + seconds)
        return other

    def keywords(self) -> dict[str, Any]:
        """For a solve that starts now."""
        return self.options | {"max_time": self.seconds_left if self._deadline < inf else None}

    def __call__(self, model: Model, loads: Any, measures: Any, **changes: Any) -> Solution:
        keywords = self.keywords() | changes
        is_over = time.monotonic() > self._deadline + GRACE_SECONDS
        if is_over and not model._parts().measures.is_closed:
            return self.bounded(self._unanswered(model, loads, measures, keywords))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return self.bounded(solve(model, loads, measures=measures, **keywords))

    @property
    def takes_formulas(self) -> bool:
        """Other options must pass through a solve, which checks them and may obey them."""
        return self.options.keys() <= {"rtol", "atol"}

    def by_formulas(
        self, catalogue: Catalogue, names: Sequence[str], load: float
    ) -> list[Estimate] | None:
        """What a solve would give for each measure, or None unless all have formulas.

        It spares the overhead of a solve, which a study would pay thousands of times.
        """
        if not catalogue.is_closed or ONLY_DIRECT in (measures := [catalogue[k] for k in names]):
            return None
        found = (evaluated(each, load, is_closed=True) for each in measures)
        return [Estimate(x, error, error <= self.tolerance.allowed(x)) for x, error in found]

    def bounded(self, solution: Solution) -> Solution:
        if self.bounds_later_solves:
            solution._answers.deadline = self._deadline
        return solution

    def _unanswered(
        self, model: Model, loads: Any, measures: Any, keywords: Mapping[str, Any]
    ) -> Solution:
        """Even with no time, a solve would choose its method and look for workers."""
        parts = model._parts()
        choices = Choices.unset(parts.series)
        name = checked_method(keywords.get("method", AUTO), choices)
        asked = checked_loads(parts, loads), checked_measures(parts.measures, measures)
        question = Question(parts, *asked, self.tolerance, name, choices, max_time=0.0)
        methods = [kind(question) for kind in METHODS if name in (AUTO, kind.name)]
        first = next((each for each in methods if each.objection() is None), methods[-1])
        answers = Answers(question, [first])
        return Solution(model, answers, RunInfo(method=first.name), report.reason(answers, None))
