"""The load at which some hosts get more than they can serve.

A set of hosts must take every request whose sample lies wholly within it. The system is stable
if each set can serve those (Foss and Chernova, Queueing Systems 29, 1998), and of all sets of one
size the slowest hosts fail first. A blind rule samples one host, and shortest queue all of them.

Idle-first has no formula for unequal hosts. A busy host gets at most its share under random
routing, so it is stable below that rule's limit, and it need not be up to load 1.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from math import inf
from typing import NamedTuple

from psa_dist.models.load_balancer.own_rules import own_loads
from psa_dist.systems.loads import Ceiling, Loads
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import RANDOM, TIE, Least, Weighted

_MOST_NAMED = 6


class Bottleneck(NamedTuple):
    load: float
    hosts: Sequence[int]  # counted from 0


def bottleneck(hosts: Pool) -> Bottleneck:
    """For idle-first and a user's rule, the load up to which it is taken to be stable."""
    if isinstance(hosts.routing, Weighted):
        return Bottleneck(hosts.routing.safe_load, range(hosts.count))
    everyone = Bottleneck(1.0, range(hosts.count))
    rule = hosts.routing
    if not isinstance(rule, Least) or rule.key.only_busy:
        rule = RANDOM
    if rule.sample is None or len(hosts.kinds) == 1:
        return everyone
    speeds = [Fraction(hosts.kinds[c].rate) * hosts.kinds[c].workers for c in hosts.class_of]
    order = sorted(range(hosts.count), key=speeds.__getitem__)
    served = list(accumulate((speeds[j] for j in order), initial=Fraction(0)))
    whole = rule.samples_within(hosts.count)
    load, fewer = min(
        (served[k] * whole / (served[-1] * within), -k)
        for k in range(1, hosts.count + 1)
        if (within := rule.samples_within(k))
    )
    return Bottleneck(float(load), sorted(order[:-fewer])) if load < 1 - TIE else everyone


def loads_of(hosts: Pool, rule_name: str) -> Loads:
    if hosts.room:
        return Loads(inf, hosts.speed)
    if isinstance(hosts.routing, Weighted):
        return own_loads(hosts)
    load, slowest = bottleneck(hosts)
    if load == 1:
        return Loads(1.0, hosts.speed)
    if isinstance(hosts.routing, Least) and hosts.routing.key.only_busy:
        why = "is not stable, as all hosts together are too slow: give a load below 1"
        return Loads(None, hosts.speed, None, Ceiling(1.0, why), "use method='simulation'")
    why = (
        f"is not stable, as {rule_name} routing overloads {_named(slowest)}: give a load "
        f"below {load:.10g} (arrival rate {load * hosts.speed:.10g}), buffers, or a rule such as "
        "least-delay"
    )
    return Loads(load, hosts.speed, None, Ceiling(load * (1 - TIE), why))


def _named(members: Sequence[int]) -> str:
    inside = set(members)
    firsts = [j + 1 for j in members if j - 1 not in inside]
    lasts = [j + 1 for j in members if j + 1 not in inside]
    runs = [str(a) if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True)]
    more = f" and others, {len(members)} in all" * (len(runs) > _MOST_NAMED)
    return f"host{'s' * (len(members) > 1)} {', '.join(runs[:_MOST_NAMED])}{more}"
