"""The engine's memory and disk figures beside the measured peaks, each case in a new process.

    python -m benchmarks.footprint [CASE...]

A ratio should lie between 1 and 1.5. Memory is the peak resident size of the sweeping processes.
"""

import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import psa_dist as psa
from benchmarks.meter import SUMS, disk_samples, peak_memory, processes
from psa_dist.series.engine.engine import Engine
from psa_dist.series.sweeps.recursion import SweepSettings

THIRTY, UNEQUAL = {"queues": 30}, {"service_rates": [1.0, 1.1, 1.2, 1.3, 1.4]}
CASES = {  # the model, spread cap, order, worker processes, and the engine's options
    "small": ({"queues": 10}, 5, 200, 0, {}),
    "capped": (THIRTY, 5, 300, 0, {}),
    "exact": (THIRTY, None, 210, 0, {}),
    "large": (THIRTY, None, 240, 0, {}),
    "threads": (THIRTY, None, 250, 0, {"workers": 32}),
    "processes": (THIRTY, None, 230, 2, {}),
    "checkpoints": (THIRTY, None, 220, 0, {"checkpoint_every": 0.5}),
    "streamed": (THIRTY, None, 230, 0, {"max_memory": 800_000_000, "workers": 1}),
    "general": (UNEQUAL, None, 100, 0, {}),
}


def measure(name):
    fields, cap, order, workers, options = CASES[name]
    model = psa.ShortestQueue(**fields)
    recursion = model._recursion(
        SweepSettings(SUMS if "queues" in fields else SUMS[:2], cap, 2, 1.5)
    )
    with tempfile.TemporaryDirectory() as store, processes(workers) as client:
        engine = Engine(model={}, client=client, store=store, **options)
        cost = engine.cost([recursion], order)
        with disk_samples(store) as disk, engine:
            engine.advance([engine.run(recursion)], order)
        return cost, sum(peak_memory(client)), max(disk), engine.statistics.sweep_seconds


def main():
    print(f"{'':12}{'memory, MB':>22}{'disk, MB':>22}{'seconds':>22}   (plan, measured, ratio)")
    for name in sys.argv[1:] or CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cost, memory, disk, seconds = pool.submit(measure, name).result()
        pairs = (
            (cost.memory / 1e6, memory / 1e6),
            (cost.disk / 1e6, disk / 1e6),
            (cost.seconds, seconds),
        )
        print(f"{name:12}" + "".join(f"{a:8.1f}{b:8.1f}{a / b:6.2f}" for a, b in pairs), flush=True)


if __name__ == "__main__":
    main()
