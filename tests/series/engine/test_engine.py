"""Advancing runs on threads, in memory and streamed."""

import subprocess
import sys
import threading
import time
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from psa_dist import InputError
from psa_dist.runtime.clusters.threads import Imagined, Threads
from psa_dist.runtime.store.files import Damaged, open_files
from psa_dist.series.engine import pacing, tasks
from psa_dist.series.engine.engine import Engine
from psa_dist.series.engine.streaming import StoredVector, spill
from psa_dist.series.sweeps.serial import sweep_serially
from tests.series.engine.recursions import (
    MODEL,
    Tangle,
    memory_for,
    shortest_queue,
    sweep,
    unequal_queues,
)


def test_idle_servers_obey_the_balance_of_work():
    """Mean idle servers = s (1 - rho), which at G = 1 is 2 s (1 - theta) / (2 - theta)."""
    sums, _ = sweep(shortest_queue(), 60)
    mass, _, idle = np.vectorize(Fraction)(sums).sum(axis=2).T
    left = 2 * idle[1:] - idle[:-1]
    right = 2 * 8 * (mass[1:] - mass[:-1])
    assert max(abs(left - right)) < 1e-20


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("orders", [(60,), (0, 1, 7, 33, 34, 60)])
def test_threads_and_stops_change_no_bit(workers, orders):
    recursion = shortest_queue()
    sums, statistics = sweep(recursion, *orders, workers=workers)
    assert_array_equal(sums, sweep_serially(recursion, 60))
    assert statistics.coefficients == sum(recursion.states(m) for m in range(61))
    assert statistics.resumed_from is None


@pytest.mark.parametrize("seed", range(12))
def test_any_routes_are_served(seed):
    tangle = Tangle(seed, shard_states=[1, 12, 25, 1000][seed % 4])
    orders = sorted(np.random.default_rng(seed).integers(20, size=3).tolist())
    assert_array_equal(sweep(tangle, *orders, 20)[0], sweep_serially(tangle, 20))


@pytest.mark.parametrize(
    ("recursion", "fits", "order"),
    [(Tangle(1), 0, 13), (Tangle(2, shard_states=20), 6, 13), (shortest_queue(), 60, 66)],
)
def test_streaming_changes_no_bit_and_leaves_no_file(recursion, fits, order, temporary):
    with Engine(
        model=MODEL, workers=1, max_memory=memory_for(recursion, fits, workers=1)
    ) as engine:
        run = engine.run(recursion)
        engine.advance([run], order - 2)
        engine.advance([run], order)
        assert [path.name for path in temporary.glob("*/runs/*/lattice/*/")] == [str(order)]
        assert not run.held
    assert_array_equal(run.sums, sweep_serially(recursion, order))
    assert not list(temporary.iterdir())


def test_streaming_does_not_build_at_every_step(temporary, monkeypatch):
    built, build = [], Tangle.build
    monkeypatch.setattr(Tangle, "build", lambda *a: built.append(a[1]) or build(*a))
    sweep(Tangle(), 9, workers=1, max_memory=1)
    assert max(map(built.count, built)) <= 2  # once more if it was first held in memory


def test_a_lattice_that_fits_makes_no_store(temporary):
    with Engine(model=MODEL) as engine:
        engine.advance([engine.run(shortest_queue())], 40)
        assert not list(temporary.iterdir())


def test_runs_go_side_by_side_from_different_orders():
    recursions = [shortest_queue(), shortest_queue(spread_cap=3), Tangle()]
    with Engine(model=MODEL) as engine:
        runs = [engine.run(recursion) for recursion in recursions]
        engine.advance(runs[:1], 30)
        engine.advance(runs[1:2], 50)
        engine.advance(runs, 40)
        assert engine.run(shortest_queue()) is runs[0]
    for run, order in zip(runs, (40, 50, 40), strict=True):
        assert_array_equal(run.sums, sweep_serially(run.recursion, order))


def test_an_idle_run_makes_room_and_comes_back(temporary):
    small, large = Tangle(1, count=3), Tangle(2)
    with Engine(model=MODEL, workers=1, max_memory=memory_for(small, 20, workers=1)) as engine:
        idle, busy = engine.run(small), engine.run(large)
        engine.advance([idle], 9)
        engine.advance([busy], 12)
        assert not idle.held
        busy.release()
        engine.advance([idle], 20)
    assert_array_equal(idle.sums, sweep_serially(small, 20))
    counts = [*map(small.states, range(21)), *map(large.states, range(13))]
    assert engine.statistics.coefficients == sum(counts)


def test_a_released_run_keeps_its_series_and_can_go_on():
    with Engine(model=MODEL) as engine:
        run = engine.run(Tangle())
        engine.advance([run], 10)
        run.release()
        assert run.order == 10
        engine.advance([run], 15)
    assert_array_equal(run.sums, sweep_serially(Tangle(), 15))
    assert not run.held


def test_a_deadline_stops_at_a_whole_hyperplane():
    with Engine(model=MODEL) as engine:
        run = engine.run(Tangle())
        engine.advance([run], 10**6, deadline=time.monotonic() - 1)
        assert run.order == -1
        engine.advance([run], 10**6, deadline=time.monotonic() + 0.2)
        assert run.order < 10**6
        engine.advance([run], order := run.order + 3)
    assert_array_equal(run.sums, sweep_serially(Tangle(), order))


@pytest.mark.parametrize(
    "recursion",
    [Tangle(3), Tangle(4, shard_states=1000), shortest_queue(), unequal_queues()],
    ids=["spread", "serial", "tuned", "general"],
)
def test_a_clusters_task_may_run_twice(recursion, monkeypatch):
    """Dask runs a task again when its result is lost, so it must leave its inputs alone."""
    sweep_once = tasks.sweep
    monkeypatch.setattr(tasks, "sweep", lambda *a: sweep_once(*a) and sweep_once(*a))
    sums, _ = sweep(recursion, 7, 52, client=Imagined(3, None))
    assert_array_equal(sums, sweep_serially(recursion, 52))


@pytest.fixture
def graphs(monkeypatch):
    found, submit = [], Threads.submit
    monkeypatch.setattr(Threads, "submit", lambda *a, **k: found.append(a[1]) or submit(*a, **k))
    return found


def test_graphs_stay_bounded(graphs, monkeypatch):
    monkeypatch.setattr(pacing, "MOST_STEPS", 50)
    assert_array_equal(sweep(Tangle(), 100)[0], sweep_serially(Tangle(), 100))
    assert max(len(graph.tasks) for graph in graphs) < 2 * 50


def test_a_small_lattice_takes_a_handful_of_tasks(graphs):
    sweep(shortest_queue(queues=2, shard_states=1 << 22), 60)
    assert sum(len(graph.tasks) for graph in graphs) <= 5


def test_small_runs_get_a_worker_each_and_end_in_one_graph(graphs):
    recursions = [shortest_queue(3, 1 << 22, spread_cap=cap) for cap in (2, 3, 4)]
    with Engine(model=MODEL, client=Imagined(8, None)) as engine:
        engine.advance(runs := [engine.run(each) for each in recursions], [40, 44, 40])
    assert [run.order for run in runs] == [40, 44, 40]
    assert len(set(graphs[-1].hints.values())) == 3


@pytest.mark.parametrize("slow", ["build", "footprint"])
def test_the_building_of_tables_is_left_behind_at_the_deadline(slow, monkeypatch):
    ended, waits, usual = threading.Event(), [], getattr(Tangle, slow)
    monkeypatch.setattr("psa_dist.runtime.clusters.base.GRACE_SECONDS", 0)
    with Engine(model=MODEL) as engine:
        run = engine.run(Tangle())
        monkeypatch.setattr(Tangle, slow, lambda *a: waits.append(ended.wait(10)) or usual(*a))
        engine.advance([run], 5, deadline=time.monotonic() + 0.2)
    assert (run.order, waits) == (-1, [])
    ended.set()


def test_a_checkpoint_stays_if_only_a_worker_finds_it_damaged(store, monkeypatch):
    def misread(stored):
        monkeypatch.undo()
        raise Damaged(stored.path)

    sweep(Tangle(), 9, store=store)
    monkeypatch.setattr(StoredVector, "read", misread)
    sums, statistics = sweep(Tangle(), 12, store=store, workers=1)
    assert_array_equal(sums, sweep_serially(Tangle(), 12))
    assert statistics.resumed_from == 9


def test_spilled_arrays_are_checked(tmp_path):
    message = np.arange(2000.0), np.int32([7])
    spilled = spill(open_files(tmp_path), "scratch", message)
    assert all(map(np.array_equal, spilled.read(remove=False), message))
    (file,) = tmp_path.glob("scratch/*/*")
    file.write_bytes(file.read_bytes()[:-8] + bytes(8))
    with pytest.raises(Damaged):
        spilled.read(remove=True)


def test_progress_rises_to_its_total():
    calls = []
    _, statistics = sweep(Tangle(), 15, 30, progress=lambda *call: calls.append(call))
    done = [call[0] for call in calls]
    assert done == sorted(done)
    assert len(set(done)) > 10
    assert all(done <= total for done, total, _ in calls)
    assert calls[-1] == (statistics.coefficients, statistics.coefficients, 30)


def test_an_input_error_of_the_model_comes_through():
    with pytest.raises(InputError, match=r"^rate=-1 is negative; give a positive one$"):
        sweep(Tangle(fails_at=7), 20)


@pytest.mark.parametrize("option", [{"keep_lattice": True}, {"checkpoint_every": 5}])
def test_store_options_need_a_store(option):
    with pytest.raises(InputError, match="needs a store"):
        Engine(model=MODEL, **option)


def test_threads_need_neither_distributed_nor_zarr():
    script = (
        "import sys; from tests.series.engine.recursions import *; sweep(Tangle(), 9);"
        "print({'distributed', 'zarr'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
