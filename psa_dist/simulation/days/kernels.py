"""When each customer of a day begins service and leaves.

Both loops return, for each customer, the end of the wait, the time of leaving and the host. The
last array has the times at which a customer's service was broken off and taken up again, in pairs.
A customer who is lost leaves at once. One who is never served leaves at infinity.
"""

from heapq import heappop, heappush
from typing import Any

import numpy as np

from psa_dist.direct.jit import compiled, inlined
from psa_dist.simulation.loops.balancer.routing_kernel import notice, prepare, route

# In place of a host. A customer who gives up was either never served, or handed back.
LOST, NEVER_SERVED, GAVE_UP_LATER, WAITING = -1, -2, -3, -4


@compiled
def arrival_times(
    random: Any, edges: Any, rates: Any, factors: Any, stays: Any, state: int
) -> np.ndarray:
    """Poisson arrivals at each piece's rate, times the factor of the state of the bursts."""
    times, count, now, piece = np.empty(1024), 0, 0.0, 0
    switch = stays[state] * random.standard_exponential()
    while piece < len(rates):
        rate, until = rates[piece] * factors[state], min(edges[piece + 1], switch)
        while rate > 0:
            now += random.standard_exponential() / rate
            if now >= until:
                break
            if count == len(times):
                times = np.concatenate((times, times))
            times[count], count = now, count + 1
        now = until
        if until == switch:
            state = (state + 1) % len(factors)
            switch += stays[state] * random.standard_exponential()
        else:
            piece += 1
    return times[:count]


@inlined
def _after(rate: float, random: Any) -> float:
    return random.standard_exponential() / rate if rate > 0 else np.inf


@compiled
def common_line(random: Any, born: Any, sizes: Any, rates: Any, pieces: Any, capacity: int) -> Any:
    """Servers who go off duty hand back the customers who came last, with their work so far."""
    edges, servers, quittings = pieces
    count = len(born)
    begun, left, hosts = np.full(count, np.inf), np.full(count, np.inf), np.full(count, WAITING)
    work, due, free = sizes.copy(), np.full(count, np.inf), np.arange(len(rates))
    stopped, breaks, ends = np.zeros(count), [0.0][:0], [(np.inf, -1)]
    now, piece, new, head, busy, waiting = 0.0, 0, 0, 0, 0, 0
    while True:
        while waiting and busy < servers[piece]:
            while hosts[head] != WAITING:
                head += 1
            place = busy + int(random.random() * (len(free) - busy))
            free[busy], free[place] = free[place], free[busy]
            hosts[head], busy, waiting = free[busy], busy + 1, waiting - 1
            if begun[head] < np.inf:
                breaks.extend([stopped[head], now])
            begun[head], due[head] = min(begun[head], now), now + work[head] / rates[hosts[head]]
            heappush(ends, (due[head], head))
        change = edges[piece + 1] if piece + 1 < len(servers) else np.inf
        arrival = born[new] if new < count else np.inf
        quits = now + _after(quittings[piece] * waiting, random)
        now = min(min(change, arrival), min(quits, ends[0][0]))
        if now == np.inf:
            break
        if now == ends[0][0]:
            one = heappop(ends)[1]
            if due[one] == now:  # else it was handed back meanwhile
                busy, left[one], due[one] = busy - 1, now, np.inf
                free[busy] = hosts[one]
        elif now == change:
            piece, one = piece + 1, new - 1
            while busy > servers[piece]:
                while due[one] == np.inf:
                    one -= 1
                work[one], busy = (due[one] - now) * rates[hosts[one]], busy - 1
                free[busy], hosts[one], due[one], stopped[one] = hosts[one], WAITING, np.inf, now
                head, waiting = min(head, one), waiting + 1
        elif now == arrival:
            if busy + waiting >= capacity:
                hosts[new], begun[new], left[new] = LOST, now, now
            else:
                waiting += 1
            new += 1
        else:
            while hosts[head] != WAITING:
                head += 1
            one = head + int(random.random() * (new - head))
            while hosts[one] != WAITING:
                one = head + int(random.random() * (new - head))
            if begun[one] < np.inf:
                breaks.extend([stopped[one], now])
            hosts[one] = GAVE_UP_LATER if begun[one] < np.inf else NEVER_SERVED
            begun[one], left[one], waiting = min(begun[one], now), now, waiting - 1
    for one in range(count):
        if hosts[one] == WAITING and begun[one] < np.inf:
            breaks.extend([stopped[one], np.inf])
    return begun, left, hosts, np.array(breaks)


@compiled
def own_lines(random: Any, born: Any, sizes: Any, given: Any, routers: Any, rules: Any) -> Any:
    """A host's virtual time is the service that each of its requests in service has had.

    Under sharing all are in service, and a request's wait is the time that it loses to the others.
    """
    (rates, workers, buffers), (capacity, is_sharing), router = given, rules, routers[0]
    count, size = len(born), len(rates)
    begun, left, hosts, behind = born.copy(), born.copy(), np.full(count, LOST), np.full(count, -1)
    lengths, first, last = np.zeros(size, np.int64), np.full(size, -1), np.full(size, -1)
    virtual, since, due = np.zeros(size), np.zeros(size), np.full(size, np.inf)
    serving, ends = [[(np.inf, -1)] for _ in range(size)], [(np.inf, -1)]
    prepare(router, lengths)
    new, total = 0, 0
    while new < count or total:
        is_arrival = new < count and born[new] < ends[0][0]
        if is_arrival:
            one, now, new = new, born[new], new + 1
            if total >= capacity:
                continue
            for k in range(1, router.choices):
                router.draws[k] = random.random()
            host = route(router, random.random())
            if lengths[host] == buffers[host]:
                continue
        else:
            now, host = heappop(ends)
            if due[host] != now:  # the host's next end has changed since
                continue
        length, most = lengths[host], workers[host]
        pace = most / length if is_sharing and length > most else 1.0
        virtual[host] = virtual[host] + (now - since[host]) * pace if length else 0.0
        since[host] = now
        if is_arrival:
            hosts[one], length, total = host, length + 1, total + 1
            if length > most and not is_sharing:
                if first[host] < 0:
                    first[host] = one
                else:
                    behind[last[host]] = one
                last[host], one = one, -1
        else:
            done = heappop(serving[host])[1]
            left[done], length, total, one = now, length - 1, total - 1, first[host]
            if is_sharing:
                begun[done] = max(now - sizes[done] / rates[host], born[done])
            if one >= 0:
                first[host] = behind[one]
        if one >= 0:
            begun[one] = now
            heappush(serving[host], (virtual[host] + sizes[one] / rates[host], one))
        lengths[host] = length
        notice(router, host, length)
        slower = length / most if is_sharing and length > most else 1.0
        due[host] = now + max(serving[host][0][0] - virtual[host], 0.0) * slower
        if length:
            heappush(ends, (due[host], host))
    return begun, left, hosts, np.zeros(0)
