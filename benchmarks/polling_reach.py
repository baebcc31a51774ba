"""python -m benchmarks.polling_reach [CASE ...]

How far the largest polling systems come in 5 minutes and 8 GB, and what one queue more would need.
"""

import argparse
import time
import warnings

import psa_dist as psa
from benchmarks.meter import peak_memory

RTOL, SHARE_OF_LIMIT = 1e-4, 0.8
ARRIVALS = [1.0, 0.8, 0.6, 0.5, 0.4, 0.3]
SERVICES = [1.0, 1.1, 1.2, 1.35, 1.5, 1.25]
CASES = {  # queues, and the fields beside the rates
    "exhaustive": (5, {}),
    "bernoulli": (5, {"bernoulli": [0.9, 0.7, 0.5, 0.3, 0.0, 0.5]}),
    "1-limited": (5, {"discipline": [1] * 6}),
    "2-limited": (4, {"discipline": [2] * 6, "switchover_means": [0.1, 0.2, 0.15, 0.25, 0.1]}),
}


def request(name, more=0):
    queues, fields = CASES[name]
    fields = fields | {"arrival_rates": ARRIVALS, "service_rates": SERVICES}
    model = psa.Polling(**{field: values[: queues + more] for field, values in fields.items()})
    return {
        "model": model,
        "loads": SHARE_OF_LIMIT * model._load_limit(),
        "measures": [f"mean_wait:{j + 1}" for j in range(queues + more)],
        "rtol": RTOL,
    }


def run(name, budget):
    asked, start = request(name), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psa.ConvergenceWarning)
        solution = psa.solve(**asked, **budget, method="series")
    seconds, waits = time.perf_counter() - start, solution.at(asked["loads"]).values()
    print(
        f"{name}, {len(waits)} queues, load {asked['loads']:.4g}: order {solution.run.order}, "
        f"{seconds:.0f} s, {peak_memory()[0] / 1e9:.1f} GB at this process's peak, "
        f"worst relative error {max(w.error / w.value for w in waits):.1e}, "
        f"mean waits {', '.join(f'{w.value:.6f}' for w in waits)}",
        solution.reason or "converged",
        sep="\n",
        flush=True,
    )
    print(psa.plan(**request(name, more=1), order=solution.run.order), flush=True)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--max-time", default="5min")
    parser.add_argument("--max-memory", default="8GB")
    arguments = parser.parse_args()
    for name in arguments.cases:
        run(name, {"max_time": arguments.max_time, "max_memory": arguments.max_memory})


if __name__ == "__main__":
    main()
