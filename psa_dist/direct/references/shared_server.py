"""One server that divides its effort over the queues by their lengths.

A queue's utilization is its share of that effort. A customer's wait is its sojourn less the
time that its service would take at full effort.
"""

from collections.abc import Callable

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain, changed
from psa_dist.direct.fields import Spec, arrival_rates, numbers, service_rates
from psa_dist.direct.measures import Measures, little_measures
from psa_dist.direct.solved import StationaryLaw


def longest_queue(spec: Spec, load: float) -> ReferenceChain:
    return _chain(spec, load, lambda lengths: [0 < n == max(lengths) for n in lengths])


def coupled_processors(spec: Spec, load: float) -> ReferenceChain:
    weights = numbers(spec, "weights").tolist()
    return _chain(spec, load, lambda lengths: [w * (lengths[j] > 0) for j, w in enumerate(weights)])


def _chain(spec: Spec, load: float, claims: Callable[[Lengths], list[float]]) -> ReferenceChain:
    serving = service_rates(spec)
    arriving = arrival_rates(spec, 1 / serving, load)
    rates = list(zip(arriving.tolist(), serving.tolist(), strict=True))

    def shares(lengths: Lengths) -> list[float]:
        parts = claims(lengths)
        whole = sum(parts) or 1.0
        return [part / whole for part in parts]

    def moves(lengths: Lengths, _: None) -> Moves:
        for queue, share in enumerate(shares(lengths)):
            yield (changed(lengths, queue, 1), None), rates[queue][0]
            yield (changed(lengths, queue, -1), None), rates[queue][1] * share

    def measures(solved: StationaryLaw) -> Measures:
        effort = np.array([shares(lengths) for lengths, _ in solved.states])
        busy, waiting = solved.mean(effort), solved.mean(solved.lengths - effort)
        table = little_measures(solved.joint, busy * serving, waiting, busy)
        return Measures(solved.joint.classes, table)

    return ReferenceChain(((0,) * len(rates), None), moves, measures)
