"""Queues in discrete time: each serves one customer in a slot, and then a batch arrives.

The transition probabilities, taken as rates, give the same stationary law. Times are in slots.
"""

from operator import add

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain
from psa_dist.direct.measures import Measures, little_measures
from psa_dist.direct.solved import StationaryLaw
from psa_dist.errors import InputError
from psa_dist.systems.description import SlottedSystem, SwitchSystem


def chain(system: SlottedSystem | SwitchSystem, load: float) -> ReferenceChain:
    """At another load than the law's own, every batch but the empty one is scaled."""
    if isinstance(system, SwitchSystem):
        return _clocked_switch(load)
    batches, chances = np.array(system.batches), np.array(system.probabilities, dtype=float)
    real = batches.any(axis=1)
    limit = (chances @ batches).max() / chances[real].sum()
    if load > limit * (1 + 1e-12):
        raise InputError(f"load={load} gives a probability below 0; use {limit:.6g} at most")
    chances = chances[real] / chances[real].sum() * (load / limit)
    law = list(zip(map(tuple, batches[real].tolist()), chances.tolist(), strict=True))
    nothing = 1 - load / limit
    return _chain([*law, ((0,) * batches.shape[1], nothing if nothing > 1e-15 else 0.0)])


def _clocked_switch(load: float) -> ReferenceChain:
    """Each of two inputs sends a packet with probability `load`, to either output."""
    one = [((0, 0), 1 - load), ((1, 0), load / 2), ((0, 1), load / 2)]
    return _chain([(tuple(map(add, a, b)), p * q) for a, p in one for b, q in one])


def _chain(law: list[tuple[Lengths, float]]) -> ReferenceChain:
    def moves(lengths: Lengths, _: None) -> Moves:
        left = [max(length - 1, 0) for length in lengths]
        return [((tuple(map(add, left, batch)), None), chance) for batch, chance in law]

    def measures(solved: StationaryLaw) -> Measures:
        busy = solved.mean(solved.lengths > 0)
        waiting = solved.mean(np.maximum(solved.lengths - 1, 0))
        return Measures(solved.joint.classes, little_measures(solved.joint, busy, waiting, busy))

    largest = max(sum(batch) for batch, chance in law if chance > 0)
    return ReferenceChain(((0,) * len(law[0][0]), None), moves, measures, first_bound=largest + 2)
