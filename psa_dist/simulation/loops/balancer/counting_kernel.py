"""The events of hosts with exponential service, on one clock that ticks at the sum of all rates.

A draw below the number of hosts picks one by Walker's alias method, and then one of its workers,
whose service ends if it has one. Any other draw is an arrival.
A user's transfers may have any rate. They compete with the clock, and so fall between its ticks.
Only the state just before a tick is a fair sample of time, so a snapshot comes after the transfers.
"""

from typing import Any

import numpy as np
from numba import uint64

from psa_dist.direct.jit import compiled
from psa_dist.simulation.loops.balancer.own_rules_kernel import (
    pick_transfer,
    route_by_weight,
    shift,
    sort_hosts,
    update,
)
from psa_dist.simulation.loops.balancer.routing_kernel import notice, prepare, route


@compiled
def run_counting(
    random: Any,
    load: float,
    routers: np.ndarray,
    own: np.ndarray | None,
    hosts: Any,
    lengths: np.ndarray,
    sums: np.ndarray,
    snapshots: np.ndarray,
    every: int,
) -> int:
    """Copy the lengths after `every` so many events. Give the top total.

    A total's row of `sums` gains 1, the rate of the busy workers, the requests that wait and
    whether no host is idle. An arrival adds 1, whether it is lost, and whether it starts at once.
    Without a user's rules `own` is None, and numba leaves out all that concerns them.
    """
    rates, workers, buffers, keep, alias = hosts
    router, count = routers[0], len(lengths)
    prepare(router, lengths)
    total, busy, idle = lengths.sum(), np.minimum(lengths, workers).sum(), (lengths == 0).sum()
    speed, top = (np.minimum(lengths, workers) * rates).sum(), total
    span, inverse = count * (1 + load), 1 / (count * load)
    ticking = (1 + load) * (workers * rates).sum()
    if own is not None:
        sort_hosts(own[0], lengths)
    for row in range(len(snapshots)):
        if top + every >= len(sums):
            return len(sums)
        for _ in range(every):
            draw, here = random.random() * span, uint64(total)
            sums[here, 0] += 1.0
            sums[here, 1] += speed
            sums[here, 2] += total - busy
            sums[here, 3] += idle == 0
            if draw < count:
                slot = uint64(int(draw))
                other = uint64(alias[slot])
                host = slot if draw - int(draw) < keep[slot] else other
                length, most = lengths[host], workers[host]
                if length >= most or (length > 0 and random.random() * most < length):
                    lengths[host] = length - 1
                    notice(router, np.int64(host), length - 1)
                    total -= 1
                    busy -= length <= most
                    speed -= (length <= most) * rates[host]
                    idle += length == 1
                    if own is not None:
                        shift(own[0], np.int64(host), -1)
                        update(own[0])
            else:
                for k in range(1, router.choices):
                    router.draws[uint64(k)] = random.random()
                host = uint64(route(router, (draw - count) * inverse))
                if own is not None and own[0].weight:
                    host = uint64(route_by_weight(own[0], random.random(), random.random()))
                    if own[0].has_failed:
                        return top
                length, most = lengths[host], workers[host]
                sums[here, 4] += 1.0
                sums[here, 6] += length < most
                if length < buffers[host]:
                    lengths[host] = length + 1
                    notice(router, np.int64(host), length + 1)
                    total += 1
                    busy += length < most
                    speed += (length < most) * rates[host]
                    idle -= length == 0
                    top = max(top, total)
                    if own is not None:
                        shift(own[0], np.int64(host), 1)
                        update(own[0])
                else:
                    sums[here, 5] += 1.0
            if own is not None:
                while own[0].moving > 0 and random.random() * (own[0].moving + ticking) > ticking:
                    if own[0].has_failed:
                        break
                    source, target = pick_transfer(own[0], random)
                    starts = lengths[target] < workers[target]
                    busy, speed = busy + starts, speed + starts * rates[target]
                    idle -= lengths[target] == 0
                    for moved, change in ((source, -1), (target, 1)):
                        lengths[moved] += change
                        notice(router, moved, lengths[moved])
                        shift(own[0], moved, change)
                    update(own[0])
                if own[0].has_failed:
                    return top
        for at in range(count):
            snapshots[row, at] = lengths[at]
    return top
