"""The simulation's time for an event on one core, and as a rival for equal queues."""

import time

import numpy as np

import psa_dist as psa
from benchmarks import jobs, page
from psa_dist.simulation.loops import loop_for

TWO_CLASSES = psa.ShortestQueue(service_rates=[1] * 20 + [1.5] * 10)
DISTINCT = psa.ShortestQueue(service_rates=np.linspace(1, 2, 30).tolist())
EVENTS = 2**23


def _as_rival():
    options = "--queues 30 --load 0.9 --measure mean_wait mean_customers"
    jobs.solve(f"{options} --method simulation --rtol 0.1")  # a new machine compiles here
    ours = [jobs.solve(options)[0].seconds for _ in range(2)]
    finished, found = jobs.solve(f"{options} --method simulation --max-time 20min")
    ours += [jobs.solve(options)[0].seconds for _ in range(2)]
    worst = max(result["error"] / result["value"] for result in found["results"])
    return (
        f"\nThe two means of 30 equal queues take {page.seconds(finished.seconds)} to simulate to "
        f"{worst:.1e}, on all cores. That is {finished.seconds / np.median(ours):.0f} times as "
        "long as the default command takes to 1e-4."
    )


def report():
    yield page.head("Fleet and measures", "ns an event")
    for label, model, names in (
        ("20 + 10 queues, means", TWO_CLASSES, ["mean_wait", "mean_customers"]),
        ("30 rates, means", DISTINCT, ["mean_wait", "mean_customers"]),
        ("30 rates, every default measure", DISTINCT, DISTINCT.measures),
    ):
        loop, seconds = loop_for(model._description(), 0.9, names), []
        random = np.random.Generator(np.random.SFC64(1))
        loop.survey(random)
        for _ in range(5):
            started = time.process_time()
            loop.advance(None, EVENTS, random)
            seconds.append(time.process_time() - started)
        yield page.row(label, f"{np.median(seconds) / EVENTS * 1e9:.0f}")
    yield _as_rival()
