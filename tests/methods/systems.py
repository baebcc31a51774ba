"""Models with known answers, on which the series alone fails or is slow."""

import psa_dist as psa
from tests.estimates import is_answer


def modulated(arrivals, services, switches, has_limit=True):
    """One queue in an environment of two phases."""
    flows = [rates[0] * switches[1] + rates[1] * switches[0] for rates in (services, arrivals)]
    return psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: arrivals[phase],
        departure_rate=lambda n, j, phase: services[phase],
        phase_rate=lambda n, to, phase: switches[phase] * (to != phase),
        load_limit=flows[0] / flows[1] if has_limit else None,
    )


def call_centre(servers, patience=float("inf"), capacity=None):
    """The load is the arrival rate."""
    return psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: float(capacity is None or n[0] < capacity),
        departure_rate=lambda n, j: min(n[0], servers) + max(n[0] - servers, 0) / patience,
    )


# The fields, the load and the mean number of customers, by matrix-geometric solves in 50 digits.
MODULATED = [
    (((1, 2), (1, 1), (1e-7, 1e-5)), 0.7, 939.0269562),
    (((1, 20), (1, 1), (1e-7, 1e-4)), 0.7, 6020.860753),
    (((1, 1), (1, 0.5), (1e-8, 1e-6)), 0.7, 3324.877134),
    (((1, 4), (1, 1), (0.01, 0.05), False), 0.5, 19.96599178),
    (((1, 1), (1, 0.2), (0.001, 0.01), False), 0.7, 17.66066335),
]


def is_covered(found, exact, digits=9):
    return is_answer(found, exact, abs(exact) * 10.0**-digits)
