"""Studies: a planner's week, many closed forms, and many series points on workers."""

import csv
import io
import tempfile
import time
from contextlib import contextmanager
from itertools import chain
from math import exp, pi, sin
from pathlib import Path
from statistics import mean, median

import numpy as np
import xarray
from distributed import Client

import psa_dist as psa
from benchmarks import jobs, meter, page
from psa_dist.analysis.studies.points import StudyRequest

WEEK = (
    "--column arrivals=Calls --column service_time=AHT:s --interval 30min --patience 90s "
    "--target service_level:20s>=80% --format csv"
)
QUEUES, LOAD, RATES = range(25, 31), 0.95, 8  # the series' points are queues by service rates
EMULATED_WORKERS, EMULATED_RATES = 64, 160


def report():
    yield page.head("Study", "Whole command", "Peak memory")
    yield week()
    yield from closed_forms("`mean_wait`", "--measure", "mean_wait")
    yield from closed_forms("all 14 measures")
    yield from on_workers()


def week():
    random = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "week.csv")).open("w") as file:
            file.write("Time,Calls,AHT\n")
            for k in range(336):
                calls = random.poisson(150 * exp(1.8 * sin(pi * (k % 48) / 48) ** 2))
                file.write(f"{k // 48 + 1} {k % 48 // 2}:{k % 2 * 30:02},{calls},")
                file.write(f"{random.integers(220, 320)}\n")
        runs = [_study("--table", path, *WEEK.split()) for _ in range(3)]
    servers = [int(row["servers"]) for row in csv.DictReader(io.StringIO(runs[0].output))]
    agents = f"{min(servers)} to {max(servers)} agents"
    return page.row(
        f"{len(servers)} half-hours with patience, each sized: {agents}",
        page.seconds(median(run.seconds for run in runs)),
        page.gigabytes(runs[0].peak_bytes),
    )


def closed_forms(what, *options):
    """Common queues of up to 1,000 servers, at 100 loads."""
    runs = []
    for step in (10, 1):
        grid = f"--vary queues {step}:1000:{step} --load 0.005:0.995:0.01 --format csv"
        runs.append(run := _study(*grid.split(), *options))
        seconds, memory = page.seconds(run.seconds), page.gigabytes(run.peak_bytes)
        if runs[1:]:
            seconds += f", {run.seconds / runs[0].seconds:.1f} times as long"
            memory += f", {run.peak_bytes / runs[0].peak_bytes:.1f} times as much"
        yield page.row(f"{100_000 // step:,} closed-form points, {what}", seconds, memory)


def _study(*arguments):
    finished = jobs.run("psa_dist", "study", "common-queue", *arguments)
    assert finished.status == 0, arguments
    return finished


def _series_study(client, rates, queues=QUEUES):
    """Rates that are powers of 2 make distinct models of the same work."""
    vary = {"queues": queues, "service_rate": [2.0**-k for k in rates]}
    return psa.study("shortest-queue", LOAD, vary=vary, method="series", client=client)


@contextmanager
def _replaced_answers(function):
    """`function` gets the real work of a point, and its model."""
    real = StudyRequest.answers
    StudyRequest.answers = lambda *given: function(lambda: real(*given), given[1])
    try:
        yield
    finally:
        StudyRequest.answers = real


def _record_points(dask_worker):
    """On a worker: keep each point's seconds and answers from now on."""
    dask_worker.points, real = [], StudyRequest.answers

    def answers(request, model, *rest):
        started = time.perf_counter()
        found = real(request, model, *rest)
        dask_worker.points.append((model.queues, time.perf_counter() - started, found))
        return found

    StudyRequest.answers = answers


def _timed(client, rates):
    """The Dataset, the seconds, and the CPU time of this process and of the workers."""

    def clocks():
        return np.array(
            [time.perf_counter(), time.process_time(), sum(client.run(time.process_time).values())]
        )

    before = clocks()
    found = _series_study(client, rates)
    return found, *(clocks() - before)


def on_workers():
    """The scheduler runs in this process, so its CPU time counts with the client's."""
    yield page.head("Workers", "Points", "Time", "Gain", "CPU of client and scheduler")
    runs = {}
    for count in (1, 2):
        with meter.deployed_settings(), meter.processes(count) as client:
            _series_study(client, range(-2 * count, 0), QUEUES[:1])  # loads the kernels
            client.run(_record_points)
            runs[count] = found, seconds, own, theirs = _timed(client, range(RATES))
            points = [*chain(*client.run(lambda dask_worker: dask_worker.points).values())]
        assert found["converged"].all()
        xarray.testing.assert_identical(found, runs[1][0])
        yield page.row(
            f"{count} process{'es' * (count > 1)}",
            found["status"].size,
            page.seconds(seconds),
            f"{runs[1][1] / seconds:.2f} times" if count > 1 else "",
            f"{own / theirs:.1%} of the workers'",
        )
    yield emulated(points)


def emulated(points):
    """A real scheduler and real workers in this process, whose points only sleep."""
    seconds = {n: mean(taken for queues, taken, _ in points if queues == n) for n in QUEUES}
    answers = {queues: found for queues, _, found in points}

    def sleep(work, model):
        time.sleep(seconds[model.queues])
        return answers[model.queues]

    cluster = {"n_workers": EMULATED_WORKERS, "threads_per_worker": 1, "processes": False}
    cluster |= {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster |= {"memory_limit": "4GB", "set_as_default": False}
    with meter.deployed_settings(), Client(**cluster) as client, _replaced_answers(sleep):
        started = time.perf_counter()
        count = _series_study(client, range(EMULATED_RATES))["status"].size
        taken = time.perf_counter() - started
    gain = EMULATED_RATES * sum(seconds.values()) / taken
    return page.row(
        f"{EMULATED_WORKERS}, emulated",
        count,
        page.seconds(taken),
        f"{gain:.0f} times, {gain / EMULATED_WORKERS:.0%} efficient",
        "",
    )
