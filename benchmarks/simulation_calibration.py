"""python -m benchmarks.simulation_calibration [FIRST_SEED [SECONDS [FAMILY ...]]]

The simulation's 99.9% bound against direct solves, on random models. Each is simulated with
several seeds, until its measures meet a random tolerance, so the stopping rule is tested too.
SECONDS is processor time.
"""

import sys
import time
from collections import defaultdict
from itertools import chain, count
from random import Random

import numpy as np
from scipy import stats

import psa_dist as psa
from benchmarks.calibration.bursts import bursts
from psa_dist.direct import solve_directly
from psa_dist.simulation.loops import loop_for
from psa_dist.simulation.replications import simulate

RUNS = 4  # of each model
TAILS = ["p_wait_above:1", "p_wait_above:8", "wait_quantile:0.95", "sojourn_quantile:0.5"]
HEAVY_TAILS = ["p_wait_above:2", "p_wait_above:20", "wait_quantile:0.9", "wait_quantile:0.99"]


def fleet(random):
    queues = int(random.integers(2, 5))
    fields = {"service_rates": random.uniform(1, 3, queues).round(2).tolist()}
    if random.random() < 0.4:
        fields["weights"] = random.uniform(1, 5, queues).round(1).tolist()
    if random.random() < 0.4:
        fields["capacity"] = int(random.integers(queues + 1, 25))
    load = random.uniform(0.3, 1.3 if "capacity" in fields else 0.95)
    return psa.ShortestQueue(**fields), load, TAILS


def identical(random):
    return psa.ShortestQueue(queues=int(random.integers(2, 11))), random.uniform(0.3, 0.95), TAILS


def polling(random):
    model = psa.Polling(
        arrival_rates=random.uniform(0.2, 1, 2).round(2).tolist(),
        service_rates=random.uniform(1, 3, 2).round(2).tolist(),
        switchover_means=[round(random.uniform(0.05, 0.5), 2), 0],
        service_scv=[float(random.choice([0.5, 1, 3])), 1],
        discipline=[["exhaustive", "gated", 1, 3][random.integers(4)], "exhaustive"],
        buffers=random.integers(2, 12, 2).tolist(),
    )
    return model, random.uniform(0.2, 1.2), []


def modulated(random):
    arriving, switching = (1, random.uniform(1, 3)), 10 ** random.uniform(-3.5, 0, 2)
    model = psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: arriving[phase],
        departure_rate=lambda n, j, phase: 1.0,
        phase_rate=lambda n, to, phase: switching[phase],
    )
    mean = (switching[1] + arriving[1] * switching[0]) / switching.sum()
    return model, random.uniform(0.2, 0.8) / mean, []


def coupled(random):
    rates = random.uniform(1, 3, (3, 2)).round(2).tolist()
    model = psa.CoupledProcessors(arrival_rates=rates[0], service_rates=rates[1], weights=rates[2])
    return model, random.uniform(0.1, 0.7), []


def seldom_joined(random):
    """A very slow server that gets few customers, as ties go against it and others are idle."""
    queues, slowness = int(random.integers(1, 3)), 10 ** random.uniform(1, 3)
    fields = {
        "service_rates": [*random.uniform(1, 3, queues).round(2).tolist(), 1 / slowness],
        "weights": [1] * queues + [10 ** random.uniform(-7, -2)],
    }
    if random.random() < 0.5:
        return psa.ShortestQueue(**fields, capacity=queues), random.uniform(0.2, 1), []
    return psa.ShortestQueue(**fields, capacity=queues + 2), 10 ** random.uniform(-4, -1), []


def rare_slow_queue(random):
    """In light traffic, where few customers are seen for the time that passes."""
    share = 10 ** random.uniform(-6, -2)
    rate = share * 10 ** random.uniform(0, 1)
    model = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: (1, share)[j] * (n[j] < 6),
        departure_rate=lambda n, j: (1, rate)[j],
    )
    return model, 10 ** random.uniform(-5, -1), []


def late_weight(random):
    """A user's own measure, with a large weight on long queues that are seldom reached."""
    load, start = random.uniform(0.3, 0.7), int(random.integers(8, 24))
    penalty = 10 ** random.uniform(-2, 1) / load**start
    model = psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: 1,
        departure_rate=lambda n, j: 1,
        own_measures={"cost": lambda n: n[0] + penalty * (n[0] >= start)},
    )
    return model, load, []


def bursty(random):
    fields = bursts(Random(int(random.integers(2**31))))
    rates = random.uniform(1, 3, 2).round(2).tolist()
    if random.random() < 0.5:
        return psa.ShortestQueue(service_rates=rates, **fields), random.uniform(0.2, 0.7), TAILS
    model = psa.CommonQueue(service_rates=rates, patience=random.uniform(0.3, 5), **fields)
    return model, random.uniform(0.3, 1.3), [*TAILS, "service_level:0.5"]


def heavy_tail(random):
    """Single queues, for which Pollaczek and Khinchine give the truth."""
    scv = 10 ** random.uniform(0, 1.3)
    fields = {"service_law": str(random.choice(["lognormal", "gamma"])), "service_scv": scv}
    if random.random() < 0.3:
        fields = {"service_durations": (1 + random.pareto(1.5, 3000)).tolist()}
    model = psa.LoadBalancer(queues=2, routing="random", **fields)
    return model, random.uniform(0.15, 0.7), list(HEAVY_TAILS)


def _rest_of_service(model, times):
    """The distribution function of what is left of a service: the mean of min(service, time)."""
    if model.service_durations:
        table = np.sort(model.service_durations) / np.mean(model.service_durations)
        below = np.searchsorted(table, times)
        return (np.append(0, table.cumsum())[below] + times * (len(table) - below)) / len(table)
    scv = model.service_scv
    if model.service_law == "gamma":
        law, by_length = (stats.gamma(1 / scv + k, scale=scv) for k in (0, 1))
    else:
        deviation = np.log1p(scv) ** 0.5
        law, by_length = (stats.lognorm(deviation, scale=(1 + scv) ** k) for k in (-0.5, 0.5))
    return by_length.cdf(times) + times * law.sf(times)


def single_queue(model, load):
    """The wait is a geometric sum of rests of services. Rounding those down and up encloses it."""
    exact = dict(psa.solve(model, load).at(load))
    service = exact["mean_sojourn"].value - exact["mean_wait"].value
    points, longest = 2**17, max(100 * exact["mean_wait"].value, 25 * service)
    times, damping = np.linspace(0, longest, points + 1), 1e-5 ** (np.arange(points) / points)
    cells, found = np.diff(_rest_of_service(model, times / service)), defaultdict(list)
    for rounded in (cells, np.append(0, cells[:-1])):
        transform = (1 - load) / (1 - load * np.fft.rfft(rounded * damping, 2 * points))
        below = np.cumsum(np.fft.irfft(transform)[:points] / damping)
        for name in HEAVY_TAILS:
            given = float(name.partition(":")[2])
            if "quantile" in name:
                found[name].append(times[np.searchsorted(below, given)])
            else:
                found[name].append(1 - below[np.searchsorted(times, given, "right") - 1])
    return exact | {k: psa.Estimate(np.mean(v), np.ptp(v) / 2, True) for k, v in found.items()}


FAMILIES = (fleet, identical, polling, modulated, coupled)
FAMILIES += (seldom_joined, rare_slow_queue, late_weight, bursty, heavy_tail)


def runs(family, seed):
    """For each run and measure: its true error over its bound, and if it is wrong and converged."""
    random = np.random.default_rng(seed)
    model, load, more = family(random)
    spec, series = model._description(), model._series()
    last_rule = series.shape.onset if series else 0
    loop = loop_for(spec, load, [*model.measures, *more], last_rule)
    if family is heavy_tail:
        exact = single_queue(model, load)
    else:
        exact = solve_directly(spec, load, loop.names, rtol=1e-6)
    for run in range(RUNS):
        rtol = 10 ** random.uniform(-1.7, -0.7)
        [outcome] = simulate(
            [loop],
            lambda value, rtol=rtol: rtol * abs(value),
            seed=RUNS * seed + run,
            look=0.05,
            patience=5.0,
        )
        rows = []
        for name, (value, error) in outcome.values.items():
            off = max(abs(value - exact[name].value) - exact[name].error, 0.0)
            converged = error <= rtol * abs(value)
            ratio = (off / error if off else 0.0) if error < np.inf else np.nan
            rows.append((ratio, converged, converged and off > rtol * abs(value)))
        yield rows


def main(first=1000, seconds=300, *names):
    families = [family for family in FAMILIES if family.__name__ in names] or FAMILIES
    found, end = defaultdict(list), time.process_time() + seconds
    for seed in count(first):
        family = families[seed % len(families)]
        found[family.__name__] += runs(family, seed)
        if time.process_time() > end:
            break
    print(f"seeds {first} to {seed}, {time.process_time():.0f} CPU seconds")
    print("family, runs, results, bounded, outside, worst / bound, converged, wrong and converged")
    for name, each in [*found.items(), ("all", list(chain(*found.values())))]:
        ratio, converged, wrong = np.concatenate(each).T
        figures = len(ratio), np.isfinite(ratio).sum(), (ratio > 1).sum(), f"{np.nanmax(ratio):.2f}"
        print(name, len(each), *figures, int(converged.sum()), int(wrong.sum()), sep=", ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
