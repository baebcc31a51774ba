"""Routing and transfers by a user's functions. own_rules.py describes the record `levels`.

The hosts stay sorted by length, so an event takes a time in proportion to the distinct lengths,
or to their square if there are transfers, whatever the number of hosts.
"""

from typing import Any

import numpy as np

from psa_dist.direct.jit import compiled
from psa_dist.simulation.loops.balancer.own_rules import KNOWN
from psa_dist.systems.callbacks import ask
from psa_dist.systems.count_calls import LARGEST


@compiled
def _mixed(length: int) -> np.uint64:
    """A length's part in the hash of a state, which is their sum (Steele's splitmix64)."""
    bits = np.uint64(length + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def sort_hosts(levels: Any, lengths: np.ndarray) -> None:
    for n in range(levels.lengths[levels.ranked[0]] + 1):
        levels.counts[n] = levels.above[n] = 0
    longest, levels.hash = 0, np.uint64(0)
    for host in range(levels.hosts):
        levels.lengths[host] = lengths[host]
        levels.counts[lengths[host]] += 1
        levels.hash += _mixed(lengths[host])
        longest = max(longest, lengths[host])
    for n in range(longest, -1, -1):
        levels.above[n] = levels.above[n + 1] + levels.counts[n + 1]
    for host in range(levels.hosts):  # This counts each `above` up to the end of its hosts.
        place = levels.above[lengths[host]]
        levels.ranked[place], levels.places[host] = host, place
        levels.above[lengths[host]] += 1
    for n in range(longest + 1):
        levels.above[n] -= levels.counts[n]
    update(levels)


@compiled
def shift(levels: Any, host: int, change: int) -> None:
    """A host gains or loses one request, and so crosses the nearer end of its equals."""
    old, place = levels.lengths[host], levels.places[host]
    edge = levels.above[old] if change > 0 else levels.above[old - 1] - 1
    other = levels.ranked[edge]
    levels.ranked[place], levels.ranked[edge] = other, host
    levels.places[other], levels.places[host] = place, edge
    levels.above[min(old, old + change)] += change
    levels.counts[old] -= 1
    levels.counts[old + change] += 1
    levels.lengths[host] = old + change
    levels.hash += _mixed(old + change) - _mixed(old)


@compiled
def update(levels: Any) -> None:
    """After the state has changed."""
    if levels.rate and not levels.has_failed:
        slot = levels.hash & np.uint64(KNOWN - 1)
        if levels.known_hashes[slot] != levels.hash:
            levels.known_hashes[slot] = levels.hash
            levels.known_rates[slot] = _transfers(levels, np.inf)[0]
        levels.moving = levels.known_rates[slot]


@compiled
def _asked(levels: Any, function: int, i: int, j: int) -> float:
    value = ask(function, levels.counts_at, levels.lengths[levels.ranked[0]] + 1, i, j)
    if 0 <= value < LARGEST:
        return value
    levels.has_failed = 1
    return 0.0


@compiled
def _any_with(levels: Any, length: int, draw: float) -> int:
    count = levels.counts[length]
    return levels.ranked[levels.above[length] + min(int(draw * count), count - 1)]


@compiled
def route_by_weight(levels: Any, first_draw: float, second_draw: float) -> int:
    """The host for a request. The draws are uniform on [0, 1)."""
    place, total = 0, 0.0
    while place < levels.hosts:
        length = levels.lengths[levels.ranked[place]]
        total += levels.counts[length] * _asked(levels, levels.weight, length, 0)
        levels.sums[place] = total
        place += levels.counts[length]
    levels.has_failed |= total == 0
    place, wanted = 0, first_draw * total
    while levels.sums[place] <= wanted and levels.sums[place] < total:
        place += levels.counts[levels.lengths[levels.ranked[place]]]
    return _any_with(levels, levels.lengths[levels.ranked[place]], second_draw)


@compiled
def _transfers(levels: Any, wanted: float) -> tuple[float, int, int]:
    """The sum of the rates until it exceeds `wanted`, and the last two lengths that added to it."""
    total, source, target, place = 0.0, 0, 0, 0
    while levels.rate and place < levels.hosts:
        i = levels.lengths[levels.ranked[place]]
        if i <= levels.workers:
            break
        place, other = place + levels.counts[i], levels.above[i - 2]
        while other < levels.hosts:
            j = levels.lengths[levels.ranked[other]]
            other += levels.counts[j]
            rate = _asked(levels, levels.rate, i, j)
            if rate > 0:
                total, source, target = total + rate * levels.counts[i] * levels.counts[j], i, j
                if total > wanted:
                    return total, source, target
    return total, source, target


@compiled
def pick_transfer(levels: Any, random: Any) -> tuple[int, int]:
    """The hosts that a request leaves and joins, where `moving` is above 0."""
    _, source, target = _transfers(levels, random.random() * levels.moving)
    return _any_with(levels, source, random.random()), _any_with(levels, target, random.random())
