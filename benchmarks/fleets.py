"""The decomposition of thirty unequal servers, and the direct solve of equal ones."""

import heapq
import time

import numpy as np

import psa_dist as psa
from benchmarks import jobs
from benchmarks.meter import processes

FLEETS = {"20 + 10": [1] * 20 + [1.5] * 10, "30 distinct": np.linspace(1, 2, 30).tolist()}
MEANS = ["mean_wait", "mean_customers"]


def command(options):
    finished, found = jobs.solve(options)
    results, run = found["results"], found["run"]
    return finished.seconds, (
        f"{finished.seconds:.1f} s, {finished.peak_bytes / 1e9:.2f} GB, "
        f"{sum(r['converged'] for r in results)} of {len(results)} converged by "
        f"{run['method']}, {run['jobs'] or 'no'} small solves; {results[0]['measure']} "
        f"{results[0]['value']:.9f} +- {results[0]['error']:.1e}"
    )


def options_for(rates, more):
    return f"--service-rates {' '.join(map(str, rates))} --measure {' '.join(MEANS)} {more}"


def timed(rates, loads=0.9, method="decomposition", **options):
    model, started = psa.ShortestQueue(service_rates=rates), time.perf_counter()
    solution = psa.solve(model, loads, measures=MEANS, method=method, **options)
    return time.perf_counter() - started, solution


def on_paper(solution, workers=64):
    """Each round's jobs go to the first free worker, largest first, and the rounds in turn."""
    rounds, span = solution._answers.methods[0].rounds.seconds, 0.0
    for seconds in rounds:
        free = [0.0] * workers
        for each in sorted(seconds, reverse=True):
            heapq.heapreplace(free, free[0] + each)
        span += max(free)
    work = sum(map(sum, rounds))
    return (
        f"{sum(map(len, rounds))} jobs in {len(rounds)} rounds, {work:.0f} s of work, the longest "
        f"{max(map(max, rounds)):.1f} s; {workers} workers would take {span:.1f} s, an efficiency "
        f"of {work / span / workers:.0%}"
    )


def report():
    pair = FLEETS["20 + 10"]
    timed(pair, rtol=0.1)  # a new machine compiles here
    for name, rates in FLEETS.items():
        for rtol in (1e-4, 1e-5):
            yield f"{name}, {rtol:g}: {command(options_for(rates, f'--load 0.9 --rtol {rtol}'))[1]}"
    one, _ = timed(pair)
    timed(pair, method="simulation", rtol=0.1)
    seconds, simulated = timed(pair, method="simulation", rtol=1e-3)
    value, error, _ = simulated.at(0.9)["mean_wait"]
    needed = seconds * (error / value / 1e-4) ** 2
    yield (
        f"simulation to {error / value:.1e}: {seconds:.1f} s, so {needed:.0f} s to 1e-4, "
        f"{needed / one:.0f} times the decomposition's {one:.1f} s"
    )
    seconds, curve = timed(pair, np.linspace(0.52, 0.9, 20))
    yield f"20 loads up to 0.9: {seconds / one:.1f} times 0.9 alone; {on_paper(curve)}"
    for name, rates in FLEETS.items():
        seconds, solution = timed(rates, rtol=1e-6)
        wait = solution.at(0.9)["mean_wait"]
        yield f"{name}, 1e-6: {seconds:.0f} s, {wait}; {on_paper(solution)}"


def on_processes():
    """Two workers also slow each other's jobs, and a round may end on one long job."""
    pair = FLEETS["20 + 10"]
    cases = {"one load, 1e-5": (0.9, 1e-5), "10 loads, 1e-4": (np.linspace(0.54, 0.9, 10), 1e-4)}
    found = {name: [] for name in cases}
    for count in (1, 2):
        with processes(count) as client:
            timed(pair, [0.5, 0.6], rtol=0.1, client=client)
            for name, (loads, rtol) in cases.items():
                found[name].append(timed(pair, loads, rtol=rtol, client=client))
    for name, ((alone, first), (both, second)) in found.items():
        assert first.to_dict()["results"] == second.to_dict()["results"]
        work = [sum(map(sum, each._answers.methods[0].rounds.seconds)) for each in (first, second)]
        yield (
            f"{name}: one process {alone:.1f} s, two {both:.1f} s, {alone / both:.2f} times as "
            f"fast; the jobs took {work[0]:.1f} and {work[1]:.1f} s; {on_paper(first, 2)}"
        )


def identical():
    measures, direct = "--measure mean_wait mean_customers sd_wait p_no_wait", "--method direct"
    jobs.solve("--queues 30 --load 0.9 --method direct")  # a new machine compiles here
    unit = jobs.run("benchmarks.textbook_jsq", 30, 180).seconds
    seconds, text = command(f"--queues 30 --load 0.7 0.9 0.99 {measures} --rtol 1e-6 {direct}")
    yield f"30 queues: {text}; {seconds / unit:.2f} textbook runs of {unit:.1f} s"
    yield f"200 queues: {command(f'--queues 200 --load 0.95 --measure mean_wait {direct}')[1]}"
