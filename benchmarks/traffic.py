"""Bursts by the exact methods, and the way from a log to a number of hosts, as whole commands.

`python -m benchmarks.traffic SEED ...` does the latter for a random traffic from each seed. Its
truth is the fewest hosts that a plain simulation of ten million such requests needs.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np

from benchmarks import jobs, logs, page

PATTERNS = (("1 1.5", "2 1", 0.7), ("1 3", "20 5", 0.6))
LONG_LOG = 10_000_000


@numba.njit
def _responses(times, durations, hosts):
    """Least connections and first come, first served, from each host's ring of departure times."""
    ring = 1 << 16
    leaving, first, last = (
        np.zeros((hosts, ring)),
        np.zeros(hosts, np.int64),
        np.zeros(hosts, np.int64),
    )
    responses = np.empty(len(times))
    for k, now in enumerate(times):
        best, fewest, ties = 0, ring, 0
        for host in range(hosts):
            while first[host] < last[host] and leaving[host, first[host] % ring] <= now:
                first[host] += 1
            length = last[host] - first[host]
            ties = 1 if length < fewest else ties + (length == fewest)
            if length <= fewest and np.random.random() * ties < 1:
                best, fewest = host, length
        start = leaving[best, (last[best] - 1) % ring] if fewest else now
        leaving[best, last[best] % ring] = start + durations[k]
        last[best] += 1
        responses[k] = start + durations[k] - now
    return responses


def true_hosts(traffic, target, near, seed):
    times, durations = logs.drawn(traffic, LONG_LOG, seed)

    def meets(hosts):
        return np.quantile(_responses(times, durations, hosts), 0.99) <= target

    hosts, step = near, -1 if meets(near) else 1
    while meets(hosts + step) == (step < 0):
        hosts += step
    return hosts + (step > 0)


def sized(traffic, target, seed):
    """The seconds of `fit` and of `size` for a log of a million requests, and the sizing."""
    with tempfile.TemporaryDirectory() as folder:
        log, model = Path(folder, "access.csv"), Path(folder, "traffic.toml")
        logs.write(log, *logs.drawn(traffic, 1_000_000, seed))
        fit = jobs.run("psa_dist", "fit", log, "--output", model, "--format", "json")
        rate = json.loads(fit.output)["arrival_rate"]
        asked = (
            "--target",
            f"sojourn_quantile:0.99 <= {target}s",
            "--rtol",
            0.05,
            "--format",
            "json",
        )
        size = jobs.run("psa_dist", "size", model, "--arrival-rate", rate, *asked)
    return fit.seconds, size.seconds, json.loads(size.output)


def _hosts(found):
    least, most = found["bounds"]
    return f"{most}" if least == most else f"{least} to {most}" if most else f"{least} or more"


def _largest_error(found):
    if any(result["error"] is None for result in found["results"]):
        return "no bound"
    return jobs.power(max(result["error"] / result["value"] for result in found["results"]))


def report():
    jobs.solve("--queues 4 --burst-rates 1 3 --burst-durations 2 1 --load 0.5 --method direct")
    case = "Shortest queues", "`burst_rates`", "`burst_durations`", "Load"
    yield page.head(*case, "Time", "Largest relative error", "Method")
    for queues in (10, 30):
        for rates, durations, load in PATTERNS:
            bursts = f"--burst-rates {rates} --burst-durations {durations} --load {load}"
            measures = "--measure mean_customers mean_wait p_no_wait --max-time 2min"
            finished, found = jobs.solve(f"--queues {queues} {bursts} {measures}")
            figures = page.seconds(finished.seconds), _largest_error(found), jobs.how(found)
            yield page.row(queues, rates, durations, load, *figures)
    fit, size, found = sized(logs.Traffic(), 1.2, 0)
    with tempfile.TemporaryDirectory() as folder:
        logs.write(log := Path(folder, "long.csv"), *logs.drawn(logs.Traffic(), LONG_LOG, 0))
        long = jobs.run("psa_dist", "fit", log)
    yield (
        f"\nFor a log of a million requests, `fit` takes {page.seconds(fit)}, and `size` then "
        f"takes {page.seconds(size)} to find {_hosts(found)} hosts. `fit` takes "
        f"{page.seconds(long.seconds)} and {page.gigabytes(long.peak_bytes)} for ten million."
    )


def _processor_seconds():
    """Of the commands that have ended."""
    return os.times().children_user + os.times().children_system


def main(seeds):
    print("seed, spells, processor seconds of fit and size, hosts found, hosts needed")
    for seed in seeds:
        random, laws = np.random.default_rng(seed), list(logs.SPELL_LAWS)
        calm, burst, deviation = random.uniform((40, 1, 0.5), (120, 6, 1.3))
        rates, spells = (
            (calm, calm * random.uniform(1.5, 3.5)),
            (burst * random.uniform(2, 6), burst),
        )
        traffic = logs.Traffic(rates, spells, laws[seed % len(laws)], 0.08, deviation)
        # The 99th percentile of the durations alone, and half as much again or more.
        target = round(
            0.08 * np.exp(2.326 * deviation - deviation**2 / 2) * random.uniform(1.5, 2.5), 2
        )
        before = _processor_seconds()
        found = sized(traffic, target, seed)[2]
        seconds = f"{_processor_seconds() - before:.0f}"
        needed = true_hosts(traffic, target, found["queues"] or found["bounds"][0], seed + 1000)
        print(seed, traffic.spell_law, seconds, _hosts(found), needed, sep=", ", flush=True)


if __name__ == "__main__":
    main(map(int, sys.argv[1:]))
