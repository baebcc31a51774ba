"""Runs the replications of some loops as independent jobs."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from psa_dist.direct.clock import TruncationTimeout, until
from psa_dist.runtime import running_job
from psa_dist.runtime.jobs import Failed, Job, JobRunner
from psa_dist.simulation.bound import Simulated
from psa_dist.simulation.checkpoints import Checkpoints
from psa_dist.simulation.forecast import LOOK, PATIENCE, REPLICATIONS
from psa_dist.simulation.loop import Loop, LoopSurvey, Segment
from psa_dist.simulation.stopping import OUT_OF_TIME, SimulationOutcome, Study

# Like `JobRunner.run`: it takes a function, jobs and a deadline, and gives results by index.
Map = Callable[[Callable[[Any], Any], Sequence[Job], float], Iterable[tuple[int, Any]]]


class ReplicationJob(NamedTuple):
    loop: Loop
    seed: int
    key: tuple[int, ...] = ()  # The replication and the round.
    state: Any = None
    events: int = 0

    def random(self) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=self.key)
        return np.random.Generator(np.random.SFC64(sequence))


def survey(job: ReplicationJob) -> LoopSurvey | None:
    """None if the time ran out, as for `replicate`."""
    with suppress(TruncationTimeout), until(running_job.current().deadline):
        return job.loop.survey(job.random())
    return None


def replicate(job: ReplicationJob) -> Segment | None:
    with suppress(TruncationTimeout), until(running_job.current().deadline):
        return job.loop.advance(job.state, job.events, job.random())
    return None


def simulate(
    loops: Sequence[Loop],
    allowed: Callable[[float], float],
    *,
    seed: int,
    deadline: float | None = None,
    look: float = LOOK,
    patience: float = PATIENCE,
    run: Map | None = None,
    checkpoints: Checkpoints | None = None,
    earlier: list[Study | None] | None = None,
) -> list[SimulationOutcome]:
    """Go on until each error is at most `allowed(value)`, or is out of reach.

    Out of reach is what needs over `patience` nominal seconds of one core for a loop, which
    then gets `look` of them. `deadline` is in `time.monotonic()`. `earlier` has a place for each
    loop, with a study to go on from. It is left with the studies that met this tolerance.
    """
    run, end = run or JobRunner().run, inf if deadline is None else deadline
    checkpoints, studies, failures = checkpoints or Checkpoints(), {}, {}
    for index, found in run(survey, [Job(ReplicationJob(loop, seed)) for loop in loops], end):
        if isinstance(found, Failed):
            failures[index] = found
        elif found is not None:
            studies[index] = Study(loops[index], found, allowed, look, patience), found.seconds
            checkpoints.restore(index, studies[index][0])
            if earlier and (before := earlier[index]):
                studies[index][0].take_over(before)
    rounds: dict[int, dict[int, Segment]] = {}  # By loop and replication, until a round is whole.
    try:
        while not rounds and (
            active := [k for k in sorted(studies) if not (studies[k][0].is_done or k in failures)]
        ):
            rounds = {index: {} for index in active}
            jobs = [job for index in active for job in _round(*studies[index], seed)]
            for place, segment in run(replicate, jobs, end):
                index, replication = active[place // REPLICATIONS], place % REPLICATIONS
                if isinstance(segment, Failed):
                    failures[index] = segment
                if segment is None or isinstance(segment, Failed):
                    continue
                rounds[index][replication] = segment
                if len(rounds[index]) == REPLICATIONS:
                    checkpoints.begin_change(index)
                    _take(study := studies[index][0], rounds.pop(index))
                    study.end_round()
                    checkpoints.end_change(index, study)
            rounds = {index: part for index, part in rounds.items() if index not in failures}
    finally:
        checkpoints.save()
    for index, part in rounds.items():  # The time ran out.
        _take(studies[index][0], part)
    outcomes = [
        studies[index][0].outcome() if index in studies else _unstarted(loop)
        for index, loop in enumerate(loops)
    ]
    for index, failure in failures.items():
        reasons = [f"a replication failed, as {failure.reason}"]
        outcomes[index] = outcomes[index]._replace(reasons=reasons)
    if earlier:
        earlier[:] = [None if it.reasons else studies[k][0] for k, it in enumerate(outcomes)]
    return outcomes


def _round(study: Study, event_seconds: float, seed: int) -> list[Job]:
    events = study.job_events
    return [
        Job(
            ReplicationJob(study.loop, seed, (index, study.rounds), state, events),
            seconds=events * event_seconds,
        )
        for index, state in enumerate(study.states)
    ]


def _take(study: Study, segments: dict[int, Segment]) -> None:
    for replication, segment in sorted(segments.items()):
        study.take(replication, segment)


def _unstarted(loop: Loop) -> SimulationOutcome:
    values = dict.fromkeys(loop.names, Simulated(nan, inf))
    return SimulationOutcome(values, 0, [OUT_OF_TIME])
