"""The largest systems that the series alone solves in minutes, each as a whole command."""

import psa_dist as psa
from benchmarks import jobs, page

BUDGET = "--method series --max-memory 8GB --max-time 5min"
SHARE_OF_LIMIT = 0.8
ARRIVALS, SERVICES = [1.0, 0.8, 0.6, 0.5, 0.4], [1.0, 1.1, 1.2, 1.35, 1.5]
POLLING = {  # queues, and the fields beside the rates
    "exhaustive": (5, {}),
    "Bernoulli schedules": (5, {"bernoulli": [0.9, 0.7, 0.5, 0.3, 0.0]}),
    "1-limited": (5, {"discipline": [1] * 5}),
    "2-limited, switch-overs": (
        4,
        {"discipline": [2] * 4, "switchover_means": [0.1, 0.2, 0.15, 0.25]},
    ),
}


def spread_rates(count):
    return [round(1 + 0.5 * k / (count - 1), 4) for k in range(count)]


def _spelt(fields):
    return " ".join(f"--{k.replace('_', '-')} {' '.join(map(str, v))}" for k, v in fields.items())


def _cases():
    """The title, the kind, its options, the load and the tolerance."""
    wait = "--measure mean_wait"
    for queues in (50, 100, 200):
        yield f"{queues} equal queues", "shortest-queue", f"--queues {queues} {wait}", 0.9, 1e-6
    for title, rates, load, rtol in (
        ("8 rates from 1 to 1.5", spread_rates(8), 0.9, 1e-4),
        ("6 + 6 queues at rates 1 and 1.5", [1] * 6 + [1.5] * 6, 0.9, 1e-4),
        ("20 + 10 queues at rates 1 and 1.5", [1] * 20 + [1.5] * 10, 0.7, 1e-3),
    ):
        yield title, "shortest-queue", f"{_spelt({'service_rates': rates})} {wait}", load, rtol
    for name, (queues, more) in POLLING.items():
        fields = {"arrival_rates": ARRIVALS[:queues], "service_rates": SERVICES[:queues], **more}
        load = SHARE_OF_LIMIT * psa.Polling(**fields)._load_limit()
        waits = " ".join(f"mean_wait:{j + 1}" for j in range(queues))
        options = f"{_spelt(fields)} --measure {waits}"
        yield f"Polling, {queues} queues, {name}", "polling", options, load, 1e-4


def report():
    for model in ("--queues 70", "--service-rates 1 2"):  # a new machine compiles here
        jobs.solve(f"{model} --load 0.1 --measure mean_customers --method series")
    yield page.head("System", "Load", "`rtol`", "Time", "Memory", "Method")
    for title, kind, options, load, rtol in _cases():
        finished, found = jobs.solve(f"{options} --load {load} --rtol {rtol} {BUDGET}", kind)
        taken = page.seconds(finished.seconds), page.gigabytes(finished.peak_bytes)
        yield page.row(title, f"{load:.2g}", jobs.power(rtol), *taken, jobs.how(found))
