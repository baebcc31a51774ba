"""Two shortest queues with Erlang-2 times between arrivals, which are steadier than Poisson.

The phase is the stage of the time to the next arrival. A change of phase does not scale with the
load, and an arrival does. So the rates are written for the traffic that is meant, and the model
is solved at load 1. Other traffic needs a new model.
"""

import psa_dist as psa

ARRIVAL_RATE = 1.6
STAGE_RATE = 2 * ARRIVAL_RATE


def arrival_rate(lengths, j, phase):
    """The end of the second stage brings a customer, who joins a shortest queue."""
    if phase == 0 or lengths[j] > lengths[1 - j]:
        return 0.0
    return STAGE_RATE / 2 if lengths[0] == lengths[1] else STAGE_RATE


model = psa.CustomModel(
    queues=2,
    phases=2,
    arrival_rate=arrival_rate,
    departure_rate=lambda lengths, j, phase: 1.0,
    phase_rate=lambda lengths, to_phase, phase: STAGE_RATE if to_phase == 1 else 0.0,
    phase_after_arrival=lambda lengths, j, phase: 0,
)
poisson = psa.solve(psa.ShortestQueue(queues=2), loads=0.8).at(0.8)
print(f"mean wait with Poisson arrivals: {poisson['mean_wait'].value:.3f}")
erlang = psa.solve(model, loads=1).at(1)
print(f"mean wait with Erlang-2 arrivals: {erlang['mean_wait'].value:.3f}")
