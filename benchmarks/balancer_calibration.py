"""python -m benchmarks.balancer_calibration [--rounds N] [--seed S]

Are the load balancer's errors honest? Each round draws one case of each kind, and prints the
totals so far. A result is wrong if it is marked as converged and misses the tolerance.
"""

import argparse
import sys
import time
import warnings
from collections import defaultdict
from math import isfinite
from random import Random

import psa_dist as psa
from psa_dist.direct import solve_directly
from psa_dist.models.load_balancer.stability import bottleneck
from psa_dist.series.measure import ONLY_DIRECT
from psa_dist.simulation.loops import loop_for
from psa_dist.simulation.replications import simulate
from psa_dist.systems.routing import RULES

SEEING = ("choices", "choices", "choices", "idle-first", "least-delay", "shortest", "choices-delay")


def names_for(model, random):
    level, time = random.choice([0.5, 0.9, 0.99]), round(random.uniform(0.5, 5), 2)
    names = ["mean_sojourn", "sd_sojourn", f"sojourn_quantile:{level}", f"p_sojourn_above:{time}"]
    names += ["mean_wait", "mean_customers", "utilization:1", *["p_blocked"] * bool(model.buffers)]
    return names + ["p_no_wait", f"wait_quantile:{level}"] * (model.discipline == "fcfs")


def load_for(model, random, most):
    limit = bottleneck(model._description()).load
    return round(
        random.uniform(0.3, 1.5) if model.buffers else limit * random.uniform(0.3, most), 3
    )


def with_formulas(model, names):
    return [name for name in names if model._catalogue()[name] is not ONLY_DIRECT]


def simulated(model, load, names, random):
    """As `solve` does it, but with less patience for rare events."""
    rtol, loop = random.choice([0.1, 0.03]), loop_for(model._description(), load, names)
    effort = {"seed": random.randrange(10**6), "look": 0.2, "patience": 2}
    [outcome] = simulate([loop], lambda value: rtol * abs(value), **effort)
    return {k: (v, e, e <= rtol * abs(v)) for k, (v, e) in outcome.values.items()}, rtol


def small(random):
    """Any fields, against the direct solver."""
    scv, is_bounded = random.choice([1, 1, 1, 0.5, 0.7, 2, 5]), random.random() < 0.7
    hosts = random.choice([2, 3, 4][: 2 + (scv == 1)]) if is_bounded and scv >= 1 else 2
    discipline = random.choice(["fcfs", "sharing"]) if is_bounded or scv == 1 else "fcfs"
    most = 3 if scv != 1 and hosts > 2 else 5
    model = psa.LoadBalancer(
        service_rates=[random.choice([1, 1, 1.5, 3, 0.4]) for _ in range(hosts)],
        routing=random.choice(list(RULES)),
        replacement=random.random() < 0.5,
        servers=[random.choice([1, 1, 2]) for _ in range(hosts)],
        buffers=[random.randint(2, most) for _ in range(hosts)] if is_bounded else None,
        discipline=discipline,
        service_scv=min(scv, 5 if is_bounded else 2),
    )
    load, names = load_for(model, random, 0.75), names_for(model, random)
    truth = solve_directly(model._description(), load, names, rtol=1e-6)
    yield (
        "simulation, against a direct solve",
        model,
        load,
        *simulated(model, load, names, random),
        truth,
    )
    if exact := with_formulas(model, names):
        method = "direct" if model._catalogue().is_closed else "series"
        found = psa.solve(model, load, measures=exact, method=method)
        yield (
            "series and closed forms, against a direct solve",
            model,
            load,
            found.at(load),
            1e-4,
            truth,
        )


def blind(random):
    """Up to 200 hosts that are single queues."""
    routing = random.choice(["random", "round-robin"])
    scv = random.choice([1, 0, 0.3, 4]) if routing == "random" else 1
    model = psa.LoadBalancer(
        service_rates=[1, random.choice([1, 1.5])] * random.choice([2, 5, 20, 100]),
        routing=routing,
        servers=random.choice([1, 3]) if scv == 1 else 1,
        discipline=random.choice(["fcfs", "sharing"]),
        service_scv=scv,
    )
    load = load_for(model, random, 0.7)
    names = with_formulas(model, names_for(model, random))
    truth = psa.solve(model, load, measures=names).at(load)
    yield (
        "simulation, against closed forms",
        model,
        load,
        *simulated(model, load, names, random),
        truth,
    )


def many(random):
    """Partitions of up to 40 hosts. The series at lower orders against its highest."""
    hosts, routing = random.choice([5, 6, 8, 12, 20, 30, 40]), random.choice(SEEING)
    hosts = hosts if routing == "choices" else random.randint(3, 5)
    fast = random.choice([0, 0, 1, hosts // 2]) if hosts < 10 else 0
    model = psa.LoadBalancer(
        service_rates=[1] * (hosts - fast) + [random.choice([1.5, 3])] * fast,
        routing=routing,
        choices=min(random.choice([2, 2, 3, 5]), hosts - 1),
        replacement=random.random() < 0.5,
        servers=2 if routing == "shortest" or random.random() < 0.2 else 1,
    )
    names = ["mean_sojourn", "sd_sojourn", "p_no_wait", "p_sojourn_above:3"]
    lattice = model._chain(None).lattice
    order = max(m for m in range(120) if lattice.size(m) < 100_000)
    loads = [
        round(bottleneck(model._description()).load * x, 3)
        for x in (0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
    ]
    best = psa.solve(model, loads, measures=names, order=order, method="series")
    for share in (0.5, 0.65, 0.8):
        earlier = best._stopped_at(int(share * order))
        for load in loads:
            yield (
                "series, against a higher order",
                model,
                load,
                earlier.at(load),
                1e-4,
                best.at(load),
            )
    load = random.choice(loads[2:])
    found = simulated(model, load, names, random)
    yield "simulation, against the series", model, load, *found, best.at(load)


def two_hosts_limit(slow):
    """Of idle-first with the rates `slow` and 1, from the fast host beside a saturated one."""
    rate = slow / 2 + (slow**2 / 4 + 2 * slow) ** 0.5
    return rate / (1 + slow)


def drifts(random):
    """Whether a load above a limit that the model does not know gets a converged figure."""
    slow = random.choice([0.02, 0.1, 0.3])
    load = min(two_hosts_limit(slow) * random.choice([1.002, 1.02, 1.1]), 0.999)
    model = psa.LoadBalancer(service_rates=[slow, 1], routing="idle-first")
    names, seed = ["mean_sojourn", "utilization:2"], random.randrange(10**6)
    method = random.choice(["auto", "direct", "simulation"])
    found = psa.solve(model, load, measures=names, method=method, rtol=0.1, seed=seed, max_time=5)
    return sum(each.converged for each in found.at(load).values())


class Score:
    def __init__(self):
        self.results = self.converged = self.judged = self.covered = self.wrong = 0

    def add(self, model, load, found, rtol, truth):
        for name, (value, error, converged) in found.items():
            exact, doubt = truth[name][:2]
            self.results, self.converged = self.results + 1, self.converged + converged
            if not (isfinite(error) and doubt <= max(error, 1e-7 * abs(exact))):
                continue
            gap = abs(value - exact) - doubt
            self.judged, self.covered = self.judged + 1, self.covered + (gap <= error)
            self.wrong += converged and gap > 1e-12 + rtol * abs(value)
            if gap > error:
                print(f"  {model!r} {load} {name}: {value} ± {error:.1e}, not {exact}")

    def __str__(self):
        return (
            f"{self.results} results, {self.converged} converged, {self.judged} judged, "
            f"{self.covered} of those within their error, {self.wrong} wrong and converged"
        )


def options(usage):
    parser = argparse.ArgumentParser(usage=usage)
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    warnings.simplefilter("ignore", psa.UnusedFieldWarning)
    warnings.simplefilter("ignore", psa.ConvergenceWarning)
    return parser.parse_args()


def main():
    arguments = options(__doc__)
    random, scores, drifted = Random(arguments.seed), defaultdict(Score), []
    for done in range(1, arguments.rounds + 1):
        for cases in (small, small, blind, many):
            for kind, *case in cases(random):
                scores[kind].add(*case)
        drifted += [drifts(random)] if done % 4 == 1 else []
        print(f"After {done} rounds and {time.process_time():.0f} s of CPU:")
        print(*(f"  {kind}: {score}" for kind, score in scores.items()), sep="\n")
        print(f"  {len(drifted)} unstable systems: {sum(drifted)} figures converged", flush=True)
    return int(any(drifted) or any(score.wrong for score in scores.values()))


if __name__ == "__main__":
    sys.exit(main())
