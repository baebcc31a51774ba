"""The shape of the task graph, and where its tasks run."""

from collections import Counter

import pytest

from psa_dist.engine.graph import MOST_LEAD, Lane, Placed, wavefront
from psa_dist.engine.placement import place
from psa_dist.sweeps.recursion import Routes
from tests.engine.recursions import Tangle


def chain(workers):
    """Each shard sends departures to the one below and arrivals to the one above."""
    return {
        j: Placed(0, Lane(worker, 0), 1.0, Routes({j - 1: 100} if j else {}, {j + 1: 1}))
        for j, worker in enumerate(workers)
    }


def span(graph):
    """The seconds that it takes if each lane runs its tasks in order."""
    ends, free = [], Counter()
    for task in graph:
        start = max([free[task.worker], *(ends[need] for need in task.needs)])
        ends.append(start + task.seconds)
        free[task.worker] = ends[-1]
    return max(ends)


def test_hyperplanes_overlap():
    """With a barrier, 30 hyperplanes of a chain of 20 would take 600 seconds."""
    assert span(wavefront(chain("abcdefghijklmnopqrst"), 0, 30)) == 20 + 2 * 29


def test_two_lanes_keep_each_other_busy():
    assert span(wavefront(chain(10 * "a" + 10 * "b"), 0, 30)) == 10 * 31


def test_many_lanes_may_run_further_ahead_of_a_reader():
    """Or the few tiles that one level sends to the next would hold up the whole wavefront."""
    shards = chain("aabcdefghijklmnop")
    graph = wavefront(shards, 0, 30)
    task_of = {step: k for k, task in enumerate(graph) for step in task.steps}
    needs = graph[task_of[20, 1]].needs
    assert task_of[12, 0] in needs
    assert task_of[20 - MOST_LEAD, 0] not in needs


def test_only_the_mail_at_a_boundary_is_sent():
    sent = sum((Counter(task.sends) for task in wavefront(chain("aaabbb"), 0, 4)), Counter())
    assert sent == {"a": 4 * 100, "b": 4 * 1}


def test_a_lone_lane_joins_hyperplanes(monkeypatch):
    monkeypatch.setattr("psa_dist.engine.graph.ALONE_SECONDS", 50)
    graph = wavefront(chain("aa"), -1, 99)
    assert [(len(task.steps), task.needs) for task in graph] == [
        (50, set()),
        (50, {0}),
        (50, {1}),
        (50, {2}),
    ]


@pytest.mark.parametrize("seed", range(20))
def test_each_step_comes_after_what_it_reads(seed, monkeypatch):
    monkeypatch.setattr("psa_dist.engine.graph.ALONE_SECONDS", seed % 5)
    tangle = Tangle(seed, count=12)
    shards = {
        j: Placed(max(tangle.born(j), 3), Lane("ab"[j * seed % 2], j % 3 // 2), 1.0, routes)
        for j in tangle.live(15)
        for routes in [tangle.build(j, 15).routes]
    }
    before, done = {}, []  # the steps that are sure to precede each step, and to end with each task
    for task in wavefront(shards, 3, 15):
        earlier = set().union(*(done[need] for need in task.needs))
        for step in task.steps:
            assert before.setdefault(step, earlier) is earlier
            earlier = earlier | {step}
        done.append(earlier)
    assert len(before) == sum(16 - shard.born for shard in shards.values())
    for m, j in before:
        departures, arrivals = shards[j].routes
        readers = [(m, k) for k in departures if m > 3] + [(m + 1, k) for k in (j, *arrivals)]
        assert all((m, j) in before[reader] for reader in readers if reader in before)
        for k in departures:
            if m > 3 and (m, k) in before and shards[k].lane.worker == shards[j].lane.worker:
                assert (m, k) in before.get((m + MOST_LEAD, j), {(m, k)})


def test_homes_get_contiguous_positions_and_equal_work():
    positions = {j: 7 * j % 12 for j in range(12)}
    work = {j: 3.0 if positions[j] < 3 else 1.0 for j in positions}
    homes = place(positions, work, "ab")
    assert {positions[j] for j in homes if homes[j] == "a"} == {0, 1, 2}
