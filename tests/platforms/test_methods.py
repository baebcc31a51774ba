"""Each method once, against its value on Linux on x86-64 and against another method.

These tests start no process, so they also run under an emulator: see emulate.sh.
"""

import pytest
from pytest import approx

import psa_dist as psa

EIGHT = psa.ShortestQueue(queues=8)
UNEQUAL = psa.LongestQueue(arrival_rates=[1, 2], service_rates=[3, 4])
FLEET = psa.ShortestQueue(service_rates=[1, 1, 1, 1.2, 1.2, 1.2])


@pytest.mark.parametrize(
    ("method", "model", "load", "rtol", "on_x86", "by_another_method"),
    [
        ("series", EIGHT, 0.8, 1e-7, 0.4560573617258828, approx(0.456055, abs=3e-5)),
        ("series", UNEQUAL, 0.5, 1e-4, 0.2748935432758963, approx(0.27489, abs=3e-5)),
        ("direct", EIGHT, 0.8, 1e-4, 0.45605507995056876, approx(0.4560574, rel=1e-4)),
        ("decomposition", FLEET, 0.3, 0.01, 0.008298596144482329, approx(0.00829864, rel=0.01)),
        ("simulation", FLEET, 0.3, 0.05, 0.008310686516160687, approx(0.00829864, rel=0.05)),
    ],
    ids=["series", "general series", "direct", "decomposition", "simulation"],
)
def test_a_solve(method, model, load, rtol, on_x86, by_another_method):
    found = psa.solve(model, load, method=method, measures="mean_wait", rtol=rtol)
    assert found.converged
    assert found.at(load)["mean_wait"].value == by_another_method
    assert found.at(load)["mean_wait"].value == approx(on_x86, rel=1e-9)


def test_a_proof():
    lower, upper = psa.bounds(psa.ShortestQueue(queues=4), 0.5, rtol=1e-3)["mean_wait"]
    assert lower < 0.1581506 < upper
    assert (lower, upper) == approx((0.15808710275946167, 0.15821129080813692), rel=1e-7)


def test_a_timeline():
    """A day that starts in its steady state stays there. M/M/2 waits load^2 / (1 - load^2)."""
    asked = {"interval": 5, "start": "steady", "measures": "mean_wait", "steady": False}
    day = psa.timeline(psa.CommonQueue(queues=2), [0.5, 0.5], **asked)
    assert day["value"].to_numpy().ravel() == approx([1 / 3, 1 / 3], rel=1e-4)
