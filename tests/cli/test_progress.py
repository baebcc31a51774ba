import random

import pytest
from pytest import approx

import psa_dist as psa
from psa_dist.methods.names import AUTO, NAMES
from psa_dist.runtime.time_left import TimeLeft


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_steady_jobs_tell_the_time_left_whatever_the_forecast():
    clock = Clock()
    outlook = TimeLeft(clock=clock)
    outlook.solving()
    outlook.working("jobs", lambda: 1000.0)
    for job in range(61):
        clock.now = float(job)
        outlook.finished(job, 100)
        share, left = outlook.look()
    assert (share, left) == (approx(0.55, abs=0.05), approx(40))


def test_the_bar_never_goes_back_nor_past_the_deadline():
    clock, draw, shares = Clock(), random.Random(3), []
    outlook = TimeLeft(500.0, clock)
    events = [
        outlook.solving,
        lambda: outlook.expect(draw.randrange(5)),
        lambda: outlook.working("", lambda: draw.choice([0, 30, float("inf")])),
        lambda: outlook.sweeping(
            lambda: draw.uniform(0, 9), lambda: draw.choice([50, float("inf")])
        ),
        lambda: outlook(draw.randrange(100), draw.choice([100, 200]), 1),
        lambda: outlook.finished(draw.randrange(10), 10),
    ]
    while clock.now < 499:
        draw.choice(events)()
        clock.now += draw.choice([0, 0.5])
        share, left = outlook.look()
        shares.append(share)
        assert left is None or 0 <= left <= 500 - clock.now
    assert shares == sorted(shares) and 0 < shares[-1] < 1


@pytest.mark.parametrize("method", [name for name in NAMES if name != AUTO])
def test_every_method_reports(method):
    outlook = TimeLeft()
    psa.solve(
        psa.ShortestQueue(queues=2),
        0.2,
        measures="mean_customers",
        method=method,
        rtol=0.1,
        progress=outlook,
    )
    assert method[:6] in outlook.title
