"""The task graph and the hints, for random shards and routes."""

from collections import Counter

import numpy as np
import pytest

from psa_dist.runtime.clusters.base import Worker
from psa_dist.series.engine.graph import Placed, serial, wavefront
from psa_dist.series.engine.placement import place
from tests.series.engine.recursions import Tangle

START, STOP = 4, 15


def random_shards(seed):
    tangle, rng = Tangle(seed), np.random.default_rng(seed)
    return {
        j: Placed(max(tangle.born(j), START), str(rng.integers(3)), 0.02, tangle.build(j, 0).routes)
        for j in tangle.live(STOP)
    }


def steps_of(shards):
    return sorted((m, j) for j in shards for m in range(shards[j].born, STOP + 1))


@pytest.mark.parametrize("seed", range(20))
def test_each_step_comes_once_and_after_all_that_it_reads(seed):
    shards = random_shards(seed)
    blocks = wavefront(shards, START, STOP, block_seconds=0.025 * (seed % 4), lead=1 + seed % 3)
    assert sorted(step for block in blocks for step in block.steps) == steps_of(shards)
    where = {s: (b, k) for b, block in enumerate(blocks) for k, s in enumerate(block.steps)}
    for (m, j), (b, k) in where.items():
        assert blocks[b].worker == shards[j].worker
        assert all(need < b for need in blocks[b].needs)
        departures, arrivals = shards[j].routes
        readers = [(m, r) for r in departures if m > START] + [(m + 1, r) for r in [j, *arrivals]]
        for reader, position in (where[step] for step in readers if step in where):
            assert b in blocks[reader].needs or (b == reader and k < position)


@pytest.mark.parametrize("seed", range(5))
def test_a_serial_chain_takes_whole_hyperplanes_from_the_top_down(seed):
    shards = random_shards(seed)
    blocks = serial(shards, START, STOP)
    steps = [step for block in blocks for step in block.steps]
    assert steps == sorted(steps_of(shards), key=lambda step: (step[0], -step[1]))
    assert [block.needs for block in blocks] == [set(), *({b} for b in range(len(blocks) - 1))]
    assert len({block.steps[-1][0] for block in blocks}) == len(blocks) > 1


def test_work_is_dealt_in_ranges_by_threads():
    workers = {"a": Worker(1, 0, 0), "b": Worker(3, 0, 0), "c": Worker(4, 0, 0)}
    homes = place([1.0] * 80, workers, most_threads=100)
    assert homes == sorted(homes)
    assert Counter(homes) == {"a": 10, "b": 30, "c": 40}
    assert set(place([1.0] * 80, workers, most_threads=4)) == {"a", "b"}
    assert set(place([1.0] * 80, workers, most_threads=1)) == {"a"}
