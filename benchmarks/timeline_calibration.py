"""python -m benchmarks.timeline_calibration [--rounds N] [--seed S]

Are a timeline's errors honest? Each round draws a small system and a large pool, each with a day.
The small one meets matrix exponentials of a chain that shares no moves with the timeline's. The
large one is run with ever finer cuts, and each run meets one with at least 100 times finer cuts.
"""

import sys
from collections import defaultdict
from math import inf
from random import Random

import numpy as np
from scipy.sparse import bmat, csr_array, diags_array
from scipy.sparse.linalg import expm_multiply

import psa_dist as psa
from benchmarks.balancer_calibration import options
from psa_dist.analysis.timelines.figures import Figures, Workers
from psa_dist.analysis.timelines.refinement import TimelineRefinement
from psa_dist.analysis.timelines.timeline import Timeline
from psa_dist.direct.references import chain_of
from psa_dist.runtime.jobs import JobRunner

MOST_WORK = 5e7  # of the run before a large pool's finest, in states times steps
MOST_CUSTOMERS = 90  # in the exponentials of an endless system
RULES = ["shortest", "choices", "choices", "idle-first", "least-delay", "random"]


def random_day(random, lengths):
    loads = [random.choice([0, 0.05, 0.3, 0.6, 0.9]) * random.uniform(0.8, 1.1) for _ in range(6)]
    loads[random.randrange(3)] = random.uniform(0.9, 1.4)
    return [round(load, 3) for load in loads], random.choice(lengths)


def small_model(random):
    """Some have a host that is a thousand times slower than the others."""
    rates = [random.choice([1, 1, 1, 2, 0.5, 1e-3]) for _ in range(random.randint(2, 4))]
    rates[0] = 1
    if random.random() < 0.25:
        shares = [random.uniform(0.1, 1) for _ in range(2)]
        return random.choice([psa.LongestQueue, psa.CoupledProcessors])(arrival_rates=shares)
    return psa.LoadBalancer(
        service_rates=rates,
        routing=random.choice(RULES),
        servers=random.choice([1, 1, 2]),
        buffers=random.randint(3, 6),
    )


def by_exponentials(model, loads, interval, count):
    """By interval: the mean and the deviation of the total, and the chances of 0 and `count`."""
    start = chain_of(model._description(), 0.5).start
    states, places, matrices = [start], {start: 0}, []
    for load in (0.25, 0.5):
        chain, moves = chain_of(model._description(), load), []
        for source, state in enumerate(states):
            for after, rate in chain.moves(*state):
                if rate and sum(after[0]) <= MOST_CUSTOMERS:
                    if places.setdefault(after, len(states)) == len(states):
                        states.append(after)
                    moves.append((rate, places[after], source))
        rates, *where = zip(*moves, strict=True)
        flows = csr_array((rates, where), shape=(len(states),) * 2)
        matrices.append(flows - diags_array(flows.sum(axis=0)))
    totals = np.array([sum(state[0]) for state in states])
    weights = csr_array(np.array([totals, totals**2, totals == 0, totals == count]) / interval)
    law, found = np.eye(1, len(states) + 4)[0], []
    for load in loads:
        rates = matrices[0] + (matrices[1] - matrices[0]) * (4 * load - 1)
        whole = bmat([[rates, None], [weights, csr_array((4, 4))]], format="csr")
        law = expm_multiply(interval * whole, law)
        mean, square, *chances = law[-4:]
        found.append([mean, max(square - mean**2, 0) ** 0.5, *chances])
        law[-4:] = 0
    return np.array(found)


def ladder(model, loads, interval, names, most_digits):
    """The values and errors of runs with tenfold cuts, from the first that has an estimate."""
    asked = Timeline(model, loads, None, interval, None, "empty", None, None, names, False, {})
    figures = Figures(asked.schedule, names, asked.tolerance)
    work = TimelineRefinement(asked.schedule, figures, Workers(JobRunner(), inf, None), False)
    runs = []
    for digits in range(4, most_digits + 1) if asked.schedule.forgets_quickly else ():
        runs[:0] = work._runs([digits], 1.0)
        work._lower_faints(runs[0].values)
        if len(runs) >= 3:
            yield runs[0].values, np.where(figures.is_asked, work._errors(runs), inf)
        if runs[0].work > MOST_WORK and len(runs) >= 5:
            return


def small(random):
    model, count = small_model(random), random.randint(1, 8)
    names = ["mean_customers", "sd_customers", "p_empty", f"p_customers:{count}"]
    day, rtol = random_day(random, [0.3, 2, 8]), random.choice([1e-2, 1e-4, 1e-6, 1e-9])
    exact = by_exponentials(model, *day, count)
    truth = exact, 1e-14 + 1e-13 * np.abs(exact)
    found = psa.timeline(model, day[0], interval=day[1], measures=names, rtol=rtol, steady=False)
    case = model, day, names
    yield "small systems, against exponentials", case, found.value.values, found.error.values, truth
    for run in ladder(model, *day, names, 7):
        yield "their coarse runs, against exponentials", case, *run, truth


def large(random):
    kind, rule = random.randrange(4), random.choice(RULES[1:])
    names = ["mean_wait", "mean_customers", "mean_waiting", "p_no_wait", "sd_customers", "p_empty"]
    names += ["p_wait_above:2", "sd_sojourn", "utilization:1", "p_queue_length:1,4"]
    if kind == 0:
        model = psa.ShortestQueue(queues=random.randint(5, 16))
        names += ["mean_spread", "p_wasted_server"]
    elif kind == 1:
        bursts = {"burst_rates": [1, random.choice([2, 3])], "burst_durations": [10, 1]}
        fleet = {"service_rates": [1, 1, random.choice([0.3, 2])] * 2}
        model = psa.ShortestQueue(**random.choice([fleet, bursts | {"queues": 6}]))
    else:
        hosts = random.randint(6, 12) if rule == "choices" else random.randint(4, 6)
        model = psa.LoadBalancer(
            service_rates=[1] * (hosts - 1) + [2 if rule == "least-delay" else 1],
            routing=rule,
            servers=random.choice([1, 1, 2]),
            buffers=random.choice([None, None, 6]),
            **{"choices": random.choice([2, 3, 5])} if rule == "choices" else {},
        )
        names += ["p_blocked"] * bool(model.buffers)
    # The smallest figure sets the cuts, so that few measures at a time are the harder test.
    day, names = random_day(random, [1, 3, 8]), random.sample(names, random.choice([1, 2, 4]))
    runs = list(ladder(model, *day, names, 11))
    for run in runs[:-2]:
        yield "large pools, against finer cuts", (model, day, names), *run, runs[-1]


class Score:
    """A result is resolved if the truth's own error is under a third of its estimate."""

    def __init__(self):
        self.results, self.ratios = 0, []

    def add(self, case, values, errors, truth):
        exact, doubts = truth
        self.results += np.isfinite(errors).sum()
        is_resolved = np.isfinite(errors) & (3 * doubts < errors)
        ratios = np.abs(values - exact)[is_resolved] / errors[is_resolved]
        self.ratios += ratios.tolist()
        with np.errstate(invalid="ignore"):
            is_outside = np.abs(values - exact) > errors + doubts
        for k, j in np.argwhere(is_outside):
            print(f"  {case}, {k}, {j}: {values[k, j]} ± {errors[k, j]:.1e}, not {exact[k, j]}")

    def __str__(self):
        ratios = np.array(self.ratios or [np.nan])
        return (
            f"{self.results} results, {len(self.ratios)} resolved, {(ratios > 1).sum()} outside; "
            f"true error / estimate: worst {ratios.max():.2g}, median {np.median(ratios):.2g}"
        )


def main():
    arguments = options(__doc__)
    random, scores = Random(arguments.seed), defaultdict(Score)
    for done in range(1, arguments.rounds + 1):
        for family in (small, large):
            for title, *result in family(random):
                scores[title].add(*result)
        print(f"after {done} rounds", *(f"{k}: {x}" for k, x in scores.items()), sep="\n  ")
        sys.stdout.flush()


if __name__ == "__main__":
    main()
