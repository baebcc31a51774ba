"""A machine feeds three inspectors, and stops while six parts are with them."""

import psa_dist as psa

SERVERS, RATES, ROOM = (1, 3), (1.0, 0.4), 6


def working(lengths, j):
    return min(lengths[j], SERVERS[j]) * RATES[j]


model = psa.CustomModel(
    queues=2,
    servers=SERVERS,
    arrival_rate=lambda lengths, j: 1.0 if j == 0 else 0.0,
    transfer_rate=lambda lengths, i, j: working(lengths, 0) if i == 0 and lengths[1] < ROOM else 0,
    departure_rate=lambda lengths, j: working(lengths, 1) if j == 1 else 0.0,
)
found = psa.solve(model, loads=0.7).at(0.7)
print(f"mean wait for an inspector: {found['mean_wait:2'].value:.3f}")
print(f"mean time through the line: {found['mean_sojourn'].value:.3f}")
