"""The simulated cluster against the bounds of any schedule, and its routes against real ones."""

from math import inf

import pytest

import psa_dist as psa
from psa_dist.engine.replay import Cluster, replay
from psa_dist.sweeps.recursion import SweepSettings


def recursion_of(model, cap, shard_states):
    return model._recursion(SweepSettings(("mass", "magnitude"), cap, 2, 1.5, 1.0, shard_states))


@pytest.mark.parametrize(
    ("model", "cap", "order", "slack"),
    [
        (psa.ShortestQueue(queues=12), None, 110, 0.05),
        (psa.ShortestQueue(queues=12), 5, 130, 0.6),
        (psa.ShortestQueue(service_rates=[1, 2, 3, 4, 5]), 4, 50, 1.5),
    ],
)
def test_likely_routes_carry_about_the_real_bytes(model, cap, order, slack):
    recursion = recursion_of(model, cap, 2000)
    likely = real = 0
    for shard in recursion.live(order)[::3]:
        likely += sum(sum(kind.values()) for kind in recursion.likely_routes(shard))
        real += sum(sum(kind.values()) for kind in recursion.build(shard, 2 * order).routes)
    assert 0.95 * real <= likely <= (1 + slack) * real


def test_a_replay_obeys_its_bounds():
    recursion = recursion_of(psa.ShortestQueue(queues=30), None, 1 << 22)
    alone = replay(recursion, 250, Cluster(1, inf, 1, 0, 0, 0, 0, 0, 0))
    assert (alone.seconds, alone.bytes_moved) == (pytest.approx(alone.work), 0)
    slow, fast = (replay(recursion, 250, Cluster(4, rate)) for rate in (1e9, 1e11))
    assert fast.work / 4 <= fast.balance <= fast.seconds < alone.seconds
    assert max(slow.critical_path, slow.network, slow.client, fast.seconds) < slow.seconds


def test_a_plan_for_many_workers_is_simulated_and_says_so():
    options = {"loads": 0.9, "order": 300, "spread_cap": None}
    few, many = (psa.plan(psa.ShortestQueue(queues=30), workers=n, **options) for n in (1, 4096))
    assert (few.is_simulated, many.is_simulated) == (False, True)
    assert "simulated" in repr(many)
    assert many.seconds < few.seconds
