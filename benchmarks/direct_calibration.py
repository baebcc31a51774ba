"""Checks the direct solver's own error estimates against its much finer solves.

Run as `python -m benchmarks.direct_calibration [SEED]`.
"""

import random
import sys
from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np

from psa_dist.direct import solve_directly
from psa_dist.models.registry import system_of

LAWS = ["p_customers:25", "p_queue_length:1,6"]
TAILS = ["p_wait_above:8", "wait_quantile:0.999", "p_sojourn_above:3", "p_work_above:12"]


def cases(rng: random.Random) -> Iterator[tuple[dict[str, Any], float]]:
    def rates(count: int) -> list[float]:
        return [round(10 ** rng.uniform(-0.5, 0.5), 2) for _ in range(count)]

    for _ in range(6):
        load, light = rng.choice([0.05, 0.3, 0.7, 0.9, 0.99]), rng.choice([0.1, 0.4, 0.6])
        shortest = {"kind": "shortest-queue"}
        yield shortest | {"queues": rng.randint(2, 8)}, load
        yield shortest | {"queues": rng.randint(9, 30)}, light
        yield shortest | {"service_rates": rates(2), "weights": rates(2)}, load
        yield shortest | {"service_rates": rates(3), "capacity": 40}, 3 * load
        slow, fast = [1] * rng.randint(1, 2), [rng.choice([5, 20, 100])] * rng.randint(2, 7)
        yield shortest | {"service_rates": slow + fast}, light / 2
        yield shortest | {"queues": rng.randint(6, 12), "capacity": 36}, rng.choice([0.01, 3])
        pair = {"arrival_rates": rates(2), "service_rates": rates(2)}
        yield pair | {"kind": "longest-queue"}, light
        yield pair | {"kind": "coupled-processors", "weights": rates(2)}, light
        yield {"kind": "clocked-switch"}, min(load, 0.95)
        options = {
            "discipline": [rng.choice([1, 2, "gated"]), "exhaustive"],
            "switchover_means": [rng.choice([0, 0.05]), rng.choice([0, 0.1])],
            "routing": rng.choice(["cyclic", "random", "longest"]),
            "buffers": [None, rng.choice([None, 3])],
            "service_scv": rng.choice([0.6, 1, 2]),
        }
        yield pair | options | {"kind": "polling"}, light / 2


def main() -> int:
    ratios = []
    for spec, load in cases(random.Random(sys.argv[1] if len(sys.argv) > 1 else "0")):
        names = [*solve_directly(system_of(spec), load, rtol=1e-2), *LAWS]
        names += TAILS if spec["kind"] == "shortest-queue" else []
        exact = solve_directly(system_of(spec), load, names, rtol=1e-12, max_states=40_000)
        for name in names:
            rtol = random.Random(name + str(spec)).choice([1e-2, 1e-4, 1e-6, 1e-9])
            value, error = solve_directly(
                system_of(spec), load, [name], rtol=rtol, max_states=5_000
            )[name]
            if isfinite(error) and error > 10 * exact[name].error:
                ratios.append(abs(value - exact[name].value) / error)
                if ratios[-1] > 1:
                    print(f"{ratios[-1]:.1f} times the estimate: {name} {rtol} {load} {spec}")
    median, high, worst = np.quantile(ratios, [0.5, 0.99, 1])
    print(f"{len(ratios)} results. True error over estimate:")
    print(f"median {median:.2g}, 99th percentile {high:.2g}, worst {worst:.2g}")
    covered = np.mean(np.array(ratios) <= 1)
    print(f"{covered:.2%} within the estimate")
    return 0 if covered >= 0.999 else 1


if __name__ == "__main__":
    sys.exit(main())
