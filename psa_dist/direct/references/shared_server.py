"""One server that divides its effort over the queues by their lengths.

A queue's utilization is its share of that effort. A customer's wait is its sojourn less the
time that its service would take at full effort.
"""

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain, changed
from psa_dist.direct.measures import Measures, little_measures
from psa_dist.direct.solved import StationaryLaw
from psa_dist.systems.description import SharedServerSystem


def chain(system: SharedServerSystem, load: float) -> ReferenceChain:
    serving, arriving = np.array(system.service_rates), np.array(system.arrival_rates)
    arriving *= load / float(arriving @ (1 / serving))
    rates = list(zip(arriving.tolist(), serving.tolist(), strict=True))

    def claims(lengths: Lengths) -> list[float]:
        if system.weights is None:
            return [0 < n == max(lengths) for n in lengths]
        return [weight * (lengths[j] > 0) for j, weight in enumerate(system.weights)]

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
