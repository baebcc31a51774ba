"""The events of a pool that follows each customer, for any arrivals, service times and discipline.

A host's virtual time is the service that each of its requests in service has had. Those stand in
a list by the virtual time of their end, and the others in a line. The requests are rows of one
pool, linked by their numbers. A binary tree has the next end at each host and the earliest below
each node. Clocks go back to 0 whenever they can, so that they keep their digits.

A common line is kept as the line of one more host, which has no worker.
"""

from typing import Any

import numpy as np
from numba import uint64

from psa_dist.direct.jit import compiled, inlined
from psa_dist.simulation.loops.balancer.own_rules_kernel import (
    pick_transfer,
    route_by_weight,
    shift,
    sort_hosts,
    update,
)
from psa_dist.simulation.loops.balancer.routing_kernel import notice, prepare, route

BORN, SIZE, END = range(3)  # Of a request. Its size is in mean services until it has a host.
SERVING, FIRST, LAST = range(3)  # Of a host's lists, each a request's number or -1.
VIRTUAL, SINCE = range(2)  # Of a host's clocks: its virtual time, and when it had that.
TOP, TURN, FREE, DRAWN, DEPARTURES, SNAPSHOTS, ARRIVALS, LOST = range(8)  # Of the counters.
NOW, DUE, CROWDED = range(3)  # Of the clock: the next arrival, and the time without an idle host.
GAVE_UP = -1  # The host of a customer who was never served.
_NO_DELAY = 1e-9  # Of a service, or of the clock: rounding.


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
def _line_up(links: np.ndarray, lists: np.ndarray, host: int, request: int) -> None:
    if lists[host, FIRST] < 0:
        lists[host, FIRST] = request
    else:
        links[lists[host, LAST]] = request
    lists[host, LAST], links[request] = request, -1


@inlined
def _leave_line(links: np.ndarray, lists: np.ndarray, host: int, place: int) -> int:
    """Take out the request that has so many before it."""
    before, request = -1, lists[host, FIRST]
    for _ in range(place):
        before, request = request, links[request]
    if before < 0:
        lists[host, FIRST] = links[request]
    else:
        links[before] = links[request]
    if links[request] < 0:
        lists[host, LAST] = before
    return request


@inlined
def _schedule(ends: np.ndarray, owners: np.ndarray, host: int, time: float) -> None:
    node = uint64(len(ends) // 2 + host)
    ends[node], owners[node] = time, host
    while node > uint64(1):
        other = node ^ uint64(1)
        winner = other if ends[other] < ends[node] else node
        node >>= uint64(1)
        ends[node], owners[node] = ends[winner], owners[winner]


@inlined
def _after(rate: float, random: Any) -> float:
    return random.standard_exponential() / rate if rate else np.inf


@compiled
def run_following(
    random: Any,
    events: int,
    arrivals: Any,
    rules: Any,
    routers: Any,
    own: Any,
    hosts: Any,
    state: Any,
    records: Any,
) -> None:
    """Make so many events. Stop sooner if none is left, or at a total that has no row in the time.

    `arrivals` has each one's size, and the gap that follows it. Each departure records its host,
    its delay and its size. A Poisson clock takes the snapshots. `own` is None without a user's
    rules, and numba then leaves out all that concerns them.
    """
    sizes, gaps = arrivals
    looking, quitting, capacity, is_sharing, is_common = rules
    rates, workers, buffers = hosts
    lengths, lists, clocks, pool, links, counters, clock = state
    by_total, departures, snapshots = records
    router, count = routers[0], len(rates)
    prepare(router, lengths[:count])
    if own is not None:
        sort_hosts(own[0], lengths)
    ends, owners = np.full(2 * count, np.inf), np.zeros(2 * count, np.int64)
    idle = 0
    for host in range(count):
        idle += lengths[host] == 0
        if lengths[host]:
            slower = max(lengths[host] / workers[host], 1.0) if is_sharing else 1.0
            left = pool[lists[host, SERVING], END] - clocks[host, VIRTUAL]
            _schedule(ends, owners, host, clocks[host, SINCE] + left * slower)
    now, due, total, free = clock[NOW], clock[DUE], lengths.sum(), counters[FREE]
    look = now + _after(looking, random)
    for _ in range(events):
        if total + 1 == len(by_total) or (total == 0 and due == np.inf):
            break
        quits = now + _after(quitting * lengths[count], random)
        first = min(min(ends[1], due), min(look, quits))
        is_transfer = False
        if own is not None:
            if own[0].has_failed:
                break
            moves = now + _after(own[0].moving, random)
            is_transfer, first = moves < first, min(moves, first)
        is_departure, is_look = ends[1] == first, look == first
        is_arrival, time = not is_departure and due == first, max(first, now)
        by_total[total] += time - now
        clock[CROWDED] += (time - now) * (idle == 0)
        now = time
        if total == 0:
            now, due, look = 0.0, due - time, look - time
        row = counters[DEPARTURES]
        if is_departure:
            host = owners[1]
        elif is_arrival:
            size, due = sizes[counters[DRAWN]], now + gaps[counters[DRAWN]]
            counters[DRAWN] += 1
            counters[ARRIVALS] += 1
            for k in range(1, router.choices):
                router.draws[k] = random.random()
            is_lost, host = total == capacity, count
            if not is_lost and (idle or not is_common):
                host = route(router, random.random())
                if own is not None and own[0].weight:
                    host = route_by_weight(own[0], random.random(), random.random())
                    if own[0].has_failed:
                        break
                is_lost = lengths[host] == buffers[host]
            if is_lost:
                counters[LOST] += 1
                continue
            request, free, total = free, links[free], total + 1
            pool[request, BORN], pool[request, SIZE] = now, size
            counters[TOP] = max(counters[TOP], total)
            if host == count:
                _line_up(links, lists, count, request)
                lengths[count] += 1
                continue
        elif own is not None and is_transfer:  # The last in a line arrives anew at another host.
            source, host = pick_transfer(own[0], random)
            lengths[source] -= 1
            request = _leave_line(links, lists, source, lengths[source] - workers[source])
            pool[request, SIZE] *= rates[source]
            notice(router, source, lengths[source])
            shift(own[0], source, -1)
        elif is_look:
            snapshots[counters[SNAPSHOTS] % len(snapshots)] = lengths[:count]
            counters[SNAPSHOTS] += 1
            look = now + _after(looking, random)
            continue
        else:
            request = _leave_line(links, lists, count, int(random.random() * lengths[count]))
            departures[0, row], departures[1, row] = GAVE_UP, now - pool[request, BORN]
            departures[2, row], counters[DEPARTURES] = 0.0, row + 1
            links[request], free, total = free, request, total - 1
            lengths[count] -= 1
            continue
        length, most = lengths[host], workers[host]
        pace = min(most / length, 1.0) if is_sharing and length else 1.0
        virtual = clocks[host, VIRTUAL] + (now - clocks[host, SINCE]) * pace if length else 0.0
        clocks[host, VIRTUAL], clocks[host, SINCE] = virtual, now
        if is_departure:
            request = lists[host, SERVING]
            delay = now - pool[request, BORN] - pool[request, SIZE]
            is_delayed = delay > _NO_DELAY * pool[request, SIZE] + 1e-14 * now
            departures[0, row], departures[1, row] = host, delay * is_delayed
            departures[2, row], counters[DEPARTURES] = pool[request, SIZE], row + 1
            lists[host, SERVING], links[request], free = links[request], free, request
            request, change, total = -1, -1, total - 1
            if lists[host, FIRST] >= 0:
                request = _leave_line(links, lists, host, 0)
            elif lengths[count]:
                request, change = _leave_line(links, lists, count, 0), 0
                pool[request, SIZE] /= rates[host]
                lengths[count] -= 1
        else:
            pool[request, SIZE] /= rates[host]
            change = 1
            if length >= most and not is_sharing:
                _line_up(links, lists, host, request)
                request = -1
        if request >= 0:
            pool[request, END] = virtual + pool[request, SIZE]
            _begin(pool, links, lists, host, request)
        idle += (length + change == 0) - (length == 0)
        lengths[host] = length = length + change
        notice(router, host, length)
        if own is not None:
            shift(own[0], host, change)
            update(own[0])
        left = pool[lists[host, SERVING], END] - virtual if length else np.inf
        _schedule(ends, owners, host, now + left * (max(length / most, 1.0) if is_sharing else 1.0))
    clock[NOW], clock[DUE], counters[TURN], counters[FREE] = now, due, router.turn, free
