"""The proven bounds: their cost, and whether the estimates of the other methods meet them.

`python -m benchmarks.bounds FIRST_SEED COUNT` runs the second, on random sizes and loads.
"""

import json
import sys
import warnings
from collections import Counter
from random import Random

import psa_dist as psa
from benchmarks import jobs, page

MEANS = ("mean_customers", "mean_wait", "mean_sojourn")
QUICK = [(10, 0.9, "--rtol 1e-5"), (30, 0.9, "--rtol 1e-5"), (200, 0.9, "--rtol 1e-5")]
QUICK += [(30, 0.99, "--rtol 1e-5")]
LONG = (30, 0.99, "--rtol 1e-12 --max-time 5min")


def measured(queues, load, options):
    line = f"bounds shortest-queue --queues {queues} --load {load} {options} --format json"
    finished = jobs.run("psa_dist", *line.split())
    [wait] = (r for r in json.loads(finished.output)["results"] if r["measure"] == "mean_wait")
    width = f"{wait['upper'] / wait['lower'] - 1:.1e}".replace("e-0", "e-")
    taken = page.seconds(finished.seconds), page.gigabytes(finished.peak_bytes)
    return page.row(queues, load, f"`{options}`", width, *taken)


def report():
    measured(3, 0.5, "")  # a new machine compiles here
    yield page.head("Queues", "Load", "Options", "Width", "Time", "Memory")
    for case in (*QUICK, LONG):
        yield measured(*case)


def calibrate(seeds):
    """An estimate meets its bracket if the two overlap, given the estimate's error."""
    counts = Counter()
    for seed in seeds:
        random = Random(seed)
        queues, rate = round(2 * 15 ** random.random()), 10 ** random.uniform(-2, 2)
        model = psa.ShortestQueue(queues=queues, service_rate=rate)
        load = random.uniform(0.05, 0.99 if queues <= 10 else 0.92)
        found = psa.bounds(model, load, 1e-6)
        counts["brackets"] += 1
        counts["too wide"] += not found.converged
        for method, rtol in (("series", 1e-4), ("direct", 1e-4), ("simulation", 0.05)):
            solution = psa.solve(model, load, measures=MEANS, method=method, rtol=rtol, max_time=3)
            for name, (value, error, converged) in solution.at(load).items():
                lower, upper = found[name]
                counts[method] += converged
                if converged and not lower - error <= value <= upper + error:
                    counts["outside"] += 1
                    print(f"seed {seed}: {name} by {method} is {value} +/- {error}: {found[name]}")
    return counts


if __name__ == "__main__":
    warnings.simplefilter("ignore", psa.ConvergenceWarning)
    first, count = map(int, sys.argv[1:])
    totals = calibrate(range(first, first + count))
    print(dict(totals))
    sys.exit(bool(totals["outside"]))
