"""The ways to find a host. Each takes a constant time, or one logarithmic in the hosts.

setting.py describes the router. It is one record, since numba would count the references to
separate arrays at every call, which takes longer than an event does.
"""

from typing import Any

import numpy as np
from numba import uint64

from psa_dist.direct.jit import compiled, inlined
from psa_dist.simulation.loops.balancer.setting import ANY, IN_TURN, LISTED, SAMPLED, TREE

_TIE = 1 + 1e-12


@compiled
def prepare(router: Any, lengths: np.ndarray) -> None:
    router.idle = 0
    for host in range(len(lengths)):
        router.places[host] = -1
        notice(router, host, lengths[host])


@inlined
def route(router: Any, draw: float) -> int:
    """The host for a request. `draw` is uniform on [0, 1), and so are the router's own draws."""
    hosts = router.hosts
    best = min(int(draw * hosts), hosts - 1)
    if router.search == SAMPLED:  # The first of the least is a uniform choice among them.
        if not router.replacement:
            at = uint64(best)
            best = router.order[at]
            router.order[at], router.order[0] = router.order[0], best
        for k in range(1, router.choices):
            if router.replacement:
                other = int(router.draws[uint64(k)] * hosts)
            else:
                at = uint64(k + int(router.draws[uint64(k)] * (hosts - k)))
                other = router.order[at]
                router.order[at], router.order[uint64(k)] = router.order[uint64(k)], other
            best += (other - best) * (router.keys[uint64(other)] * _TIE < router.keys[uint64(best)])
    elif router.search == LISTED:
        if router.idle:
            best = router.order[uint64(min(int(draw * router.idle), router.idle - 1))]
    elif router.search == IN_TURN:
        best = router.turn
        router.turn = best + 1 if best + 1 < hosts else 0
    elif router.search != ANY:
        node, pick = uint64(1), draw * router.ties[1]
        least = router.least[1] * _TIE
        while node < uint64(hosts):
            left = node + node
            share = router.ties[left] * (router.least[left] <= least)
            goes_right = (pick >= share) & (router.least[left + uint64(1)] <= least)
            pick -= share * goes_right
            node = left + uint64(goes_right)
        best = np.int64(node) - hosts
    return best


@inlined
def notice(router: Any, host: int, length: int) -> None:
    """That a host has a new length."""
    key = (min(length, router.horizon) + 1) * router.steps[uint64(host)]
    router.keys[uint64(host)] = key
    if router.search == TREE:
        node, ties = uint64(router.hosts + host), router.weights[uint64(host)]
        router.least[node], router.ties[node] = key, ties
        while node > uint64(1):
            other, others = router.least[node ^ uint64(1)], router.ties[node ^ uint64(1)]
            ties = ties * (key <= other * _TIE) + others * (other <= key * _TIE)
            node, key = node >> uint64(1), min(key, other)
            router.least[node], router.ties[node] = key, ties
    elif router.search == LISTED:
        place = router.places[uint64(host)]
        if length == 0 and place < 0:
            router.order[uint64(router.idle)], router.places[uint64(host)] = host, router.idle
            router.idle += 1
        elif length > 0 and place >= 0:
            router.idle -= 1
            last = router.order[uint64(router.idle)]
            router.order[uint64(place)], router.places[uint64(last)] = last, place
            router.places[uint64(host)] = -1
