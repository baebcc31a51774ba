"""The same results on two worker processes, and the workers that are refused."""

import json
import os
import signal
import threading
from importlib import import_module

import pytest
from distributed import Client
from numpy.testing import assert_array_equal

import psa_dist
from psa_dist import InputError
from psa_dist.clusters.connect import connect
from psa_dist.engine import shelf
from psa_dist.engine.engine import Engine
from psa_dist.sweeps.recursion import SweepSettings
from psa_dist.sweeps.serial import sweep_serially
from tests.engine.recursions import MODEL, SUMS, Tangle, memory_for, shortest_queue, sweep
from tests.loopback import local_client


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


def shards_on_workers(client):
    return sorted(client.run(lambda: sum(len(s.vectors) for s in shelf._shelves.values())).values())


def test_processes_change_no_bit(client):
    recursion = shortest_queue()
    with Engine(model=MODEL, client=client) as engine:
        run = engine.run(recursion)
        engine.advance([run], 66)
        assert min(shards_on_workers(client)) > 0
        assert not shelf._shelves
    assert_array_equal(run.sums, sweep_serially(recursion, 66))
    assert shards_on_workers(client) == [0, 0]


def test_the_general_recursion_changes_no_bit_either(client):
    settings = SweepSettings(SUMS[:2], None, 2, 2.0, shard_states=1500)
    recursion = psa_dist.ShortestQueue(service_rates=[1, 2, 3])._recursion(settings)
    assert len(recursion.live(50)) > 2
    assert_array_equal(sweep(recursion, 50, client=client)[0], sweep_serially(recursion, 50))


def test_streaming_on_processes_resumes_a_run_on_threads(client, store):
    sweep(Tangle(), 9, store=store)
    limit = memory_for(Tangle(), 0, client=client)
    sums, statistics = sweep(Tangle(), 13, client=client, store=store, max_memory=limit)
    assert_array_equal(sums, sweep_serially(Tangle(), 13))
    assert statistics.resumed_from == 9


def test_the_active_client_is_used_and_left_without_tasks(client):
    with Client(client.scheduler.address) as active, Engine(model=MODEL) as engine:
        engine.advance([engine.run(Tangle())], 12)
        assert sum(shards_on_workers(active)) == 9
        engine.advance([engine.run(Tangle())], 40)
        assert active.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) < 500


def test_an_input_error_of_the_model_comes_through(client):
    with pytest.raises(InputError) as caught:
        sweep(Tangle(fails_at=7), 20, client=client)
    assert str(caught.value) == "rate=-1 is negative; give a positive one"


def test_another_version_is_found_first(client):
    def pretend(version):
        import psa_dist

        psa_dist.__version__ = version

    worker = min(client.nthreads())
    client.run(pretend, "0.0.1", workers=[worker])
    try:
        with pytest.raises(InputError, match=f"worker {worker} runs psa-dist 0.0.1"):
            sweep(Tangle(), 3, client=client)
    finally:
        client.run(pretend, psa_dist.__version__)


def test_a_model_that_workers_cannot_import_is_found_first(client, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def rate(): return 1")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"cannot load the model.*only_here"):
        sweep(Tangle(fails_at=import_module("only_here").rate), 3, client=client)
    with pytest.raises(InputError, match="cannot be sent"):
        sweep(Tangle(fails_at=threading.Lock()), 3, client=client)


def test_what_a_vanished_client_left_is_dropped(client):
    client.run(lambda: shelf.shelf(shelf.Label("Client-gone", "1")).vectors.update({(0, 0): 0}))
    sweep(Tangle(), 1, client=client)
    assert shards_on_workers(client) == [0, 0]


def test_connect_joins_by_address_or_file(client, tmp_path):
    (file := tmp_path / "scheduler.json").write_text(
        json.dumps({"address": client.scheduler.address})
    )
    for options in ({"scheduler": client.scheduler.address}, {"scheduler_file": file}):
        with connect(**options) as joined:
            assert joined.nthreads() == client.nthreads()


def test_a_worker_killed_between_advances_costs_no_bit(client, caplog):
    with Engine(model=MODEL, client=client) as engine:
        run = engine.run(Tangle())
        engine.advance([run], 10)
        os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        engine.advance([run], 14)
    assert_array_equal(run.sums, sweep_serially(Tangle(), 14))
    assert "back to" in caplog.text
