"""Holds the decomposition's errors to a direct solve or a simulation, on random fleets.

Run as `python -m benchmarks.fleet_calibration [crowded] [FIRST_SEED [FLEETS [SECONDS]]]`.
SECONDS is the processor time that the decomposition may take on each fleet. The truth gets 0.4 of
it. `crowded` takes fleets of few servers with a small capacity.
"""

import random
import sys
import time
from collections import Counter
from math import inf, isfinite

import numpy as np

from psa_dist import ShortestQueue
from psa_dist.decomposition.fleet import UnequalFleet
from psa_dist.decomposition.forecast import forecast
from psa_dist.decomposition.rounds import Rounds
from psa_dist.decomposition.schedule import FleetSchedule
from psa_dist.direct import forecast_seconds, solve_directly
from psa_dist.errors import InputError
from psa_dist.simulation.loops import loop_for
from psa_dist.simulation.replications import simulate
from psa_dist.systems.pool import Host, Pool

TOLERANCES = 1e-2, 1e-3, 1e-4
ASKED = ["mean_wait", "mean_customers"]
ALSO = ["sd_customers", "p_no_wait", "sd_wait", "p_wait_above:1", "wait_quantile:0.99"]
SPREADS = {"up to 1.5": 1.5, "1.5 to 2": 2.0, "2 to 3": 3.0}


def random_fleet(seed):
    """Its group, its rates in ascending order, and a load."""
    rng = random.Random(f"fleet {seed}")
    queues, load = rng.randint(6, 30), round(rng.uniform(0.5, 0.97), 3)
    if seed % 7 == 6:
        slow = [round(rng.uniform(0.1, 0.35), 3) for _ in range(rng.randint(1, 4))]
        slow = slow if rng.random() < 0.5 else slow[:1] * len(slow)
        return "a few very slow", sorted(slow) + [1.0] * (queues - len(slow)), load
    spread, classes = 3 ** rng.uniform(0.1, 1), rng.choice([2, 2, 3, 4, queues, queues])
    kinds = [1.0, spread, *(spread ** rng.random() for _ in range(classes - 2))]
    rates = kinds + rng.choices(kinds, k=queues - classes)
    group = next(name for name, most in SPREADS.items() if spread <= most)
    return group, sorted(round(rate, 4) for rate in rates), load


def crowded_fleet(seed):
    """Few servers with little room, at loads up to deep overload. A direct solve is the truth."""
    rng = random.Random(f"crowded {seed}")
    queues, spread = rng.randint(5, 8), 3 ** rng.uniform(0.05, 1)
    rates = [round(spread ** rng.random(), 3) for _ in range(queues)]
    power, most = rng.choice([0, 0, 1, -1]), {5: 50, 6: 30, 7: 22, 8: 20}[queues]
    capacity = rng.randint(1, queues) if seed % 2 else rng.randint(queues, most)
    weights = [rate**power for rate in rates]
    model = ShortestQueue(service_rates=rates, weights=weights, capacity=capacity)
    return model, round(rng.uniform(0.3, 2), 2)


def crowded(first=0, count=40, seconds=3):
    """Every default measure, of fleets that are solved as they are and of those just too large."""
    ratios, whole = [], 0
    for seed in range(first, first + count):
        model, load = crowded_fleet(seed)
        fleet = UnequalFleet(spec := model._description())
        names = [name for name in model.measures if not fleet.objection([name])]
        exact = solve_directly(spec, load, names, rtol=1e-8, atol=1e-14)
        whole, before = whole + fleet.is_small, len(ratios)
        for row in decomposed(fleet, load, names, seconds)[0].values():
            for name, each in row.items():
                gap = abs(each.value - exact[name].value) - exact[name].error
                if isfinite(each.error + gap):
                    ratios.append((gap / each.error if gap > 0 else 0.0, name))
        worst = max(ratios[before:], default=None)
        print(f"{seed}: {model!r} at {load}, solved whole: {fleet.is_small}, worst {worst}")
    outside = sum(ratio > 1 for ratio, _ in ratios)
    print(f"{count} fleets, {whole} solved whole: {len(ratios)} results, {outside} outside")
    print(f"Worst true error over estimate: {max(ratios)[0]:.2g}")
    return outside


def truth(spec, load, names, seconds, seed):
    if forecast_seconds(spec, load, 1e-3) < seconds:
        try:
            found = solve_directly(spec, load, names, rtol=1e-6, max_states=int(6e4 * seconds))
            if found["mean_wait"].error < 1e-3 * found["mean_wait"].value:
                return "direct", found
        except InputError:
            pass
    loops, run = [loop_for(spec, load, names)], for_seconds(seconds)
    [outcome] = simulate(loops, lambda value: 1e-5 * value, seed=seed, patience=inf, run=run)
    return "simulated", outcome.values


def for_seconds(seconds):
    """A map that starts no job after this much processor time, however busy the machine is."""
    end = time.process_time() + seconds

    def run(function, jobs, deadline=None):
        for index in reversed(range(len(jobs))):
            if time.process_time() < end:
                yield index, function(jobs[index].argument)

    return run


def decomposed(fleet, load, names, seconds):
    """By tolerance, the results of every measure from the solves that ASKED needed."""
    run, rounds, found = for_seconds(seconds), Rounds(), {}
    for rtol in TOLERANCES:
        schedule = FleetSchedule(fleet, load, ASKED, lambda value, rtol=rtol: rtol * value, inf)
        ended = rounds.climb([schedule], run)
        if schedule.assessment is not None:
            found[rtol] = {name: schedule.assessment.of(name) for name in names}
        if not ended:
            return found, "out of time"
    return found, "gave up" if schedule.obstacle else "converged"


def own_ratios(found):
    """A simulation is seldom sharp, so hold the rough results to the finest ones too."""
    *rough, finest = found.values() if found else [{}]
    pairs = [(each, finest[name]) for row in rough for name, each in row.items()]
    return [abs(a.value - b.value) / a.error for a, b in pairs if 3 * b.error < a.error < inf]


def main(first=0, count=105, seconds=10):
    outcomes, truths, ratios, compared, wrong, times = Counter(), Counter(), [], 0, 0, []
    own = []
    for seed in range(first, first + count):
        group, rates, load = random_fleet(seed)
        spec = Pool.of(map(Host, rates))
        ends = [
            f"{family}:{j}" for family in ("p_join", "mean_queue_length") for j in (1, len(rates))
        ]
        names, started = ASKED + ALSO + ends, time.process_time()
        found, outcome = decomposed(fleet := UnequalFleet(spec), load, names, seconds)
        taken, expected = time.process_time() - started, forecast(fleet, load, 1e-4).seconds
        times += [taken / expected] * (outcome == "converged" and expected < inf)
        source, exact = truth(spec, load, names, 0.4 * seconds, seed)
        outcomes[group, outcome] += 1
        truths[source] += 1
        own += own_ratios(found)
        worst = 0.0
        for rtol, row in found.items():
            for name, each in row.items():
                value, error = exact[name]
                if not isfinite(each.error + error):
                    continue
                compared, gap = compared + 1, abs(each.value - value)
                if 0 <= 3 * error < each.error:  # The truth is sharp enough to tell.
                    ratios.append(gap / each.error)
                    worst = max(worst, ratios[-1])
                if gap > each.error + error:
                    is_converged = each.error <= rtol * each.value
                    wrong += is_converged
                    print(
                        f"  {'WRONG' if is_converged else 'not covered'}: {name} at {rtol:g}: ",
                        end="",
                    )
                    print(f"{each.value} +- {each.error:.1e}, truth {value} +- {error:.1e}")
        value, error = exact["mean_wait"]
        print(
            f"{seed}: {len(rates)} servers, {len(set(rates))} rates, {rates[-1] / rates[0]:.2f} "
            f"apart, load {load}: {outcome} in {taken:.1f} s (forecast {expected:.1f}); {source} "
            f"truth to {error / (value or 1):.0e}, worst {worst:.2f}",
            flush=True,
        )
    print(f"{count} fleets, truths {dict(truths)}: {compared} results, {wrong} wrong and converged")
    median, high, most = np.quantile(ratios, [0.5, 0.99, 1])
    print(f"{len(ratios)} with a truth 3 times as sharp. True error over estimate: ", end="")
    print(f"median {median:.2g}, 99th percentile {high:.2g}, worst {most:.2g}")
    print(f"{len(own)} against a finer decomposition: worst {max(own):.2g}")
    print("time over forecast, 10, 50 and 90%:", np.quantile(times, [0.1, 0.5, 0.9]).round(2))
    for group in [*SPREADS, "a few very slow"]:
        print(group, {outcome: n for (own, outcome), n in outcomes.items() if own == group})
    return wrong


if __name__ == "__main__":
    is_crowded = sys.argv[1:2] == ["crowded"]
    sys.exit(bool((crowded if is_crowded else main)(*map(int, sys.argv[1 + is_crowded :]))))
