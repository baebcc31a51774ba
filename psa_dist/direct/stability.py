"""Whether a load is stable, where a sound test can tell."""

from math import inf

import numpy as np

from psa_dist.direct.chain import ReferenceChain
from psa_dist.direct.domain import objection
from psa_dist.direct.explore import Explorer, NoTail
from psa_dist.direct.references import chain_of
from psa_dist.direct.region import Region
from psa_dist.direct.tracing import trace
from psa_dist.direct.truncation import Truncation, Unstable
from psa_dist.errors import InputError
from psa_dist.systems.description import CustomSystem, SlottedSystem, System
from psa_dist.systems.polling import PollingSystem
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import SHORTEST, CommonLine

_MOST_STATES, _FEW_STATES = 30_000, 2000
_WIDEST = 1000


def has_room(system: System) -> bool:
    """Whether a field keeps the whole system from growing, at any load."""
    if isinstance(system, Pool):
        return bool(system.room or system.capacity or system.patience)
    return isinstance(system, PollingSystem) and not system.unbounded


def is_stable(system: System, load: float) -> bool | None:
    """True or False by a proof, and None without one.

    The proofs are a finite set of states, a server that never idles, a drift that is downward in
    every long state, and the mean drift of a queue whose rates have settled.
    """
    if objection(system) is not None:
        return None
    if has_room(system):
        return True
    if isinstance(system, Pool) and system.routing not in (SHORTEST, CommonLine()):
        return None if load < 1 else False  # A rule may overload some hosts sooner.
    if not isinstance(system, CustomSystem | PollingSystem):
        return None if isinstance(system, SlottedSystem) and load == 1 else load < 1
    if isinstance(system, PollingSystem) and system.is_lossless:
        is_limited = any(station.discipline.is_limited for station in system.stations)
        if load >= 1 or not is_limited:
            return load < 1
    try:
        chain = chain_of(system, load)
        if isinstance(system, CustomSystem) and _always_drains(chain, system.phases):
            return True
        return _by_exploring(chain, [j for j, room in enumerate(system.buffers) if room is None])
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
