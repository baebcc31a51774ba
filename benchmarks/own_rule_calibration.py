"""python -m benchmarks.own_rule_calibration [--rounds N] [--seed S]

Are the errors honest under users' own rules? Each round draws a routing and a transfer rate. The
lumped direct solve and the simulation meet the plain reference, which shares no moves with them,
and at more hosts they meet a finer lumped solve.
"""

import sys
import time
from collections import defaultdict
from random import Random

import psa_dist as psa
from benchmarks.balancer_calibration import Score, names_for, options, simulated
from psa_dist.direct.growth import Growth
from psa_dist.direct.lumped.growth import LumpedGrowth
from psa_dist.direct.references import chain_of
from psa_dist.direct.refine import refine

STATES = 10_000
OF_THE_LENGTHS = ["mean_sojourn", "mean_wait", "sd_customers", "p_no_wait", "p_queue_length:1,3"]


def random_routing(random):
    most, base = random.randint(1, 4), random.choice([0.05, 0.3, 0.6])
    return random.choice(
        [
            lambda counts, n: n < most or counts[:most].sum() == 0,
            lambda counts, n: base**n + 1e-100,
            lambda counts, n: 2 * counts[n + 1 :].sum() + counts[n],
            lambda counts, n: (n + 1.0) ** 2 if n < most else base ** (n - most) + 1e-100,
            lambda counts, n: 1.0 if counts[0] >= most else counts[:n].sum() == 0,
            "idle-first",
            "choices",
        ]
    )


def random_transfers(random):
    rate, gap = random.choice([0.1, 1.0, 10.0]), random.randint(2, 4)
    return random.choice(
        [
            None,
            lambda counts, i, j: rate * (j == 0),
            lambda counts, i, j: rate * (i - j >= gap) / counts[j],
        ]
    )


def lumped(pool, load, names, rtol):
    return refine(LumpedGrowth(pool, load, STATES).stages(rtol / 200), names, rtol, 0, STATES)


def cases(random):
    fields = {"routing": random_routing(random), "transfer_rate": random_transfers(random)}
    for hosts, load in (
        (3, random.uniform(0.2, 0.45)),
        (random.randint(5, 12), random.uniform(0.1, 0.45)),
    ):
        model = psa.LoadBalancer(queues=hosts, servers=random.choice([1, 1, 2]), **fields)
        pool, names = model._description(), [*{*OF_THE_LENGTHS, *names_for(model, random)}]
        own = OF_THE_LENGTHS if pool.transfer else sorted(names)
        if hosts == 3:
            stages = Growth(chain_of(pool, load), STATES, 1e-5).stages(1e-8)
            against, truth = "the reference", refine(stages, sorted(names), 1e-5, 0, STATES)
        else:
            against, truth = "a finer lumped solve", lumped(pool, load, own, 1e-6)
        rtol = random.choice([1e-2, 1e-3, 3e-4])
        for name in random.sample(own, 3):
            value, error = lumped(pool, load, [name], rtol)[name]
            found = {name: (value, error, error <= rtol * abs(value))}
            yield f"lumped solve, against {against}", model, load, found, rtol, truth
        found, rtol = simulated(model, load, list(truth), random)
        yield f"simulation, against {against}", model, load, found, rtol, truth


def main():
    arguments = options(__doc__)
    random, scores = Random(arguments.seed), defaultdict(Score)
    for done in range(1, arguments.rounds + 1):
        for kind, *case in cases(random):
            scores[kind].add(*case)
        print(f"After {done} rounds and {time.process_time():.0f} s of CPU:")
        print(*(f"  {kind}: {score}" for kind, score in scores.items()), sep="\n", flush=True)
    return int(any(score.wrong for score in scores.values()))


if __name__ == "__main__":
    sys.exit(main())
