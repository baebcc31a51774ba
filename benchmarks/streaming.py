"""The exact lattice streamed through a store by two workers of 1 GB, beside a capped solve.

    python -m benchmarks.streaming [--order 270] [--load 0.7] [--folder FOLDER]

At 30 queues and order 270 a hyperplane has 212 million states, or 3.4 GB. Allow 10 GB of disk.
"""

import argparse
import sys
import tempfile
import time
import warnings

import psa_dist as psa
from benchmarks.meter import disk_samples, peak_memory, processes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=270)
    parser.add_argument("--load", type=float, default=0.7)
    parser.add_argument("--shard-states", type=int, default=1 << 20)
    parser.add_argument("--folder", help="where the store goes")
    given = parser.parse_args()
    warnings.simplefilter("ignore", psa.ConvergenceWarning)  # the estimates are compared anyway
    model = psa.ShortestQueue(queues=30)
    with tempfile.TemporaryDirectory(dir=given.folder) as store, processes(2, "1GB") as client:
        options = {"order": given.order, "spread_cap": None, "words": 2, "g": 1.5}
        options |= {"shard_states": given.shard_states, "client": client, "store": store}
        plan, workers = psa.plan(model, given.load, **options), client.nthreads()
        started = time.perf_counter()
        with disk_samples(store, every=0.5) as disk:
            exact = psa.solve(model, given.load, **options)
        seconds, peaks = time.perf_counter() - started, peak_memory(client)
        survived = client.nthreads() == workers
    print(f"{plan.states:,} states in {plan.shards} shards, streamed: {plan.streamed}")
    print(f"{exact.run.coefficients:,} coefficients in {seconds:.0f} s (plan {plan.seconds:.0f} s)")
    print(
        f"workers' peaks {[p // 10**6 for p in peaks]} MB (plan {plan.memory // 10**6} MB in all)"
    )
    print(f"client's peak {peak_memory()[0] // 10**6} MB, with the scheduler")
    print(
        f"disk {max(disk) // 10**6} MB (plan {plan.disk // 10**6} MB); no worker died: {survived}"
    )
    capped = psa.solve(model, given.load, rtol=1e-7)
    return 0 if compare(exact.at(given.load), capped.at(given.load)) and survived else 1


def compare(exact, capped):
    """Whether each pair of values lies within the sum of its estimates."""
    print(f"\n{'':24}{'exact':>18}{'error':>9}{'capped':>18}{'error':>9}")
    agree = True
    for name in exact:
        one, other = exact[name], capped[name]
        close = abs(one.value - other.value) <= one.error + other.error
        cells = "".join(f"{found.value:18.10g}{found.error:9.1e}" for found in (one, other))
        print(f"{name:24}{cells}{'' if close else '  DISAGREE'}")
        agree &= close
    return agree


if __name__ == "__main__":
    sys.exit(main())
