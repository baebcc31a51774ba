"""The loop of any model that can state its moves."""

import threading
import uuid
from collections.abc import Callable, Mapping

import numpy as np

from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import MARKS, LoopSurvey, Segment, Statistic, Tally
from psa_dist.simulation.loops.lengths import LengthEstimators, SampledStates, widening_strata
from psa_dist.simulation.loops.return_times import survey_chain
from psa_dist.simulation.loops.table import MoveTable, RanAway, State, TabledChain

_MOST_STATES = 300_000  # That a process keeps between jobs: about 100 MB.
_idle: list[tuple[uuid.UUID, MoveTable]] = []  # The oldest first.
_lock = threading.Lock()


class ChainLoop:
    """`system` is called where a job runs. A process keeps its tables, which only saves time."""

    def __init__(
        self, system: Callable[[], TabledChain], measures: LengthEstimators, last_rule: int = 0
    ) -> None:
        self._system, self._measures, self._last_rule = system, measures, last_rule
        self.names, self._key = measures.names, uuid.uuid4()
        self._edges = widening_strata(measures.most_strata)

    def survey(self, random: np.random.Generator) -> LoopSurvey:
        try:
            return survey_chain(MoveTable(self._system()), self._last_rule, random)
        except RanAway:
            return LoopSurvey(np.inf, 1e-5)

    def advance(self, state: State | None, events: int, random: np.random.Generator) -> Segment:
        # A walk that fails leaves its visits in the table, which is then not put back.
        table = _borrowed(self._key) or MoveTable(self._system())
        state, marks = state or table.system.start, []
        try:
            for _ in range(MARKS):
                state = table.walk(state, events // MARKS, random)
                marks.append((sum(state[0]), *state[0]))
        except RanAway:
            return Segment(None, None, np.zeros(0))
        stay = table.stay()
        _put_back(self._key, table)
        totals, rates = stay.lengths.sum(axis=1), {"time": 1.0, "up": stay.up, "down": stay.down}
        tally = {key: np.bincount(totals, stay.time * rate) for key, rate in rates.items()}
        tally["leaps"] = np.array([stay.leaps.sum()])
        rows = SampledStates(stay.lengths, self._edges, random, stay.time, stay.described)
        return Segment(state, tally | self._measures.tally(rows), np.array(marks))

    def figures(self, samples: Tally) -> Mapping[str, Statistic]:
        if samples["leaps"].any():  # Then the total is no birth-death process.
            samples = {key: sums for key, sums in samples.items() if key != "up"}
        return self._measures.figures(Balance(samples, self._edges))


def _borrowed(key: uuid.UUID) -> MoveTable | None:
    with _lock:
        places = [place for place, (owner, _) in enumerate(_idle) if owner == key]
        return _idle.pop(places[-1])[1] if places else None


def _put_back(key: uuid.UUID, table: MoveTable) -> None:
    with _lock:
        _idle.append((key, table))
        while sum(len(table.states) for _, table in _idle) > _MOST_STATES:
            del _idle[0]
