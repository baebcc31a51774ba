"""Whole commands for equal shortest queues, in seconds and in runs of the textbook recursion."""

import tempfile
from statistics import median

from benchmarks import jobs, page

CURVE = "--load 0.7 0.9 0.99"
TIGHT = f"--queues 30 {CURVE} --measure mean_customers mean_wait sd_wait p_no_wait --rtol 1e-6"
WORK = {  # the options, and the turns
    "10 queues, all measures": (f"--queues 10 {CURVE}", 3),
    "30 queues, all measures: `make demo`": (f"--queues 30 {CURVE}", 3),
    "30 queues, four measures to 1e-6": (TIGHT, 3),
    "The same with `--method series`": (f"{TIGHT} --method series", 1),
    "200 queues, the mean wait at load 0.95 alone": (
        "--queues 200 --load 0.95 --measure mean_wait",
        3,
    ),
}


def _textbook():
    return jobs.run("benchmarks.textbook_jsq", 30, 180).seconds


def report():
    for more in ("", "--words 3", "--method direct"):  # a new machine compiles here
        jobs.solve(f"--queues 30 --load 0.9 {more}")
    yield page.head("Work", "Time", "Textbook runs", "Memory", "Method")
    units = [_textbook()]
    for title, (options, turns) in WORK.items():
        finished, found = sorted((jobs.solve(options) for _ in range(turns)), key=lambda r: r[0])[
            turns // 2
        ]
        units.append(_textbook())
        runs, memory = finished.seconds / median(units[-2:]), page.gigabytes(finished.peak_bytes)
        yield page.row(
            title, page.seconds(finished.seconds), f"{runs:.2f}", memory, jobs.how(found)
        )
    yield f"\n- A textbook run takes {min(units):.1f} to {max(units):.1f} s."
    one, curve = (
        [min(jobs.solve(f"--queues {n} --load {loads}")[0].seconds for _ in "12") for n in (10, 30)]
        for loads in ("0.99", "0:0.99:0.01")
    )
    yield (
        f"- A curve of 100 loads takes {curve[0] / one[0]:.1f} times as long as its highest load "
        f"alone at 10 queues, and {curve[1] / one[1]:.1f} times at 30."
    )
    with tempfile.TemporaryDirectory() as empty:
        cold = [
            jobs.solve(f"{model} --load 0.5", NUMBA_CACHE_DIR=f"{empty}/{k}")[0].seconds
            for k, model in enumerate(("--queues 10", "--service-rates 1 2"))
        ]
    helped = min(jobs.run("psa_dist", "--help").seconds for _ in range(3))
    yield (
        f"- The first use compiles, and takes {cold[0]:.0f} s for equal servers and "
        f"{cold[1]:.0f} s for unequal ones. `--help` takes {helped:.2f} s."
    )
