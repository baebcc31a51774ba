"""Independent jobs on real workers that are small, die, or have another time of day."""

import json
import os
import signal
import sys
import threading
import time
from contextlib import closing

import pytest
from distributed import Client

import psa_dist as psa
from psa_dist.runtime import running_job
from psa_dist.runtime.clusters import preflight
from psa_dist.runtime.clusters.connect import choose_cluster
from psa_dist.runtime.clusters.remote import Remote
from psa_dist.runtime.jobs import Failed, Job, JobRunner
from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.shelf import read_results
from tests.cluster.harness import LOOPBACK, Lab, wait_until

pytestmark = pytest.mark.cluster
ENDLESS = "shortest-queue --queues 60 --load 0.98 0.99 --rtol 1e-10 --method direct"
# Each job notes that it has ended.
CLIENT = """
import sys, time
from distributed import Client
from psa_dist.runtime.clusters.connect import choose_cluster
from psa_dist.runtime.jobs import Job, JobRunner
from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.store import Store

def square(n):
    time.sleep(0.3)
    with open("ended", "a") as log:
        print(n, file=log)
    return n * n

cluster = choose_cluster(Client(scheduler_file="scheduler.json"), None, float("inf"))
runner = JobRunner(cluster, Store(open_files("run.zarr"), {}))
print(sorted(result for _, result in runner.run(square, [Job(n, str(n), 1) for n in range(12)])))
"""


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two workers, and a client that is not the default one."""
    with closing(Lab(tmp_path_factory.mktemp("pair"))) as lab:
        lab.store = None
        lab.scheduler()
        lab.worker(), lab.worker()
        with Client(scheduler_file=lab.scheduler_file, set_as_default=False) as client:
            yield lab, client


def running(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executing_count).values())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_workers_are_free_soon_after_the_client_has_gone(pair, number):
    lab, client = pair
    solve = lab.solve("--scheduler-file", lab.scheduler_file, job=ENDLESS)
    wait_until(lambda: running(client) == 2)
    time.sleep(1)
    assert running(client) == 2
    solve.send_signal(number)
    wait_until(lambda: running(client) == 0, 20)  # a kernel that is compiling goes on to its end


def test_a_job_knows_its_time_on_a_worker_whose_clocks_are_ahead(lab):
    (site := lab.folder / "site").mkdir()
    (site / "sitecustomize.py").write_text(
        "import time\nwall, steady = time.time, time.monotonic\n"
        "time.time, time.monotonic = lambda: wall() + 120, lambda: steady() + 1e5\n"
    )
    lab.scheduler()
    lab.env["PYTHONPATH"] = os.pathsep.join([str(site), *sys.path])
    lab.worker()
    with Client(scheduler_file=lab.scheduler_file, set_as_default=False) as client:
        assert min(client.run(lambda: time.time()).values()) > time.time() + 100
        deadline = time.monotonic() + 60
        runner = JobRunner(Remote(client, None, deadline))
        ((_, left),) = runner.run(lambda _: running_job.current().seconds_left, [Job(0)], deadline)
        assert deadline - time.monotonic() <= left < 62
        asked = {"method": "direct", "client": client, "max_time": 60}
        assert psa.solve(psa.ShortestQueue(queues=2), [0.5, 0.6], **asked).converged


def test_a_job_that_kills_its_workers_spoils_no_other(lab):
    lab.env["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = "0"
    lab.scheduler()
    for _ in range(4):
        lab.worker()
    with Client(scheduler_file=lab.scheduler_file, set_as_default=False) as client:
        runner = JobRunner(Remote(client, None, time.monotonic() + 100))
        jobs = [Job(n, seconds=1e-4) for n in range(20)]
        found = dict(runner.run(lambda n: os._exit(1) if n == 7 else n, jobs))
    assert isinstance(found.pop(7), Failed)
    assert found == {n: n for n in range(20) if n != 7}


def test_workers_store_their_results_without_the_client_and_the_scheduler(lab):
    def stored():
        return set(read_results(open_files(lab.store), "results"))

    def ended():
        return (lab.folder / "ended").read_text().split()

    scheduler, _ = lab.scheduler(), lab.worker()
    client = lab.start("python", "-c", CLIENT)
    wait_until(stored)
    client.send_signal(signal.SIGSTOP)
    count = len(stored())
    wait_until(lambda: len(stored()) > count)
    scheduler.kill_group(), client.kill_group()
    kept = stored()
    lab.scheduler(), lab.worker()
    assert json.loads(lab.run("python", "-c", CLIENT)) == [n * n for n in range(12)]
    assert [ended().count(key) for key in kept] == [1] * len(kept)


def test_small_workers_take_what_fits_and_survive_what_does_not(lab):
    lab.scheduler()
    workers = [lab.worker("--memory-limit", "400MB") for _ in range(2)]
    with Client(scheduler_file=lab.scheduler_file, set_as_default=False) as client:
        model = psa.ShortestQueue(queues=10)
        assert psa.solve(model, 0.9, method="series", client=client).converged
        with pytest.warns(psa.ConvergenceWarning, match="more memory") as told:
            asked = {"method": "direct", "measures": "mean_wait", "rtol": 1e-6, "client": client}
            psa.solve(psa.ShortestQueue(queues=30), [0.8, 0.97], **asked)
    assert "max_time" not in str(told[0].message)
    assert not any("Pausing" in worker.log for worker in workers)


def test_workers_without_a_memory_limit_are_not_refused_for_being_many(monkeypatch):
    """Two on 700 MB have as much each as 64 on 22 GB."""
    monkeypatch.setattr(preflight, "host_memory", lambda *_: 700_000_000)
    local = {"protocol": "tcp", "host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}
    how = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    with Client(**local, **how, set_as_default=False) as client:
        assert psa.solve(psa.ShortestQueue(queues=4), 0.9, method="series", client=client).converged


MEETING = threading.Barrier(3, timeout=20)


def meet(_):
    return MEETING.wait()


def test_workers_in_one_process_each_have_their_own_memory():
    """The jobs can end only if all three run at once."""
    cluster = {"n_workers": 3, "threads_per_worker": 1, "processes": False, "memory_limit": "4GB"}
    with Client(**cluster, dashboard_address="127.0.0.1:0", set_as_default=False) as client:
        runner = JobRunner(choose_cluster(client, None, float("inf")))
        assert sorted(place for _, place in runner.run(meet, map(Job, range(3)))) == [0, 1, 2]
