"""One small solve: a job that needs nothing but its own fields, and returns plain JSON."""

import json
import time
from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from psa_dist.decomposition.moments import Classes, tags
from psa_dist.decomposition.truncation import SharedTruncation, labelled, unlabelled
from psa_dist.direct.clock import TruncationTimeout, until
from psa_dist.direct.law import CountLaw
from psa_dist.direct.measures import total_measures
from psa_dist.direct.references.shortest_queue import ShortestQueueReference, customer_measures
from psa_dist.direct.shortest.boundary_flux import COMMON, BoundaryFlux, Rarity
from psa_dist.direct.shortest.levels import Levels
from psa_dist.direct.shortest.shape_counts import shapes_within
from psa_dist.measures.family import Family
from psa_dist.measures.identities import identity_for
from psa_dist.measures.table import FAMILIES
from psa_dist.runtime import running_job
from psa_dist.runtime.jobs import Unfinished
from psa_dist.systems.pool import Host, Pool

Json = dict[str, Any]

MOST_SHAPES = 1_000_000
FEW_SHAPES = 20_000  # They take about a second, and need no truncation.
_REVISION = 2  # Raise it when a job's result changes: stored ones are then passed over.
_TOLERANCE = 5e-12
_FIRST_FLUX, _FIRST_SHAPES = 1e-3, 1000  # The first truncation reaches one of them.
_STEPS = 40.0, 8.0  # From one truncation's least inflow to the next's. The second if it must.


class SmallSolve(NamedTuple):
    fleet: Classes
    total_rate: float  # The fleet's rates are scaled to add up to this.
    power: float  # Ties are broken in proportion to this power of the rate.
    capacity: int | None
    load: float
    is_alone: bool  # No other fleet shares its truncations, so they tell its classes apart.
    truncation: SharedTruncation | None  # None to find the first one.
    rarest: Rarity | None  # If given, it also finds the next one, for events as rare as this.

    def name(self) -> str:
        return sha256(json.dumps([_REVISION, *self]).encode()).hexdigest()[:24]

    def layout(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each class's queues, and each queue's rate. The largest class comes last."""
        rates, sizes = map(np.array, self.fleet)
        owner = np.repeat(order := np.argsort(sizes, kind="stable"), sizes[order])
        members = [np.flatnonzero(owner == c) for c in range(len(sizes))]
        return members, rates[owner] * (self.total_rate / (rates @ sizes))


def run(job: SmallSolve) -> Json | Unfinished:
    rates = job.layout()[1]
    weights = (rates / rates.max()) ** job.power
    hosts = (Host(r, weight=w) for r, w in zip(rates.tolist(), weights.tolist(), strict=True))
    pool = Pool.of(hosts, capacity=job.capacity)
    queues, started = ShortestQueueReference(pool, job.load, MOST_SHAPES), time.thread_time()
    try:
        with until(running_job.current().deadline):
            found = _first(job, queues) if job.truncation is None else _solved(job, queues)
    except TruncationTimeout:
        return Unfinished(None)
    return found | {"seconds": time.thread_time() - started}


def _first(job: SmallSolve, queues: ShortestQueueReference) -> Json:
    if job.is_alone and shapes_within(job.fleet.sizes, job.capacity) <= FEW_SHAPES:
        shapes = queues.within(queues.system.top(0), exactly=True)  # All that can occur.
        return {"next": SharedTruncation.of(shapes, np.zeros((len(shapes), 1)), 0.0)}
    shapes, threshold, guess = queues.within(1), 1.0, None
    while True:
        levels = Levels(queues.system, shapes, 1e-3, guess, iterates=True)
        shapes, threshold = queues.widen(levels, job.rarest or COMMON, threshold, (10.0,))
        if len(shapes) <= len(levels.shapes):
            return {"next": _shared(job, levels, levels.shapes, threshold)}
        if levels.fluxes.total() < 3 * _FIRST_FLUX or len(shapes) > _FIRST_SHAPES:
            return {"next": _shared(job, levels, shapes, threshold)}
        guess = levels.guess_for(shapes)


def _shared(
    job: SmallSolve, levels: Levels, shapes: np.ndarray, threshold: float
) -> SharedTruncation:
    guess = levels.guess_for(shapes)
    guess = np.zeros((len(shapes), 1)) if guess is None else guess
    return SharedTruncation.of(
        *((shapes, guess) if job.is_alone else unlabelled(shapes, guess)), threshold
    )


def _solved(job: SmallSolve, queues: ShortestQueueReference) -> Json:
    assert job.truncation is not None
    shapes, guess = job.truncation.rows(), job.truncation.start()
    if not job.is_alone:
        shapes, origin, chance = labelled(shapes, sorted(job.fleet.sizes))
        guess = guess[origin] * chance[:, None]
    iterates = None if job.is_alone else True
    levels = Levels(queues.system, shapes, _TOLERANCE, guess if guess.any() else None, iterates)
    joint, classes = queues.joint(levels), job.layout()[0]
    table, values = queues.measures(levels, joint).table, {"one": [1.0]}
    for key, function in table.items():
        family, _, letters = key.partition(":")
        if letters in ("", "j", "i,j") and family not in values:  # the laws give the others
            picks = tags(job.fleet, ("", "j", "i,j").index(letters))
            servers = [[classes[c][-k] for k, c in enumerate(pick)] for pick in picks]
            values[family] = [float(function(*each)) for each in servers]
    laws = [joint.total, *(joint.length(members[0]) for members in classes)]
    found: Json = {
        "values": values,
        "laws": [[law.head.tolist(), law.tail.tolist(), law.step] for law in laws],
        "tail": queues.system.tail,
        "leaks": [part.tolist() for part in levels.fluxes],
        "noise": min(levels.noise + 2e-16 * joint.total.mean, 1.0),
        "shapes": len(shapes),
    }
    if job.rarest is not None:
        wider, threshold = queues.widen(levels, job.rarest, job.truncation.threshold, _STEPS)
        found["next"] = _shared(job, levels, wider, threshold) if len(wider) > len(shapes) else None
    return found


class SmallSolution:
    """A job's result, from which any measure follows."""

    def __init__(self, job: SmallSolve, found: Json) -> None:
        self._job, self._found = job, found
        self.noise: float = found["noise"]
        self.fluxes = BoundaryFlux(*map(np.array, found["leaks"]))

    @cached_property
    def _table(self) -> dict[str, Any]:
        found, (classes, rates) = self._found, self._job.layout()
        total, *laws = (
            CountLaw(np.array(head), np.array(tail), step, *found["tail"])
            for head, tail, step in found["laws"]
        )
        table: dict[str, Any] = total_measures(total) | customer_measures(laws, classes, rates)
        return table | {"p_queue_length:j,n": lambda count: [law.at(count) for law in laws]}

    def values(self, family: Family, argument: float | None, servers: int) -> np.ndarray:
        """For each tag, of a measure that is about so many `servers`."""
        if family.name == "correlation" and not servers:
            return np.ones(1)
        key = f"{family.name}:j" if family.per_queue and servers else family.pattern
        if key == "p_abandon" or (key == "p_blocked" and self._job.capacity is None):
            return np.zeros(1)
        if key == family.pattern and family.name in self._found["values"]:
            return np.array(self._found["values"][family.name])
        if function := self._table.get(key):
            if argument is None:
                return np.array([function(members[0]) for members in self._job.layout()[0]])
            return np.atleast_1d(function(argument))
        # Shortest queues have all that any identity needs, and nobody gives up.
        identity = identity_for(key, lambda _: True, lambda _: True)
        assert identity is not None
        parts = (FAMILIES[part.partition(":")[0]] for part in identity.parts)
        values = (self.values(k, argument if k.takes_a_time else None, servers) for k in parts)
        return np.asarray(identity.formula(*values))
