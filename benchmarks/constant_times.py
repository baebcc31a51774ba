"""The extrapolation to constant times beside their exact direct solve, on random polling systems.

python -m benchmarks.constant_times [SEED] [MODELS]
"""

import sys
import warnings
from random import Random
from typing import Any

import psa_dist as psa


def random_fields(random: Random) -> dict[str, Any]:
    queues = random.choice([1, 2, 2, 2])

    def each(*choices: Any) -> list[Any]:
        return [random.choice(choices) for _ in range(queues)]

    return {
        "arrival_rates": [random.uniform(0.1, 1) for _ in range(queues)],
        "service_rates": each(0.5, 1, 3),
        "service_scv": [0, *each(0, 1, 2)[1:]],
        "switchover_means": each(0, 0.1, 0.5, 3),
        "switchover_scv": each(0, 0, 1),
        "discipline": each("exhaustive", "gated", 1, 2),
        "routing": random.choice(["cyclic", "cyclic", "random", "longest"]),
        "buffers": each(2, 4, 7) if random.random() < 0.5 else None,
    }


def main(seed: int = 1, models: int = 40) -> None:
    warnings.simplefilter("ignore", psa.ConvergenceWarning)
    random, results, converged, outside, wrong = Random(seed), 0, 0, 0, 0
    for _ in range(models):
        model = psa.Polling(**random_fields(random))
        load = random.uniform(0.1, 0.6) * min(model._loads().limit or 1, 2.5)
        truth = psa.solve(model, load, method="direct", rtol=1e-6, max_time=3).at(load)
        for name, found in psa.solve(model, load, method="series", max_time=30).at(load).items():
            if truth[name].converged:
                miss = abs(found.value - truth[name].value) - truth[name].error
                results, converged = results + 1, converged + found.converged
                wrong += found.converged and miss > 1e-12 + 1e-4 * abs(found.value)
                if miss > found.error:
                    outside += 1
                    print(f"{model!r} at {load}: {name} is {found}, and not {truth[name]}")
    print(f"{results} results: {converged} converged, {outside} outside their error, {wrong} wrong")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
