"""The sweep for identical hosts: whole commands, the kernel, and two worker processes over one.

The unit is a run of `textbook_choices.py 30 10 82 2 replacement`.
"""

import json
import re
import time

import numpy as np

import psa_dist as psa
from benchmarks import jobs, page, scaling
from benchmarks.kernels import recursion_for
from benchmarks.meter import deployed_settings
from psa_dist.series.sweeps.serial import sweep_serially

KIND = "load-balancer"
THIRTY = "--queues 30 --choices 2 --replacement true --measure mean_sojourn --method series"
OWN_RULES = {
    "20 hosts: one with fewer than two, else any": (
        "queues=20, routing=lambda counts, n: n < 2 or counts[0] + counts[1] == 0"
    ),
    "10 hosts: random, and idle hosts steal": (
        "queues=10, routing='random', transfer_rate=lambda counts, i, j: 2 / 9 * (j == 0)"
    ),
}
ON_WORKERS = ((10, 100), (11, 112))  # caps and orders: 52 and 195 million states


def thirty_hosts(cap):
    model = psa.LoadBalancer(queues=30, choices=2, replacement=True)
    return recursion_for(model, cap, ["mean_sojourn"], g=0.0)


def _textbook():
    """The seconds of a whole run, and those for each coefficient."""
    finished = jobs.run("benchmarks.textbook_choices", 30, 10, 82, 2, "replacement")
    return finished.seconds, float(re.search(r"(\S+) ns each", finished.output)[1]) * 1e-9


def _own_rule(fields):
    """A whole script, with the compilation of its function."""
    code = (
        f"import psa_dist as psa; model = psa.LoadBalancer({fields}); "
        "found = psa.solve(model, 0.8, measures='mean_queue_length:1', rtol=1e-3); "
        "print(found.run.method, found.at(0.8)['mean_queue_length:1'].converged)"
    )
    finished = jobs.run("timeit", "-n1", "-r1", code)
    method, converged = finished.output.split()[:2]
    return finished, method.capitalize() + "; **misses**" * (converged != "True")


def report():
    jobs.solve(f"{THIRTY} --load 0.5", KIND)  # a new machine compiles here
    recursion = thirty_hosts(10)
    unit, textbook = _textbook()
    started = time.perf_counter()
    sweep_serially(recursion, 82)
    ours = (time.perf_counter() - started) / sum(map(recursion.states, range(83)))

    yield page.head("Work", "Time", "Textbook runs", "Memory", "Method", "`plan` says")
    for load, rtol in ((0.8, 1e-5), (0.9, 1e-4)):
        options = f"{THIRTY} --load {load} --rtol {rtol}"
        finished, found = jobs.solve(options, KIND)
        plan = json.loads(
            jobs.run("psa_dist", "plan", KIND, *options.split(), "--format=json").output
        )
        swept = page.seconds(found["run"]["sweep_seconds"])
        yield page.row(
            f"30 hosts, two choices, load {load} to {jobs.power(rtol)}",
            f"{page.seconds(finished.seconds)}, {swept} of it sweeping",
            f"{finished.seconds / unit:.2f}",
            page.gigabytes(finished.peak_bytes),
            jobs.how(found),
            f"{page.seconds(plan['seconds'])}, {page.gigabytes(plan['memory'])}",
        )
    for title, fields in OWN_RULES.items():
        finished, how = _own_rule(fields)
        taken = page.seconds(finished.seconds), f"{finished.seconds / unit:.2f}"
        yield page.row(
            f"{title}, load 0.8 to 1e-3", *taken, page.gigabytes(finished.peak_bytes), how, ""
        )
    yield (
        f"\n- A textbook run takes {page.seconds(unit)}, at {textbook * 1e9:.0f} ns a coefficient. "
        f"On one core, this sweep takes {ours * 1e9:.0f} ns on the same lattice, with building its "
        f"shards: {textbook / ours:.1f} times as fast."
    )


def workers():
    yield page.head("States", "One worker process", "Two", "Gain")
    for cap, order in ON_WORKERS:
        recursion = thirty_hosts(cap)
        (expected, one, _), (found, two, _) = (
            scaling.on_engine(recursion, order, workers=count, settings=deployed_settings)
            for count in (1, 2)
        )
        assert np.array_equal(found, expected)
        states = f"{recursion.states(order) / 1e6:.0f} million"
        yield page.row(states, page.seconds(one), page.seconds(two), f"{one / two:.2f} times")
    recursion = thirty_hosts(10)
    bare = scaling.bare(recursion, 82)[1] / scaling.side_by_side(recursion, 82)
    yield (
        "\nThe scheduler shares the workers' two cores. Two bare kernels side by side, which "
        f"exchange nothing, are {bare:.2f} times as fast as one."
    )
