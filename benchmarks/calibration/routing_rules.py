"""Identical hosts with a cap on the longest queue: built-in rules, and users' own.

Many of the own rules change late, at a total, a length or a count that a short series cannot see.
A third of the runs are starved. The truth is a direct solve, which keeps the hosts few.
"""

from collections.abc import Iterator
from random import Random

import psa_dist as psa
from benchmarks.calibration.study import Case, power

MEASURES = ("mean_sojourn", "mean_wait", "sd_customers", "p_queue_length:1,3")
OF_THE_LINE = ("p_no_wait", "sd_sojourn", "p_sojourn_above:4")


def two_choices_until(total, length, count, level):
    """Random routing takes over at so many requests, such a line, or so many hosts at a level."""

    def routing(counts, n):
        requests = 0
        for k in range(len(counts)):
            requests += k * counts[k]
        if requests >= total or counts[length:].sum() > 0 or counts[level:].sum() >= count:
            return 1
        return 2 * counts[n + 1 :].sum() + counts[n]

    return routing


def built_in(random, hosts):
    if random.random() < 0.3:
        return {"routing": "idle-first"}
    sample = {"choices": random.choice([2, 2, 3, 5]), "replacement": random.random() < 0.5}
    return sample | {"servers": random.choice([1, 1, 1, 2])}


def smooth(random, hosts):
    share, base, exponent = random.random(), random.uniform(0.05, 0.8), random.uniform(0.5, 4)
    rules = (
        lambda counts, n: share * hosts + (1 - share) * (2 * counts[n + 1 :].sum() + counts[n]),
        lambda counts, n: base ** min(n, 200),
        lambda counts, n: (1.0 + n) ** -exponent,
    )
    return {"routing": random.choice(rules)}


def threshold(random, hosts):
    least, rest = random.randint(1, 4), random.choice([0.0, 1e-3, 0.1])
    return {"routing": lambda counts, n: rest + (n < least or counts[:least].sum() == 0)}


def late(random, hosts):
    never, level = 10**6, random.randint(2, 5)
    changes = (
        (random.randint(2 * hosts, 7 * hosts), 50, never, 0),
        (never, random.randint(5, 14), never, 0),
        (never, 50, random.randint(hosts // 2, hosts), level),
    )
    total, length, count, level = random.choice(changes)
    return {"routing": two_choices_until(total, length if length < 50 else never, count, level)}


def transfers(random, hosts):
    rate, gap = power(random, -0.5, 1.5) / hosts, random.choice([2, 3, 6, 11])
    rules = (
        lambda counts, i, j: rate * (j == 0),
        lambda counts, i, j: rate * (i - j >= gap),
        lambda counts, i, j: rate * (i - j) / (1 + j),
    )
    routing = random.choice(["random", "random", "choices"])
    return {"routing": routing, "transfer_rate": random.choice(rules)}


def cases(random: Random) -> Iterator[Case]:
    while True:
        for kind in (built_in, late, smooth, threshold, late, transfers):
            hosts = random.choice([8, 8, 8, 9])
            model = psa.LoadBalancer(queues=hosts, **kind(random, hosts))
            options = {"measures": MEASURES + OF_THE_LINE * (kind is not transfers)}
            if random.random() < 1 / 3:
                options |= {"order": random.randint(25, 70), "spread_cap": random.randint(6, 14)}
            else:
                options |= {"rtol": 10.0 ** -random.randint(2, 5), "max_time": 5}
            loads = [round(random.uniform(0.45, 0.75), 2)]
            yield Case(model, loads, options, truth_options={"rtol": 1e-6, "max_states": 100_000})
