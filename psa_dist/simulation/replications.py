"""Runs the replications of some loops as independent jobs."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from psa_dist.simulation.bound import Simulated
from psa_dist.simulation.forecast import LOOK, PATIENCE, REPLICATIONS
from psa_dist.simulation.loop import Loop, LoopSurvey, Segment
from psa_dist.simulation.stopping import OUT_OF_TIME, SimulationOutcome, Study

# Calls a function on each job until a deadline, and gives each result with its job's index.
Map = Callable[[Callable[[Any], Any], Sequence[Any], float | None], Iterable[tuple[int, Any]]]


class ReplicationJob(NamedTuple):
    loop: Loop
    seed: int
    key: tuple[int, ...] = ()  # The replication and the round.
    state: Any = None
    events: int = 0

    def random(self) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=self.key)
        return np.random.Generator(np.random.SFC64(sequence))


def survey(job: ReplicationJob) -> LoopSurvey:
    return job.loop.survey(job.random())


def replicate(job: ReplicationJob) -> Segment:
    return job.loop.advance(job.state, job.events, job.random())


def in_turn(
    function: Callable[[Any], Any], jobs: Sequence[Any], deadline: float | None
) -> Iterator[tuple[int, Any]]:
    """A `Map` on the calling thread."""
    for index, job in enumerate(jobs):
        if deadline is not None and time.monotonic() >= deadline:
            return
        yield index, function(job)


def simulate(
    loops: Sequence[Loop],
    allowed: Callable[[float], float],
    *,
    seed: int,
    deadline: float | None = None,
    look: float = LOOK,
    patience: float = PATIENCE,
    run: Map = in_turn,
) -> list[SimulationOutcome]:
    """Go on until each error is at most `allowed(value)`, or is out of reach.

    Out of reach is what needs over `patience` nominal seconds of one core for a loop, which
    then gets `look` of them. `deadline` is in `time.monotonic()`.
    """
    surveys = run(survey, [ReplicationJob(loop, seed) for loop in loops], deadline)
    studies = {
        index: Study(loops[index], found, allowed, look, patience) for index, found in surveys
    }
    while active := [study for _, study in sorted(studies.items()) if not study.is_done]:
        places = [(study, index) for study in active for index in range(REPLICATIONS)]
        jobs = [
            ReplicationJob(
                study.loop, seed, (index, study.rounds), study.states[index], study.job_events
            )
            for study, index in places
        ]
        left = {study: REPLICATIONS for study in active}
        for place, leg in run(replicate, jobs, deadline):
            study, index = places[place]
            study.take(index, leg)
            left[study] -= 1
            if not left[study]:
                study.end_round()
        if any(left.values()):
            break
    return [
        studies[index].outcome() if index in studies else _unstarted(loop)
        for index, loop in enumerate(loops)
    ]


def _unstarted(loop: Loop) -> SimulationOutcome:
    values = dict.fromkeys(loop.names, Simulated(nan, inf))
    return SimulationOutcome(values, 0, [OUT_OF_TIME])
