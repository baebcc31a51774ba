"""The lattice that ends at its top level, against the one with all levels."""

from random import Random

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.series.engine.stored_run import read_solution
from psa_dist.series.sweeps.lumped import closed
from psa_dist.series.sweeps.recursion import SweepSettings
from psa_dist.series.sweeps.serial import SerialSweep, sweep_serially
from tests.by_fields import solve_directly
from tests.series.engine.recursions import memory_for, sweep
from tests.series.sweeps.test_sweeps import USUAL, assert_close


def recursion_for(queues, cap, shard_states, words=2, is_closed=True):
    lengths = [f"length_is:0={n}" for n in range(cap + 4)]
    totals = [f"total_is={n}" for n in range(0, (cap + 2) * queues, 1 if queues < 8 else queues)]
    settings = SweepSettings(
        (*USUAL, *lengths, *totals), cap, words, 1.5, 1.0, shard_states, is_closed
    )
    return psa.ShortestQueue(queues=queues)._recursion(settings)


def random_shapes():
    random = Random(3)
    for _ in range(10):
        yield random.choice([2, 3, 4, 7]), random.randint(2, 6), random.choice([64, 500, 9000])
    yield from [(2, 17, 64), (12, 5, 1 << 22), (12, 5, 9000), (40, 2, 700)]


@pytest.mark.parametrize(("queues", "cap", "shard_states"), list(random_shapes()))
def test_it_gives_the_sums_of_all_levels(queues, cap, shard_states):
    order, recursion = (cap + 4) * queues, recursion_for(queues, cap, shard_states)
    whole = sweep_serially(recursion_for(queues, cap, 1 << 22, is_closed=False), order)
    assert_close(sweep_serially(recursion, order), whole, 27 - queues // 2)
    assert recursion.states(order) == recursion.states(100 * order)


@pytest.mark.parametrize(("queues", "cap", "shard_states"), list(random_shapes())[-4:])
def test_the_forecast_sizes_hold(queues, cap, shard_states):
    order, recursion = (cap + 2) * queues, recursion_for(queues, cap, shard_states)
    for number in filter(recursion.slabs.is_image, recursion.live(order)):
        for each in (number, recursion.slabs.original_of(number)):
            shard = recursion.build(each, order)
            u = shard.step(order, np.zeros((2, 0)), {}, {}, False).u
            assert u.shape[1] == recursion.length(each, order)
            sent = {reader: halo.nbytes for reader, (halo,) in shard.arrivals(u).items()}
            assert sent == shard.routes.arrivals
            assert sum(sent.values()) <= recursion.footprint(each, order).halo


def test_three_words_add_their_digits():
    three, four = (sweep_serially(recursion_for(4, 3, 64, words), 40) for words in (3, 4))
    assert_close(three, four, 43)


def test_threads_streaming_and_resuming_give_the_same_bits(tmp_path):
    recursion = recursion_for(8, 3, 300)
    expected, trial = sweep_serially(recursion, 40), SerialSweep(recursion)
    assert np.array_equal(trial.to(26), expected[:27])
    assert np.array_equal(trial.to(40), expected)
    assert np.array_equal(sweep(recursion, 40, workers=2)[0], expected)
    sweep(recursion, 38, store=tmp_path / "run")
    streamed = {"store": tmp_path / "run", "max_memory": memory_for(recursion, 20, workers=1)}
    found, statistics = sweep(recursion, 40, workers=1, **streamed)
    assert statistics.resumed_from == 38
    assert np.array_equal(found, expected)


@pytest.fixture
def solve(monkeypatch, tmp_path):
    """Into one store, with lattices of any size closed. It returns the runs' settings too."""
    monkeypatch.setattr(closed, "_LEAST_LEVEL", 1)

    def solve(measure="mean_wait", queues=5, load=0.9, **options):
        options = {"measures": measure, "store": tmp_path / "run", "method": "series", **options}
        solution = psa.solve(psa.ShortestQueue(queues=queues), load, **options)
        return solution, list(read_solution(tmp_path / "run")[2])

    return solve


@pytest.mark.parametrize("name", ["mean_wait", "wait_quantile:0.99"])
def test_a_solve_closes_and_matches_a_direct_solve(solve, tmp_path, name):
    solution, runs = solve(name, rtol=1e-6)
    wait = solution.at(0.9)[name]
    direct = solve_directly({"kind": "shortest-queue", "queues": 5}, 0.9, [name], rtol=1e-11)[name]
    assert abs(wait.value - direct.value) <= wait.error <= 1e-6 * wait.value
    assert all(run.is_closed for run in runs)
    assert psa.open(tmp_path / "run").at(0.9)[name] == wait


@pytest.mark.parametrize(
    "options", [{"measure": "p_customers:17"}, {"keep_lattice": True, "order": 4}]
)
@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
def test_all_levels_are_swept_where_they_are_needed(solve, options):
    assert not any(run.is_closed for run in solve(load=0.3, **options)[1])


@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
def test_a_run_that_was_stored_with_all_levels_resumes(solve, monkeypatch):
    with monkeypatch.context() as before:
        before.setattr(closed, "_LEAST_LEVEL", 10**9)
        _, stored = solve(order=40, spread_cap=4)
    solution, runs = solve(order=50, spread_cap=4)
    assert (solution.run.resumed_from, runs) == (40, stored)


def test_a_run_that_was_stored_in_four_words_is_not_made_again_in_three(solve, monkeypatch):
    options = {"queues": 2, "load": 0.99, "rtol": 1e-13, "g": 20, "spread_cap": None}
    _, stored = solve(**options)
    monkeypatch.setattr("psa_dist.series.driver.schedule._STRIDE_FOR_THREE_WORDS", 2)
    solution, runs = solve(**options)
    assert (solution.run.words, solution.run.coefficients) == (4, 0)
    assert set(runs) == set(stored)
