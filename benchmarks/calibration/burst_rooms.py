"""Finite shortest and common queues under bursts, whose whole chain is solved in 400 bits."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from random import Random

import numpy as np

import psa_dist as psa
from benchmarks.calibration import exact
from benchmarks.calibration.bursts import bursts
from benchmarks.calibration.study import Case, power

MEASURES = ["mean_customers", "mean_wait", "p_blocked", "p_no_wait"]


@exact.precisely
def _solved(rates, capacity, is_common, burst_rates, burst_durations, load):
    """Two servers. In a common queue, the line counts with the first."""
    spells = range(len(burst_rates))
    pairs = [n for n in product(range(capacity + 1), repeat=2) if sum(n) <= capacity]
    pairs = [(a, b) for a, b in pairs if not is_common or (b <= 1 and (a <= 1 or b))]
    index = {state: k for k, state in enumerate(product(pairs, spells))}
    relative, stays = exact.matrix([burst_rates, burst_durations])
    relative = relative * stays.sum() / (relative @ stays)
    arriving, moves = load * exact.matrix([rates]).sum(), exact.matrix(np.zeros((len(index),) * 2))
    for ((a, b), spell), k in index.items():
        moves[k, index[(a, b), (spell + 1) % len(spells)]] += 1 / stays[spell]
        joined = [(a + 1, b)] * (a <= b) + [(a, b + 1)] * (b <= a)
        joined = [(a + 1, b)] if is_common and a and b else joined
        for after in joined if a + b < capacity else ():
            moves[k, index[after, spell]] += arriving * relative[spell] / len(joined)
        if a:
            moves[k, index[(a - 1, b), spell]] += rates[0]
        if b:
            moves[k, index[(a - 1, b) if is_common and a > 1 else (a, b - 1), spell]] += rates[1]
    law, lengths = exact.stationary(moves), np.array([n for n, _ in index], object)
    seen, totals = law * [relative[spell] for _, spell in index], lengths.sum(axis=1)
    admitted = seen[totals < capacity].sum()
    return {
        "mean_customers": law @ totals,
        "mean_wait": law @ np.maximum(lengths - 1, 0).sum(axis=1) / (arriving * admitted),
        "p_blocked": seen[totals == capacity].sum(),
        "p_no_wait": seen[(totals < capacity) & (lengths.min(axis=1) == 0)].sum() / admitted,
    }


def cases(random: Random) -> Iterator[Case]:
    while True:
        fields, rates, is_common = (
            bursts(random),
            [1, random.choice([1, 2, 9])],
            random.random() < 0.4,
        )
        capacity, load = random.randint(3, 20 if is_common else 6), power(random, -1.3, 0.5)
        kind = psa.CommonQueue if is_common else psa.ShortestQueue
        truth = partial(_solved, rates, capacity, is_common, **fields, load=load)
        model = kind(service_rates=rates, capacity=capacity, **fields)
        yield Case(model, [load], {"measures": MEASURES}, exact=truth)
