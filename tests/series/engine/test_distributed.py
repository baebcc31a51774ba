"""The same results on two worker processes, and the workers that are refused."""

import json
import os
import pickle
import signal
import threading
import time
from importlib import import_module

import pytest
from distributed import Client
from numpy.testing import assert_array_equal

import psa_dist
from psa_dist import InputError
from psa_dist.runtime.clusters.connect import connect
from psa_dist.runtime.clusters.payload import OWN_VERSIONS, Payload
from psa_dist.runtime.jobs import Job
from psa_dist.series.engine.engine import Engine
from psa_dist.series.sweeps.serial import sweep_serially
from tests.cluster.harness import wait_until
from tests.loopback import local_client
from tests.series.engine.recursions import (
    MODEL,
    Tangle,
    memory_for,
    shortest_queue,
    sweep,
    unequal_queues,
)


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


def held_bytes(client):
    """What Dask accounts for on each worker."""
    return sorted(client.run(lambda dask_worker: dask_worker.state.nbytes).values())


def task_count(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def test_dask_holds_the_lattice_and_changes_no_bit(client):
    recursion = shortest_queue()
    with Engine(model=MODEL, client=client) as engine:
        run = engine.run(recursion)
        engine.advance([run], 66)
        assert min(held_bytes(client)) > 0
        sizes = client.nbytes([future.key for future in set(run.held.values())], summary=False)
        assert sum(sizes.values()) >= 16 * recursion.states(66)
    assert_array_equal(run.sums, sweep_serially(recursion, 66))
    wait_until(lambda: not task_count(client))


def test_a_checkpoint_cuts_the_lineage(client, store):
    with Engine(model=MODEL, client=client, store=store, checkpoint_every=0) as engine:
        engine.advance([run := engine.run(Tangle())], 13)
        wait_until(lambda: task_count(client) < 50)  # those of the tables
    assert_array_equal(run.sums, sweep_serially(Tangle(), 13))


def test_jobs_run_on_all_workers(client):
    def slow_pid(job):
        time.sleep(0.05)
        return job, os.getpid()

    with Engine(model=MODEL, client=client) as engine:
        found = dict(engine.jobs.run(slow_pid, map(Job, "abcdefgh")))
    assert [found[index][0] for index in range(8)] == list("abcdefgh")
    assert {pid for _, pid in found.values()} == set(client.run(os.getpid).values())


def test_a_temporary_store_that_is_not_shared_is_found_before_the_sweep(client, temporary):
    def hide_files():
        from psa_dist.runtime.store.local import LocalFiles

        LocalFiles.seeing, LocalFiles.read = LocalFiles.read, lambda *_: None

    def show_files():
        from psa_dist.runtime.store.local import LocalFiles

        LocalFiles.read = LocalFiles.seeing

    limit = memory_for(Tangle(), 6, client=client)
    client.run(hide_files)
    try:
        with Engine(model=MODEL, client=client, max_memory=limit) as engine:
            run = engine.run(Tangle())
            with pytest.raises(InputError, match="cannot use the temporary store"):
                engine.advance([run], 20)
    finally:
        client.run(show_files)
    assert run.order == -1


def test_a_worker_that_joins_unchecked_refuses_other_versions():
    sent = pickle.dumps(Payload(abs))
    assert pickle.loads(sent).open() is abs
    with pytest.raises(InputError, match="a worker runs Python 3"):
        pickle.loads(sent.replace(OWN_VERSIONS.python.encode(), b"4.00")).open()


def test_the_general_recursion_changes_no_bit_either(client):
    recursion = unequal_queues()
    assert len(recursion.live(50)) > 2
    assert_array_equal(sweep(recursion, 50, client=client)[0], sweep_serially(recursion, 50))


def test_streaming_on_processes_resumes_a_run_on_threads(client, store):
    sweep(Tangle(), 9, store=store)
    limit = memory_for(Tangle(), 0, client=client)
    sums, statistics = sweep(Tangle(), 13, client=client, store=store, max_memory=limit)
    assert_array_equal(sums, sweep_serially(Tangle(), 13))
    assert statistics.resumed_from == 9


def test_the_active_client_is_used(client):
    with Client(client.scheduler.address) as active, Engine(model=MODEL) as engine:
        engine.advance([engine.run(Tangle())], 12)
        assert sum(held_bytes(active)) > 0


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


def test_connect_joins_by_address_or_file(client, tmp_path):
    (file := tmp_path / "scheduler.json").write_text(
        json.dumps({"address": client.scheduler.address})
    )
    for options in ({"scheduler": client.scheduler.address}, {"scheduler_file": file}):
        with connect(**options) as joined:
            assert joined.nthreads() == client.nthreads()


def test_a_worker_killed_between_advances_costs_no_bit(client):
    with Engine(model=MODEL, client=client) as engine:
        run = engine.run(Tangle())
        engine.advance([run], 10)
        os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        engine.advance([run], 14)
    assert_array_equal(run.sums, sweep_serially(Tangle(), 14))
