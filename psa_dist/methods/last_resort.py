"""When `auto` simulates without expecting to meet the tolerance: a few digits beat none."""

import time
from collections.abc import Sequence
from math import inf

from psa_dist.methods.answers import Answers
from psa_dist.methods.base import NOTHING
from psa_dist.methods.question import Question
from psa_dist.methods.series import Series
from psa_dist.methods.simulation import Simulation
from psa_dist.series.engine.engine import Engine

_ROUGH = 0.03  # a relative error that a brief simulation is likely to beat
_MOST_LOADS = 32
_SHARE, _MOST_TIME = 0.25, 30.0  # of a time limit
_LEAST_TIME = 10.0  # a shorter limit is not shared
_TOO_DEAR = "the series would take minutes or more: give method 'series' to go on, after a plan"


def blank_loads(answers: Answers, loads: Sequence[float]) -> list[float]:
    """Those at which most results have under two digits."""

    def is_rough(load: float, name: str) -> bool:
        value, error = answers.get(load, name) or NOTHING
        return not (answers.is_converged(load, name) or error <= _ROUGH * abs(value))

    names = answers.question.measures
    return [x for x in loads if 2 * sum(is_rough(x, name) for name in names) > len(names)]


def may_replace(question: Question) -> bool:
    """Whether to simulate a model that the series refuses. A limit on memory is easily raised."""
    return question.max_memory is None


def time_share(question: Question) -> float:
    """The seconds of a time limit that it may take from a series which needs more than that."""
    max_time = question.max_time or 0.0
    if max_time < _LEAST_TIME or len(question.loads) > _MOST_LOADS:
        return 0.0
    return min(_SHARE * max_time, _MOST_TIME)


def meanwhile(series: Series, simulation: Simulation, engine: Engine, end: float) -> None:
    """A series that has no digits yet may take all the time that is left, and still have none."""
    question = series.question
    series.estimate(question.loads, question.measures, None, end)
    loads = [x for x in blank_loads(Answers(question, [series]), question.loads) if x]
    engine.watcher.working(simulation.title, lambda: end - time.monotonic())
    simulation.estimate(loads, question.measures, engine, end)


def instead(series: Series, simulation: Simulation, engine: Engine) -> Answers:
    """A series that would take too long keeps the loads that it has settled by now."""
    question = series.question
    series.sweep(engine, time.monotonic())
    series.estimate(question.loads, question.measures, None, inf)
    series.obstacles = [_TOO_DEAR]
    simulation.estimate(series.missed(question.loads), question.measures, engine, inf)
    return Answers(question, [series, simulation])


def rescue(answers: Answers, simulation: Simulation, engine: Engine, deadline: float) -> None:
    """The simulation leads if it gives most of the results."""
    question = answers.question
    loads = [x for x in blank_loads(answers, question.loads) if x and x not in simulation.found]
    if 0 < len(loads) <= _MOST_LOADS and time.monotonic() < deadline:
        engine.watcher.working(simulation.title, None)
        simulation.estimate(loads, question.measures, engine, deadline)
    if not simulation.found:
        return
    if simulation not in answers.methods:
        answers.methods.append(simulation)
    givers = [answers.settled(x, name)[0] for x in question.loads for name in question.measures]
    if 2 * givers.count(simulation) > len(givers):
        answers.methods.sort(key=lambda method: method is not simulation)
