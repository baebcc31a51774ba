"""Clusters that change, stall or serve others. Each solve ends with the same bits, or on time."""

import json
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from distributed import Client, LocalCluster

import psa_dist as psa
from psa_dist.runtime.clusters.threads import Threads
from psa_dist.runtime.jobs import Job
from psa_dist.series.engine.engine import Engine
from tests.cluster.harness import BEGUN, LOOPBACK, ORDER, install_python, wait_until

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning"),
]

OVERTIME = 2.0


def solve(client, midway=None, after=BEGUN - 25, **options):
    """The harness's exact lattice, without a store. `midway` is called once, in mid-sweep."""
    calls = [midway] if midway else []

    def progress(done, total, hyperplane):
        if calls and after <= hyperplane < options["order"]:
            calls.pop()()

    options = {"order": ORDER, "shard_states": 200_000, "rtol": 0.01, **options}
    options |= {"measures": "mean_wait", "spread_cap": None, "progress": progress}
    solution = psa.solve(psa.ShortestQueue(queues=30), 0.5, client=client, **options)
    assert not calls
    return solution.at(0.5)["mean_wait"]


@pytest.fixture
def expected(undisturbed):
    return undisturbed[0][0]["value"]


@pytest.fixture
def start(lab):
    """Starts a scheduler and workers. Returns a client, and the workers' processes by address."""
    with ExitStack() as stack:

        def start(workers):
            lab.scheduler()
            processes = {each.pid: each for each in (lab.worker() for _ in range(workers))}
            client = stack.enter_context(Client(scheduler_file=lab.scheduler_file))
            return client, {name: processes[pid] for name, pid in client.run(os.getpid).items()}

        yield start


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_an_adaptive_cluster_grows_from_no_workers(expected):
    where = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}
    with LocalCluster(0, threads_per_worker=1, **where) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=2, interval="0.5s", wait_count=6)
        assert solve(client).value == expected
        wait_until(lambda: not client.nthreads())  # so the solve has left nothing there


def test_workers_join_and_retire_in_mid_sweep(lab, start, expected):
    client, workers = start(2)

    def exchange():
        lab.worker()
        assert client.retire_workers(list(workers))

    assert solve(client, exchange).value == expected
    (count,) = tasks_run(client).values()
    assert count > 20


def test_a_worker_is_killed_without_a_store(start, expected):
    client, workers = start(2)
    assert solve(client, workers[min(workers)].kill_group).value == expected


def pause(client, fraction, workers=None):
    """As Dask does when the memory runs short."""

    def on_worker(dask_worker):  # nested, as workers cannot import this module
        dask_worker.memory_manager.memory_pause_fraction = fraction

    client.run(on_worker, workers=workers)


@pytest.mark.parametrize("count", [1, 2])
def test_workers_pause(start, expected, count, caplog):
    """One of two stays paused. If all are, the solve waits for them."""
    client, workers = start(2)

    def resume_later():
        wait_until(lambda: "has paused" in caplog.text or "Waiting for" in caplog.text)
        pause(client, fraction=0.8)

    def stall():
        pause(client, fraction=1e-9, workers=list(workers)[:count])
        wait_until(lambda: "Pausing" in next(iter(workers.values())).log)
        return count == 2 and pool.submit(resume_later)

    with ThreadPoolExecutor() as pool:
        assert solve(client, stall).value == expected


def test_a_paused_workers_jobs_go_to_another(start):
    client, workers = start(2)
    with Engine(model={}, client=client) as engine:
        jobs = engine.jobs.run(time.sleep, [Job(0.3)] * 12)
        found = [next(jobs)]
        pause(client, fraction=1e-9, workers=[min(workers)])
        assert sorted(index for index, _ in [*found, *jobs]) == list(range(12))


def test_a_worker_goes_silent(lab, start, expected):
    lab.env["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] = "6s"
    client, workers = start(2)
    silent = workers[min(workers)]
    assert solve(client, lambda: silent.send_signal(signal.SIGSTOP)).value == expected


def test_two_clients_solve_at_once(lab, start, expected):
    client, _ = start(2)
    with Client(scheduler_file=lab.scheduler_file) as other, ThreadPoolExecutor() as pool:
        assert [found.value for found in pool.map(solve, [client, other])] == [expected] * 2


@pytest.mark.timed
@pytest.mark.parametrize("obstacle", ["no worker", "busy", "silent", "silent in mid-sweep"])
def test_max_time_holds(start, obstacle):
    client, workers = start(0 if obstacle == "no worker" else 2)

    def silence():
        workers[min(workers)].send_signal(signal.SIGSTOP)

    if obstacle == "busy":
        held = client.map(time.sleep, [60, 60], pure=False)
        wait_until(lambda: sum(map(len, client.processing().values())) == len(held))
    if obstacle == "silent":
        silence()
    psa.solve(psa.ShortestQueue(queues=3), 0.5, client=Threads(1), order=20)  # compiles here
    started, midway = time.monotonic(), silence if "mid-sweep" in obstacle else None
    found = solve(client, midway, after=1, order=260, max_time=6, rtol=1e-12)
    assert time.monotonic() - started < 6 + OVERTIME
    assert not found.converged


@pytest.mark.timed
def test_the_command_ends_on_time_without_workers(lab):
    lab.scheduler()
    command = lab.solve("--scheduler-file", lab.scheduler_file, "--max-time", "3")
    wait_until(lambda: "Waiting for a Dask worker" in command.log)
    started = time.monotonic()
    assert not any(row["converged"] for row in json.loads(command.finish(3))["results"])
    assert time.monotonic() - started < 3 + OVERTIME


@pytest.fixture(scope="module")
def other_python(tmp_path_factory):
    """The `dask` command of another Python version, with the same Dask."""
    from distributed import __version__

    prefix = tmp_path_factory.mktemp("other") / "python"
    version = "3.13" if sys.version_info[:2] == (3, 12) else "3.12"
    install_python(version, prefix, f"distributed=={__version__}")
    return version, ("env", f"PATH={prefix / 'bin'}")


@pytest.mark.xdist_group("other python")
@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_another_python_is_refused_in_one_line(lab, other_python, role):
    version, inside = other_python
    scheduler = lab.scheduler(inside=inside if role == "scheduler" else ())
    worker = lab.worker(inside=inside)
    command = lab.solve("--scheduler-file", lab.scheduler_file)
    command.finish(2)
    (line,) = command.log.splitlines()
    assert role in line
    assert f"runs Python {version}" in line
    assert (scheduler.poll(), worker.poll()) == (None, None)
