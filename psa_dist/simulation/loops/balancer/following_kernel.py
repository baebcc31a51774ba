"""The events of hosts that follow each request, for any service time and either discipline.

A host's virtual time is the service that each of its requests in service has had. Those stand in
a list by the virtual time of their end, and the others in a line. The requests are rows of one
pool, linked by their numbers. A binary tree has the next end at each host and the earliest below
each node. Clocks go back to 0 whenever they can, so that they keep their digits.
"""

from typing import Any

import numpy as np
from numba import uint64

from psa_dist.direct.jit import compiled, inlined
from psa_dist.simulation.loops.balancer.routing_kernel import notice, prepare, route

BORN, SIZE, END = range(3)  # Of a request.
SERVING, FIRST, LAST = range(3)  # Of a host's lists, each a request's number or -1.
VIRTUAL, SINCE = range(2)  # Of a host's clocks: its virtual time, and when it had that.
TOP, TURN, FREE, DEPARTURES, SNAPSHOTS, ARRIVALS, LOST = range(7)  # Of the counters.
NOW, CROWDED = range(2)  # Of the clock. The second is the time without an idle host.
_NO_DELAY = 1e-9  # Of a service, or of the clock: rounding.


@inlined
def _service(law: Any, random: Any) -> float:
    """With mean 1. The law is a chance, and the stages and the rate with and without it."""
    chance, stages, rate, other_stages, other_rate = law
    if stages == 0:
        return 1.0
    if chance < 1 and random.random() >= chance:
        stages, rate = other_stages, other_rate
    return (random.standard_exponential() if stages == 1 else random.standard_gamma(stages)) / rate


@inlined
def _begin(pool: np.ndarray, links: np.ndarray, lists: np.ndarray, host: int, request: int) -> None:
    before, after = -1, lists[host, SERVING]
    while after >= 0 and pool[after, END] <= pool[request, END]:
        before, after = after, links[after]
    links[request] = after
    if before < 0:
        lists[host, SERVING] = request
    else:
        links[before] = request


@inlined
def _schedule(ends: np.ndarray, owners: np.ndarray, host: int, time: float) -> None:
    node = uint64(len(ends) // 2 + host)
    ends[node], owners[node] = time, host
    while node > uint64(1):
        other = node ^ uint64(1)
        winner = other if ends[other] < ends[node] else node
        node >>= uint64(1)
        ends[node], owners[node] = ends[winner], owners[winner]


@compiled
def run_following(
    random: Any, events: int, traffic: Any, routers: Any, hosts: Any, state: Any, records: Any
) -> None:
    """Make so many events, or stop at a total that has no row in the time by total.

    Each departure records its host, its delay and its size. A Poisson clock takes the snapshots.
    """
    arriving, looking, is_sharing, law = traffic
    rates, workers, buffers = hosts
    lengths, lists, clocks, pool, links, counters, clock = state
    by_total, departures, snapshots = records
    router, count = routers[0], len(lengths)
    prepare(router, lengths)
    ends, owners = np.full(2 * count, np.inf), np.zeros(2 * count, np.int64)
    for host in range(count):
        if lengths[host]:
            slower = max(lengths[host] / workers[host], 1.0) if is_sharing else 1.0
            left = pool[lists[host, SERVING], END] - clocks[host, VIRTUAL]
            _schedule(ends, owners, host, clocks[host, SINCE] + left * slower)
    now, total, idle, free = clock[NOW], lengths.sum(), (lengths == 0).sum(), counters[FREE]
    outside = now + random.standard_exponential() / (arriving + looking)
    for _ in range(events):
        is_departure = ends[1] <= outside
        time = max(min(ends[1], outside), now)
        by_total[total] += time - now
        clock[CROWDED] += (time - now) * (idle == 0)
        now = time if total else 0.0
        if is_departure:
            host = owners[1]
        else:
            outside = now + random.standard_exponential() / (arriving + looking)
            draw = random.random() * (1 + looking / arriving)
            if draw >= 1:
                snapshots[counters[SNAPSHOTS] % len(snapshots)] = lengths
                counters[SNAPSHOTS] += 1
                continue
            for k in range(1, router.choices):
                router.draws[k] = random.random()
            host = route(router, draw)
            counters[ARRIVALS] += 1
            if lengths[host] == buffers[host]:
                counters[LOST] += 1
                continue
        length, most = lengths[host], workers[host]
        pace = min(most / length, 1.0) if is_sharing and length else 1.0
        virtual = clocks[host, VIRTUAL] + (now - clocks[host, SINCE]) * pace if length else 0.0
        clocks[host, VIRTUAL], clocks[host, SINCE] = virtual, now
        if is_departure:
            request, row = lists[host, SERVING], counters[DEPARTURES]
            delay = now - pool[request, BORN] - pool[request, SIZE]
            is_delayed = delay > _NO_DELAY * pool[request, SIZE] + 1e-14 * now
            departures[0, row], departures[1, row] = host, delay * is_delayed
            departures[2, row], counters[DEPARTURES] = pool[request, SIZE], row + 1
            lists[host, SERVING], links[request], free = links[request], free, request
            request, change = lists[host, FIRST], -1
            if request >= 0:
                lists[host, FIRST] = links[request]
        else:
            request, free, change = free, links[free], 1
            pool[request, BORN], pool[request, SIZE] = now, _service(law, random) / rates[host]
            if length >= most and not is_sharing:
                if lists[host, FIRST] < 0:
                    lists[host, FIRST] = request
                else:
                    links[lists[host, LAST]] = request
                lists[host, LAST], links[request], request = request, -1, -1
        if request >= 0:
            pool[request, END] = virtual + pool[request, SIZE]
            _begin(pool, links, lists, host, request)
        idle += (length + change == 0) - (length == 0)
        lengths[host] = length = length + change
        total += change
        notice(router, host, length)
        left = pool[lists[host, SERVING], END] - virtual if length else np.inf
        _schedule(ends, owners, host, now + left * (max(length / most, 1.0) if is_sharing else 1.0))
        counters[TOP] = max(counters[TOP], total)
        if total + 1 == len(by_total):
            break
    clock[NOW], counters[TURN], counters[FREE] = now, router.turn, free
