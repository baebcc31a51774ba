"""The decomposition of thirty unequal servers."""

import heapq
import time

import numpy as np

import psa_dist as psa
from benchmarks import jobs, page
from benchmarks.meter import processes

PAIR = [1] * 20 + [1.5] * 10
FLEETS = {"20 at rate 1, 10 at 1.5": PAIR, "30 rates from 1 to 2": np.linspace(1, 2, 30).tolist()}
MEANS = ["mean_wait", "mean_customers"]


def command(rates, rtol):
    options = f"--service-rates {' '.join(map(str, rates))} --measure {' '.join(MEANS)}"
    finished, found = jobs.solve(f"{options} --load 0.9 --rtol {rtol}")
    return page.seconds(finished.seconds), page.gigabytes(finished.peak_bytes), jobs.how(found)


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
    return f"{sum(map(sum, rounds)) / span / workers:.0%}"


def report():
    timed(PAIR, rtol=0.1)  # a new machine compiles here
    yield page.head("Servers", "`rtol`", "Time", "Memory", "Method")
    for name, rates in FLEETS.items():
        for rtol in (1e-4, 1e-5):
            yield page.row(name, jobs.power(rtol), *command(rates, rtol))
    yield "\nWithin a running process:\n"
    one, _ = timed(PAIR)
    timed(PAIR, method="simulation", rtol=0.1)
    seconds, simulated = timed(PAIR, method="simulation", rtol=1e-3)
    value, error, _ = simulated.at(0.9)["mean_wait"]
    yield (
        f"- The first fleet takes {one:.1f} s to 1e-4. Its simulation reaches "
        f"{error / value:.1e} in {seconds:.1f} s, so it would need "
        f"{seconds * (error / value / 1e-4) ** 2 / one:.0f} times as long."
    )
    seconds, _ = timed(PAIR, np.linspace(0.52, 0.9, 20))
    yield f"- Twenty loads from 0.52 to 0.9 take {seconds / one:.1f} times as long as 0.9 alone."
    yield f"- Two worker processes are {on_processes():.2f} times as fast as one, at 1e-5."
    for name, rates in FLEETS.items():
        seconds, solution = timed(rates, rtol=1e-6)
        value, error, _ = solution.at(0.9)["mean_wait"]
        yield (
            f"- {name}, to 1e-6: {seconds:.0f} s for a mean wait of {value:.7f} ± "
            f"{jobs.power(error)}. By the jobs' times, 2 workers would be {on_paper(solution, 2)} "
            f"efficient, and 64 workers {on_paper(solution)}."
        )


def on_processes():
    """Two workers also slow each other's jobs, and a round may end on one long job."""
    found = []
    for count in (1, 2):
        with processes(count) as client:
            timed(PAIR, [0.5, 0.6], rtol=0.1, client=client)
            found.append(timed(PAIR, rtol=1e-5, client=client))
    (alone, first), (both, second) = found
    assert first.to_dict()["results"] == second.to_dict()["results"]
    return alone / both
