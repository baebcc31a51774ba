"""The simulation's time for an event, on one core."""

import time

import numpy as np

import psa_dist as psa
from psa_dist.simulation.loops import loop_for

TWO_CLASSES = psa.ShortestQueue(service_rates=[1] * 20 + [1.5] * 10)
DISTINCT = psa.ShortestQueue(service_rates=np.linspace(1, 2, 30).tolist())
EVENTS = 2**23


def simulation():
    for label, model, names in (
        ("20 + 10 queues, means", TWO_CLASSES, ["mean_wait", "mean_customers"]),
        ("30 rates, means", DISTINCT, ["mean_wait", "mean_customers"]),
        ("30 rates, every default measure", DISTINCT, DISTINCT.measures),
    ):
        loop, seconds = loop_for(model._direct_spec(), 0.9, names), []
        random = np.random.Generator(np.random.SFC64(1))
        loop.survey(random)
        for _ in range(5):
            started = time.process_time()
            loop.advance(None, EVENTS, random)
            seconds.append(time.process_time() - started)
        yield f"{label}: {np.median(seconds) / EVENTS * 1e9:.1f} ns an event"
