"""Whether a load is stable, where a sound test can tell."""

from math import inf

import numpy as np

from psa_dist.direct.chain import ReferenceChain
from psa_dist.direct.explore import Explorer, NoTail
from psa_dist.direct.fields import Spec, per_queue, rooms
from psa_dist.direct.references import chain_of
from psa_dist.direct.region import Region
from psa_dist.direct.tracing import trace
from psa_dist.direct.truncation import Truncation, Unstable
from psa_dist.errors import InputError

_MOST_STATES, _FEW_STATES = 30_000, 2000
_WIDEST = 1000


def has_room(spec: Spec) -> bool:
    """Whether a field keeps the whole system from growing, at any load."""
    buffers = per_queue(spec, "buffers", 1)
    return None not in buffers or any(spec.get(f) is not None for f in ("capacity", "patience"))


def is_stable(spec: Spec, load: float) -> bool | None:
    """True or False by a proof, and None without one.

    The proofs are a finite set of states, a server that never idles, a drift that is downward in
    every long state, and the mean drift of a queue whose rates have settled.
    """
    if has_room(spec):
        return True
    if spec["kind"] == "load-balancer":  # A rule may overload slow hosts sooner.
        return None if load < 1 else False
    if spec["kind"] not in ("custom", "polling"):
        return None if spec["kind"] == "slotted" and load == 1 else load < 1
    if spec["kind"] == "polling" and not any(per_queue(spec, "buffers", 1)):
        is_limited = any(isinstance(rule, int) for rule in per_queue(spec, "discipline", 1))
        is_limited |= any(stay < 1 for stay in per_queue(spec, "bernoulli", 1, 1.0))
        if load >= 1 or not is_limited:
            return load < 1
    try:
        chain = chain_of(spec, load)
        if spec["kind"] == "custom" and _always_drains(chain, spec.get("phases") or 1):
            return True
        return _by_exploring(chain, [j for j, room in enumerate(rooms(spec)) if room is None])
    except Unstable:
        return False
    except (NoTail, InputError):
        return None


def _always_drains(chain: ReferenceChain, phases: int) -> bool:
    """Foster's test for a single queue, whose rates may grow with its length."""

    def falls(length: int) -> bool:
        return all(
            sum((length - after[0]) * rate for (after, _), rate in chain.moves((length,), p)) > 0
            for p in range(phases)
        )

    return len(chain.start[0]) == 1 and (trace(falls) or (0, False))[1]


def _by_exploring(chain: ReferenceChain, endless: list[int]) -> bool | None:
    queues, queue = len(chain.start[0]), endless[0] if len(endless) == 1 else None
    explorer = Explorer(chain, _FEW_STATES if len(endless) > 1 else _MOST_STATES, queue)
    if not explorer.explore(Region(np.zeros(queues), np.full(queues + 1, inf))):
        return None
    if explorer.width > _WIDEST:
        return None
    Truncation(explorer)  # It tests the drift of the tail, if there is one.
    return True
