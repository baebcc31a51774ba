"""Studies on real processes, which are killed or interrupted."""

import random
import signal
import time

import pytest
import xarray
from distributed import Client

import psa_dist as psa
from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.shelf import read_results
from tests.cluster.harness import wait_until

pytestmark = pytest.mark.cluster
GRID = "shortest-queue --vary queues 2 3 4 --vary service_time 1:16:1 --load 0.4 0.6 1 --rtol 1e-3"
# A worker notes each model that it begins, and whether the store had it by then.
WITNESS = """
import time
from psa_dist.analysis.studies import running
from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.shelf import read_results

def dask_setup(worker):
    work = running._on_one_thread

    def witnessed(request, accuracy, task):
        stored = read_results(open_files("run.zarr"), "points").values()
        with open("begun", "a") as log:
            print(task.case, any(each["case"] == task.case for each in stored), file=log)
        time.sleep(0.1)
        return work(request, accuracy, task)

    running._on_one_thread = witnessed
"""


def stored(lab):
    return len(read_results(open_files(lab.store), "points")) if lab.store.exists() else 0


def test_kills_at_random_moments_change_nothing_and_repeat_nothing(lab):
    moments, preload = random.Random(22), ("--preload", lab.folder / "witness.py")
    (lab.folder / "witness.py").write_text(WITNESS)

    def start_study():
        where = "--scheduler-file", lab.scheduler_file, "--store", lab.store
        return lab.start("psa-dist", "study", *GRID.split(), *where)

    def kill(victim):
        before = stored(lab)
        wait_until(lambda: stored(lab) > before)
        time.sleep(moments.uniform(0, 0.6))
        assert study.poll() is None, study.log
        victim.kill_group()

    scheduler, first, second = lab.scheduler(), lab.worker(*preload), lab.worker(*preload)
    kill(study := start_study())
    study = start_study()
    kill(first)
    kill(scheduler)
    study.finish(1)
    assert "run the same command again" in study.log
    second.kill_group()
    lab.scheduler(), lab.worker(*preload)
    assert stored(lab) < 48
    start_study().finish()

    begun = [line.split() for line in (lab.folder / "begun").read_text().splitlines()]
    assert len({case for case, _ in begun}) == 48 == stored(lab)
    assert all(was_stored == "False" for _, was_stored in begun)
    vary = {"queues": [2, 3, 4], "service_time": range(1, 17)}
    undisturbed = psa.study("shortest-queue", [0.4, 0.6, 1], vary=vary, rtol=1e-3)
    xarray.testing.assert_identical(psa.open(lab.store), undisturbed)


def test_ctrl_c_of_a_comparison_frees_the_workers(lab):
    lab.scheduler()
    lab.worker(), lab.worker()
    endless = "shortest-queue --vary queues 60 80 --load 0.99 --rtol 1e-8"
    with Client(scheduler_file=lab.scheduler_file, set_as_default=False) as client:

        def running():
            return sum(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

        where = "--scheduler-file", lab.scheduler_file
        comparison = lab.start("psa-dist", "compare", *endless.split(), *where)
        wait_until(lambda: running() == 2)
        time.sleep(2)
        comparison.send_signal(signal.SIGINT)
        comparison.finish(130)
        wait_until(lambda: running() == 0, 20)  # a kernel that is compiling goes on to its end
