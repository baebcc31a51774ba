"""Independent jobs on threads: their order, batches, memory, stopping and store."""

import threading
import time
from contextlib import closing
from math import inf, isnan, nan

import pytest

import psa_dist as psa
from psa_dist.runtime import running_job
from psa_dist.runtime.clusters.clock import Deadline
from psa_dist.runtime.clusters.connect import choose_cluster
from psa_dist.runtime.clusters.threads import PROCESS_BYTES, Threads
from psa_dist.runtime.jobs import Failed, Job, JobRunner, Unfinished
from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.shelf import Shelf, read_results
from psa_dist.runtime.store.store import Store

MB = 1_000_000


def numbered(count):
    return [Job(n, str(n), 1e-5) for n in range(count)]


def run_stored(folder, function, jobs, threads=2):
    with closing(Store(open_files(folder), {})) as store:
        return dict(JobRunner(Threads(threads), store).run(function, jobs, kind="test"))


def test_results_come_back_under_their_index_and_errors_are_raised():
    runner = JobRunner(Threads(3))
    assert dict(runner.run(abs, map(Job, range(0, -20, -1)))) == {n: n for n in range(20)}
    with pytest.raises(ZeroDivisionError):
        list(runner.run(lambda n: 1 / n, [Job(1), Job(0)]))


@pytest.mark.parametrize(("in_order", "expected"), [(False, [3, 2, 1]), (True, [1, 3, 2])])
def test_the_dearest_starts_first(in_order, expected):
    started, jobs = [], [Job(n, seconds=n) for n in (1, 3, 2)]
    list(JobRunner(Threads(1)).run(started.append, jobs, in_order=in_order))
    assert started == expected


def test_cheap_jobs_share_files_and_only_new_ones_are_solved(tmp_path):
    run_stored(tmp_path, lambda n: n * n, numbered(10_000))
    assert len(list(tmp_path.glob("jobs/test/*"))) < 200
    found = run_stored(tmp_path, lambda n: -n, numbered(10_002))
    assert found == {n: n * n for n in range(10_000)} | {10_000: -10_000, 10_001: -10_001}


def test_a_batch_that_was_forecast_far_too_low_hands_back_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr("psa_dist.runtime.jobs.batch.MOST_SECONDS", 0.0)

    def count_stored(_):
        return len(read_results(open_files(tmp_path), "test"))

    assert run_stored(tmp_path, count_stored, numbered(4), 1) == {n: n for n in range(4)}


def test_what_was_cut_short_is_returned_but_not_stored(tmp_path):
    found = run_stored(tmp_path, lambda n: Unfinished(n) if n else [nan, inf], numbered(2))
    ((key, stored),) = read_results(open_files(tmp_path), "test").items()
    assert found[1] == 1 and key == "0" and isnan(stored[0]) and stored[1] == inf


def test_an_interrupted_batch_keeps_what_it_finished(tmp_path):
    def interrupted(n):
        if n == 7:
            raise KeyboardInterrupt
        return n

    with pytest.raises(KeyboardInterrupt):
        run_stored(tmp_path, interrupted, numbered(20), 1)
    assert sorted(read_results(open_files(tmp_path), "test").values()) == list(range(7))


def test_the_client_stores_for_workers_that_do_not_see_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(Shelf, "is_in_sight", lambda _: False)
    run_stored(tmp_path, abs, numbered(5))
    assert len(read_results(open_files(tmp_path), "test")) == 5


def test_a_full_disk_costs_no_result(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Shelf, "write", full)
    assert run_stored(tmp_path, abs, numbered(5)) == {n: n for n in range(5)}
    assert caplog.text.count("Could not store") == 1


def test_jobs_that_run_at_once_fit_the_memory_together():
    lock, held, peaks = threading.Lock(), [], []

    def hold(needed):
        with lock:
            held.append(granted := running_job.current().memory)
            peaks.append(sum(held))
        time.sleep(0.01)
        with lock:
            held.remove(granted)
        return granted >= needed

    needs = [101 * MB, 90 * MB, 60 * MB, 60 * MB, 0, 0, 0, 0]
    runner = JobRunner(Threads(4), max_memory=PROCESS_BYTES + 100 * MB)
    found = dict(runner.run(hold, [Job(need, memory=need) for need in needs]))
    assert isinstance(refusal := found.pop(0), Failed) and "101 MB" in refusal.reason
    assert list(found.values()) == [True] * 7 and max(peaks) <= 100 * MB


def test_no_job_starts_after_the_deadline_and_a_deaf_one_is_left_behind(monkeypatch):
    monkeypatch.setattr("psa_dist.runtime.clusters.threads.RETURN_SECONDS", 0.0)
    ended, jobs = threading.Event(), [Job(wait, seconds=1) for wait in (0, None, 0)]
    monkeypatch.setattr("psa_dist.runtime.jobs.batching._LEAST_SECONDS", 0.0)
    monkeypatch.setattr("psa_dist.runtime.jobs.batching._USUAL_SECONDS", 0.0)
    found = list(JobRunner(Threads(1)).run(ended.wait, jobs, time.monotonic() + 0.5))
    ended.set()
    assert found == [(0, False)]


@pytest.mark.parametrize("method", ["series", "direct", "simulation"])
def test_a_solve_inside_a_job_stops_when_nobody_waits(method):
    began, ended = threading.Event(), threading.Event()

    def work(is_endless):
        if not is_endless:
            return began.wait() and time.sleep(0.2)
        began.set()
        try:
            psa.solve(psa.ShortestQueue(queues=40), 0.99, method=method, rtol=1e-9, max_time=600)
        except running_job.Stopped:
            ended.set()

    results = JobRunner(Threads(2)).run(work, [Job(True), Job(False)])
    next(results)
    results.close()
    assert ended.wait(60)


def test_a_solve_inside_a_job_keeps_to_its_thread_and_memory():
    runner = JobRunner(Threads(2), max_memory=PROCESS_BYTES + 100 * MB)
    found = runner.run(lambda _: choose_cluster(None, 8, inf).workers(), [Job(0), Job(1)])
    for _, workers in found:
        ((threads, memory, idle),) = workers.values()
        assert (threads, memory - idle) == (1, 50 * MB)


@pytest.mark.parametrize("ahead", [-1e6, -120, 120, 1e6])
def test_a_deadline_holds_whatever_the_clocks_say_and_however_long_a_job_waits(ahead):
    client = time.monotonic() - ahead
    prompt = Deadline(str(ahead), client, client + 60)
    queued = prompt._replace(sent=client - 30)
    for each in (prompt, queued):
        assert each.here() - time.monotonic() == pytest.approx(60, abs=5)
