"""The loop of polling systems, which have too many states for a table."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from math import inf
from typing import Any

import numpy as np

from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import MARKS, MOST_CUSTOMERS, LoopSurvey, Segment, Statistic, Tally
from psa_dist.simulation.loops.lengths import SampledStates, widening_strata
from psa_dist.simulation.loops.polling_measures import PollingEstimators
from psa_dist.systems.disciplines import Discipline
from psa_dist.systems.phase_type import Constant, PhaseType
from psa_dist.systems.polling import PollingSystem

_ROUTINGS = ("cyclic", "random", "longest")


class PollingLoop:
    def __init__(self, system: PollingSystem, load: float, names: Sequence[str]) -> None:
        stations, routing = system.stations, system.routing
        self._laws = [each.service for each in stations] + [each.switchover for each in stations]
        self._means = np.array([law.mean for law in self._laws])
        self._queues = queues = len(stations)
        self._arriving = load * np.array([each.arrival_rate for each in stations])
        buffers = np.array([each.buffer or inf for each in stations], float)
        limits, staying = np.array([_visit(each.discipline) for each in stations]).T.copy()
        rules = buffers, limits, staying, _ROUTINGS.index(routing)
        self._arrays = self._arriving, *rules, *_law_tables(self._laws)
        squares = np.array([each.service.square for each in stations])
        self._measures = PollingEstimators(self._arriving, squares, buffers, routing, names)
        self.names, self._edges = self._measures.names, widening_strata(self._measures.most_strata)
        self._every = min(2 ** (2 * queues).bit_length() * 2, 32)

    def survey(self, random: np.random.Generator) -> LoopSurvey:
        """The memory is the time between the rarest of the long stages, or between arrivals."""
        tally = self.advance(None, events := 2**14, random).tally
        assert tally is not None
        queues, rate = self._queues, self._arriving.sum()
        cycle, usual = self._means[queues:].sum(), self._arriving @ self._means[:queues] / rate
        gaps = [*(1 / np.maximum(self._arriving, 1e-300)), *[cycle] * queues]
        time, stages = max(1 / rate, cycle), 1.0
        for law, gap in zip(self._laws, gaps, strict=True):
            for mean, visits in _stages(law) if gap < 1e299 else ():
                time = max(time, mean, gap / visits if mean > 2 * usual else 0.0)
            stages = max(stages, sum(visits for _, visits in _stages(law)))
        snapshot = 6e-9 * (self._measures.columns + 10 * queues) / self._every
        return LoopSurvey(time * events / tally["time"].sum(), 7e-8 + 1e-8 * stages + snapshot)

    def advance(self, state: Any, events: int, random: np.random.Generator) -> Segment:
        from psa_dist.simulation.loops.polling_kernel import IDLE, run_polling

        queues = self._queues
        if state is None:
            moving = np.flatnonzero(self._means[queues:])
            server = (int(moving[0]), 0.0, 0.0) if len(moving) else (IDLE, 0.0, inf)
            state = np.zeros(queues, np.int64), server
        lengths, sums = state[0].copy(), np.zeros((MOST_CUSTOMERS + 1, 3))
        seen = np.zeros((events // self._every, queues + 1), np.int32)
        times = np.zeros(len(seen))
        server = run_polling(random, events, *self._arrays, lengths, state[1], sums, seen, times)
        if lengths.sum() > MOST_CUSTOMERS:
            return Segment(None, None, np.zeros(0))
        top = np.flatnonzero(sums[: state[0].sum() + events, 0])[-1]
        tally = dict(zip(("time", "up", "down"), sums[: top + 1].T.copy(), strict=True))
        serving = seen[:, -1:] == np.arange(queues)
        leaving = serving / self._means[:queues]
        described = np.hstack([serving, leaving, leaving.sum(axis=1, keepdims=True)])
        tally |= self._measures.tally(
            SampledStates(seen[:, :-1], self._edges, random, times, described)
        )
        marks = seen[:: len(seen) // MARKS, :-1]
        return Segment((lengths, server), tally, np.column_stack([marks.sum(axis=1), marks]))

    def figures(self, samples: Tally) -> Mapping[str, Statistic]:
        return self._measures.figures(Balance(samples, self._edges))


def _visit(discipline: Discipline) -> tuple[float, float]:
    """The most services in a visit, or -1 for a gate, and the chance of going on after one."""
    if not discipline.bernoulli:
        return 1.0, 1.0
    return -1.0 if discipline.has_gate else discipline.limit or inf, discipline.bernoulli


def _is_fixed(law: PhaseType) -> bool:
    return isinstance(law, Constant) or not law


def _stages(law: PhaseType) -> list[tuple[float, float]]:
    """The mean time of a visit to each stage that can be reached, and its mean number of visits."""
    if _is_fixed(law):
        return [(law.mean, 1.0)]
    pairs = zip(law.stage_times, -np.diag(law.generator()), strict=True)
    return [(1 / rate, time * rate) for time, rate in pairs if time > 0]


def _law_tables(laws: list[PhaseType]) -> tuple[np.ndarray, ...]:
    """Each law's constant or -1, cumulative chances of starting in each stage, and stages' rates.

    Last come each stage's steps, as a cumulative chance and the next stage, or -1 for the end.
    """
    varied = {index: law for index, law in enumerate(laws) if not _is_fixed(law)}
    stages = max((len(law) for law in varied.values()), default=1)
    most = max((len(steps) for law in varied.values() for steps in law.steps), default=0) + 1
    starts, rates = np.zeros((2, len(laws), stages))
    table = np.ones((len(laws), stages, most, 2))
    for index, law in varied.items():
        for stage, chance in law.starts:
            starts[index, stage:] += chance
        starts[index] /= starts[index, -1]
        for stage, (steps, end) in enumerate(zip(law.steps, law.exits, strict=True)):
            targets, speeds = zip(*steps, (-1, end), strict=True)
            sums = np.array(list(accumulate(speeds)))
            rates[index, stage] = sums[-1]
            table[index, stage, : len(sums)] = np.column_stack([sums / sums[-1], targets])
    return np.array([law.mean if _is_fixed(law) else -1.0 for law in laws]), starts, rates, table
